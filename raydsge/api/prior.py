"""`model.prior` and `model.estimated`: what another sampler or optimiser needs beside the likelihood."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Never

import numpy as np
import pandas as pd

from raydsge.api.titles import titled
from raydsge.api.vectors import Params, is_by_name, layout_of
from raydsge.errors import require_count
from raydsge.keywords import named, refuse_keywords
from raydsge.memory import Need, Size, within_memory
from raydsge.model.dsge import Dsge
from raydsge.model.loading import at_estimation
from raydsge.modfile.description import Estimated
from raydsge.report import notebook

if TYPE_CHECKING:
    from raydsge.model.priors import Prior

_BYTES_PER_VALUE = 32  # a draw's level, its quantile, and their copies


class LogPrior:
    """The priors in `estimated_params`. Call it for their log density."""

    def __init__(self, model: Dsge) -> None:
        self._file = model

    def __reduce__(self) -> tuple:
        return LogPrior, (self._file,)

    def __repr__(self) -> str:
        return f"<Prior of {self._file.name}: {notebook.count(len(self._file.description.estimated), 'parameter')}>"

    @notebook.shown
    def _repr_html_(self) -> str:
        table = declared(self._file)
        without = table.index[table["prior"] == ""]
        return notebook.view(
            titled("Prior", self._file.name),
            notebook.facts(notebook.count(len(table), "estimated parameter")),
            notebook.table(table.dropna(axis=1, how="all")),
            notebook.names("Without a prior", without),
        )

    @named
    def __call__(self, params: Params | None = None, **misspelt: Never) -> float:
        """The log density: -inf outside the bounds.

        params: The values that differ from the calibration, by name, or a vector of all the estimated ones.
        """
        if misspelt:
            refuse_keywords(self.__call__, misspelt)
        model, prior = self._model, self._prior
        if is_by_name(params):
            return prior.log_density(model.parameters.changed(model.calibration, params)[prior.positions])
        return prior.log_density(layout_of(model).read(params))

    @named
    def sample(self, draws: int = 1000, *, seed: int | None = None) -> pd.DataFrame:
        """Independent draws within the bounds, with a column for each parameter. Some may have no stable solution.

        draws: How many rows.
        seed: The same whole number gives the same draws.
        """
        require_count("draws", draws)
        if seed is not None:
            require_count("seed", seed, least=0)
        names = pd.Index(self._prior.names, name="parameter")
        need = Need("the prior's draws", lambda n: n * len(names) * _BYTES_PER_VALUE, (Size("draws", draws, 1000),))
        with within_memory(need):
            values = self._prior.sample(draws, np.random.default_rng(seed))
            return pd.DataFrame(values, pd.RangeIndex(draws, name="draw"), names)

    @cached_property
    def _model(self) -> Dsge:
        return at_estimation(self._file)

    @cached_property
    def _prior(self) -> "Prior":
        return _prior_of(self._model)


@lru_cache(maxsize=16)  # A pool's worker gets a new copy with every task.
def _prior_of(model: Dsge) -> "Prior":
    from raydsge.model.priors import Prior  # scipy.stats is slow to import

    return Prior(model)


def estimated(model: Dsge) -> pd.DataFrame:
    """The declared table, with the starting values and the bounds that an estimation takes."""
    from raydsge.model.bounds import Bounds  # scipy.stats is slow to import

    table = declared(model)
    if not layout_of(model).names:
        return table
    space = _prior_of(model) if (table["prior"] != "").all() else Bounds(model)
    return table.assign(start=space.start.copy(), lower=space.lower.copy(), upper=space.upper.copy())


def declared(model: Dsge) -> pd.DataFrame:
    """`estimated_params` as the file has it, which takes no time. What it leaves out is NaN."""
    lines = model.description.estimated
    index = pd.Index([line.name for line in lines], name="parameter")
    table = pd.DataFrame(list(map(_row, lines)), index, ["mean", "sd", "start", "lower", "upper"], dtype=float)
    table.insert(0, "prior", [line.shape or "" for line in lines])
    return table


def _row(line: Estimated) -> list[float | None]:
    mean, sd = line.mean, line.sd
    low = None if line.shape == "normal" else line.third
    high = line.fourth if line.shape in ("beta", "uniform") else None
    if line.shape == "uniform" and low is not None and high is not None:
        mean, sd = (low + high) / 2, (high - low) / math.sqrt(12)
    lower = max((end for end in (line.lower, low) if end is not None), default=None)
    upper = min((end for end in (line.upper, high) if end is not None), default=None)
    return [mean, sd, line.start, lower, upper]
