"""The function that `model.likelihood` returns."""

import warnings
from collections.abc import Mapping
from typing import Never

import numpy as np
import pandas as pd

from raydsge.analysis.footprints import PROCESS, FilterBytes, guide
from raydsge.errors import UserError, Verdict, require_count
from raydsge.filters.likelihood import Evaluation, Likelihood
from raydsge.keywords import named, refuse_keywords
from raydsge.memory import Need, Size, out_of_memory, require_memory
from raydsge.numerics.jit import Floats
from raydsge.runtime.cluster.script_shards import SHARDS


class LogLikelihood:
    """Call it with the parameters that differ from the calibration. It belongs to one thread."""

    def __init__(self, likelihood: Likelihood, values: Floats) -> None:
        self._likelihood = likelihood
        self._values = values
        self._rng = np.random.default_rng()
        self._explained = False
        self._known: set[str] = set()  # the names that `params` has had
        self._is_placed = likelihood.method.shards == 1  # A script may still connect its shards to a cluster.
        self._require_memory(on_cluster=not self._is_placed)
        if likelihood.method.shards > 1:
            SHARDS.enlist(self)

    def __repr__(self) -> str:
        likelihood = self._likelihood
        return f"<Log-likelihood of {likelihood.model.name}: {likelihood.method.name} filter>"

    @named
    def __call__(self, params: Mapping[str, float] | None = None, seed: int | None = None, **misspelt: Never) -> float:
        """The log-likelihood, or -inf where the model has no unique stable solution that the start allows."""
        if misspelt:
            refuse_keywords(self.__call__, misspelt)
        return self._evaluate(params, seed).log_likelihood

    @named
    def effective_sample_size(self, params: Mapping[str, float] | None = None, seed: int | None = None) -> pd.Series:
        """A particle filter's effective sample size in each period, before resampling."""
        if not self._likelihood.method.kind.particles:
            raise UserError("Only a particle filter has an effective sample size. Choose one with filter=.")
        evaluation = self._evaluate(params, seed)
        if evaluation.effective_sizes is None:
            raise self._likelihood.solver.failure(evaluation.verdict)
        index = pd.Index(self._likelihood.data.periods, name="date")
        return pd.Series(evaluation.effective_sizes, index=index, name="effective_sample_size")

    def _evaluate(self, params: Mapping[str, float] | None, seed: int | None) -> Evaluation:
        likelihood = self._likelihood
        values = likelihood.model.parameters.changed(self._values, params)
        if params is not None and not self._known.issuperset(names := params.keys()):
            likelihood.model.warn_unused([name for name in names if name not in self._known], "params")
            self._known.update(names)
        if seed is not None:
            require_count("seed", seed, least=0)

        def evaluate() -> Evaluation:
            return likelihood(values, self._rng if seed is None else np.random.default_rng(seed))

        if not self._is_placed:
            self._require_memory(SHARDS.on_cluster)
            self._is_placed = True
        try:
            shards = likelihood.method.shards
            evaluation = evaluate() if shards == 1 else SHARDS.run(shards, evaluate)
        except MemoryError as error:
            raise out_of_memory(error) from None
        if evaluation.log_likelihood == -np.inf:
            likelihood.refuse_mistakes(values, evaluation.verdict)
            self._explain_once(evaluation.verdict)
        return evaluation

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
                warnings.warn(f"The log-likelihood is -inf. {self._likelihood.solver.failure(verdict)}", stacklevel=4)
