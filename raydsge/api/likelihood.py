"""The function that `model.likelihood` returns."""

import math
import multiprocessing
import os
import warnings
from typing import Any, Never

import numpy as np
import pandas as pd

from raydsge.analysis.footprints import PROCESS, FilterBytes, guide
from raydsge.api.titles import titled
from raydsge.api.vectors import Params, is_by_name, layout_of
from raydsge.errors import SolutionError, UserError, Verdict, require_count
from raydsge.filters.choice import Choice
from raydsge.filters.gradient import Gradient
from raydsge.filters.likelihood import Evaluation, Likelihood
from raydsge.keywords import named, refuse_keywords
from raydsge.memory import Need, Size, out_of_memory, require_memory, within_memory
from raydsge.numerics.differences import differences
from raydsge.numerics.jit import Floats
from raydsge.report import notebook
from raydsge.runtime.cluster.script_shards import SHARDS

_UNUSED = np.random.default_rng(0)  # for a filter that draws nothing


class LogLikelihood:
    """Call it with the parameters, by name or as a vector. It pickles, and each thread needs a deep copy of its own."""

    def __init__(self, likelihood: Likelihood, values: Floats, choice: Choice | None = None) -> None:
        self._likelihood = likelihood
        self._choice = choice
        self._values = values
        self._explained = False
        self._gradient: Gradient | None = None
        self._reasons: set[str] = set()  # for taking differences, that have been given
        self._known: set[str] = set()  # the names that `params` has had
        self._maker = os.getpid()
        self._is_placed = likelihood.method.shards == 1  # A script may still connect its shards to a cluster.
        self._require_memory(on_cluster=not self._is_placed)
        if likelihood.method.shards > 1:
            SHARDS.enlist(self)
        if choice and choice.doubt:
            warnings.warn(choice.doubt, stacklevel=3)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The memory is checked at the first call, since an error here would hang a pool.
        self.__dict__.update({"_choice": None, "_gradient": None, "_reasons": set()} | state, _is_placed=False)
        if self._likelihood.method.shards > 1:
            SHARDS.enlist(self)

    @property
    def choice(self) -> str | None:
        """What filter="auto" chose at order 2, and why. It is None if there was nothing to choose."""
        return self._choice.reason if self._choice else None

    def __repr__(self) -> str:
        likelihood = self._likelihood
        return f"<Log-likelihood of {likelihood.model.name}: {likelihood.method.name} filter>"

    @notebook.shown
    def _repr_html_(self) -> str:
        model, data, method = self._likelihood.model, self._likelihood.data, self._likelihood.method
        missing = int(np.isnan(data.values).sum())
        return notebook.view(
            titled("Log-likelihood", model.name),
            notebook.facts(
                f"{method.name.title()} filter",
                f"order {method.order}",
                notebook.count(method.particles, "particle") if method.kind.particles else None,
                notebook.count(method.shards, "shard") if method.shards > 1 else None,
                f"{notebook.count(len(data.periods), 'period')}, {data.periods[0]} to {data.periods[-1]}",
                f"a presample of {data.presample}" if data.presample else None,
                notebook.count(missing, "missing value") if missing else None,
            ),
            self.choice,
            notebook.names("Observables", model.observables),
            notebook.names("A vector holds", (line.name for line in model.description.estimated)),
        )

    @named
    def __call__(self, params: Params | None = None, seed: int | None = None, **misspelt: Never) -> float:
        """The log-likelihood, or -inf where the model has no unique stable solution that the start allows.

        params: The values that differ from the calibration, by name, or a vector of all the estimated ones.
        seed: The same whole number gives a particle filter the same random numbers. Without it each call has new ones.
        """
        if misspelt:
            refuse_keywords(self.__call__, misspelt)
        evaluation = self._evaluate(params, seed)
        return -np.inf if evaluation is None else evaluation.log_likelihood

    @named
    def gradient(self, params: Params | None = None) -> pd.Series:
        """The Kalman log-likelihood's derivative in each estimated parameter. It is NaN where the likelihood is -inf.

        params: As in a call of the likelihood.
        """
        likelihood, layout = self._likelihood, layout_of(self._likelihood.model)
        if not likelihood.method.kind.is_linear:
            raise UserError("Only the Kalman filter has a gradient: a particle filter is noisy. Pass order=1.")
        if not layout.names:
            raise UserError(
                f"A gradient is in the estimated parameters, and {likelihood.model.name} has none. List them in an "
                "'estimated_params' block. A name and a starting value suffice, as in 'rho, 0.9;'."
            )
        values, found = self._vector(params), None
        if values is not None:
            if self._gradient is None:
                with within_memory():
                    self._gradient = Gradient(likelihood, layout.positions)
            _, verdict, found, reason = self._gradient(values)
            if verdict.rejects:
                self._check_rejection(values, verdict, not is_by_name(params))
            elif found is None:
                found = self._by_differences(values, reason)
        return pd.Series(np.nan if found is None else found, index=layout.index, name="gradient")

    def _by_differences(self, values: Floats, reason: str) -> Floats:
        likelihood, positions, moved = self._likelihood, layout_of(self._likelihood.model).positions, values.copy()
        if reason not in self._reasons:
            self._reasons.add(reason)
            said = f"{likelihood.model.name}: the gradient is by differences, which is slower, because {reason}."
            warnings.warn(said, stacklevel=4)

        def at(x: Floats) -> float:
            moved[positions] = x
            return likelihood(moved, _UNUSED).log_likelihood

        return differences(at, values[positions])

    @named
    def effective_sample_size(self, params: Params | None = None, seed: int | None = None) -> pd.Series:
        """A particle filter's effective sample size in each period, before resampling.

        params, seed: As in a call of the likelihood.
        """
        if not self._likelihood.method.kind.particles:
            raise UserError("Only a particle filter has an effective sample size. Choose one with filter=.")
        evaluation = self._evaluate(params, seed)
        if evaluation is None:
            raise SolutionError("The vector holds NaN or an infinite value. Give each parameter a number.")
        if evaluation.effective_sizes is None:
            raise self._likelihood.solver.failure(evaluation.verdict)
        index = pd.Index(self._likelihood.data.periods, name="date")
        return pd.Series(evaluation.effective_sizes, index=index, name="effective_sample_size")

    def _vector(self, params: Params | None) -> Floats | None:
        """All the parameters, or None for a vector that is not finite."""
        model = self._likelihood.model
        if not is_by_name(params):
            layout, values = layout_of(model), self._values.copy()
            values[layout.positions] = x = layout.read(params)
            return values if all(map(math.isfinite, x.tolist())) else None
        values = model.parameters.changed(self._values, params)
        if params is not None and not self._known.issuperset(names := params.keys()):
            model.warn_unused([name for name in names if name not in self._known], "params", 5)
            self._known.update(names)
        return values

    def _evaluate(self, params: Params | None, seed: int | None) -> Evaluation | None:
        """None for a vector that is not finite."""
        likelihood = self._likelihood
        if seed is not None:
            require_count("seed", seed, least=0)
        if (values := self._vector(params)) is None:
            return None

        def evaluate() -> Evaluation:
            # No generator is kept, since every copy and every forked process would repeat its numbers.
            return likelihood(values, np.random.default_rng(seed) if likelihood.method.kind.is_noisy else _UNUSED)

        uses_ray = likelihood.method.shards > 1 and not self._is_in_pool()
        if not self._is_placed:
            self._require_memory(uses_ray and SHARDS.on_cluster)
            self._is_placed = True
        try:
            evaluation = SHARDS.run(likelihood.method.shards, evaluate) if uses_ray else evaluate()
        except MemoryError as error:
            raise out_of_memory(error) from None
        if evaluation.log_likelihood == -np.inf:
            self._check_rejection(values, evaluation.verdict, not is_by_name(params))
        return evaluation

    def _check_rejection(self, values: Floats, verdict: Verdict, is_vector: bool) -> None:
        if is_vector:
            # A search may reach a deviation of zero. That is a mistake only if the starting values share it.
            layout = layout_of(self._likelihood.model)
            x = values[layout.positions]
            values[layout.positions] = np.where(np.nan_to_num(layout.start) == 0, x, layout.start)
        self._likelihood.refuse_mistakes(values, verdict)
        self._explain_once(verdict)

    def _is_in_pool(self) -> bool:
        """A pool's worker runs the shards in turn, with the same result. Otherwise each would start its own Ray."""
        return os.getpid() != self._maker and multiprocessing.parent_process() is not None

    def _require_memory(self, on_cluster: bool) -> None:
        likelihood, method = self._likelihood, self._likelihood.method
        if not method.kind.particles:
            return
        periods, shards = Size("len(data)", len(likelihood.data.values), 250), int(method.shards)
        held, particles = FilterBytes.of(likelihood.model, self._values, method, periods.value), int(method.particles)
        needs = [
            Need("the particle filter", lambda n: n * held.particle, (Size("particles", particles, 10_000),), shards),
            Need("Ray's processes", lambda n: n * PROCESS * (shards > 1), (Size("shards", shards, 2),), shards),
            guide(held.period, periods),
        ]
        require_memory(needs, on_cluster)

    def _explain_once(self, verdict: Verdict) -> None:
        """A rejected draw is ordinary. If the file's own values are rejected alike, the set-up is probably at fault."""
        if verdict in (Verdict.NO_STEADY_STATE, Verdict.UNIT_ROOT) and not self._explained:
            self._explained = True
            if self._likelihood.verdict(self._values) is verdict:
                warnings.warn(f"The log-likelihood is -inf. {self._likelihood.solver.failure(verdict)}", stacklevel=5)
