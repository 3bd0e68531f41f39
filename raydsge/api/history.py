"""What a model says of a sample's past: `model.smooth` and `model.decompose`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.analysis import footprints
from raydsge.analysis.decomposition import History, check_method, find_episode, group_shocks, long_table
from raydsge.api.sample import DatedBinding
from raydsge.errors import UserError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.memory import Size, within_memory
from raydsge.report import notebook


class Smoothing(NamedTuple):
    """Means given the whole sample. `initial` has the states before it, as deviations from the steady state."""

    variables: pd.DataFrame
    shocks: pd.DataFrame
    measurement_errors: pd.DataFrame
    initial: pd.Series

    @notebook.shown
    def _repr_html_(self) -> str:
        dates, errors = self.variables.index, self.measurement_errors
        return notebook.view(
            "Smoothed means, given the whole sample",
            notebook.facts(notebook.count(len(dates), "period"), f"{dates[0]} to {dates[-1]}"),
            notebook.table(self.variables, "variables", rows=8, ours=False),
            notebook.table(self.shocks, "shocks", rows=8, ours=False),
            notebook.folded("measurement_errors", notebook.table(errors, rows=8, ours=False)),
            notebook.folded("initial", notebook.table(self.initial.rename("deviation"))),
        )


def _history(sample: DatedBinding, names: Sequence[str]) -> History:
    model, data, values = sample.binding
    return History(Likelihood(model, data, Method()), values, model.variable_positions(names, "variables"))


def smooth(sample: DatedBinding) -> Smoothing:
    model, dates = sample.binding.model, sample.dates
    with within_memory(footprints.history(model, len(model.variables), Size("len(data)", len(dates), 250))):
        history = _history(sample, model.variables)
    return Smoothing(
        pd.DataFrame(history.levels, dates, model.variables),
        pd.DataFrame(history.smoothed.shocks, dates, model.shocks),
        pd.DataFrame(history.smoothed.errors, dates, model.observables),
        pd.Series(history.initial, model.graph.state_labels),
    )


def decompose(
    sample: DatedBinding,
    episode: Sequence | None,
    method: str,
    variables: Sequence[str] | None,
    groups: Mapping[str, Sequence[str]] | None,
) -> pd.DataFrame:
    model, dates = sample.binding.model, sample.dates
    check_method(method)
    ends = episode.split(":") if isinstance(episode, str) else episode
    if ends is not None and np.shape(ends) != (2,):
        raise UserError(f"An episode is its first and last period, such as ('1979Q3', '1987Q3'), not {episode!r}.")
    members = {label: [shocks] if isinstance(shocks, str) else shocks for label, shocks in (groups or {}).items()}
    names = [variables] if isinstance(variables, str) else list(model.variables if variables is None else variables)
    labels, matrix = group_shocks(model, members, "groups")
    rows = range(len(dates)) if ends is None else find_episode(list(map(str, dates)), ends[0], ends[1], "The episode")
    table = len(rows) * len(names) * len(labels)
    with within_memory(footprints.history(model, len(names), Size("len(data)", len(dates), 250), table)):
        return long_table(dates[rows], names, labels, value=_history(sample, names).episode(rows, method) @ matrix)
