"""The statistics of the samples that a posterior simulates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from raydsge.analysis.predictive import MOMENTS, sample_moments, simulate_observables
from raydsge.errors import UserError, Verdict
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.unit_roots import drifting_variables, split_states
from raydsge.stages.contract import Record
from raydsge.stages.jobs import Rows
from raydsge.stages.qar_chains import QarProblem, short_fit


@dataclass(frozen=True, eq=False)
class Check:
    """The statistics of one simulated sample."""

    problem: Problem
    order: int
    override: dict[str, float]
    series: list[QarProblem]
    estimate: str

    @property
    def index(self) -> pd.MultiIndex:
        names = self.series[0].form.names
        levels = [[series.name for series in self.series], [*names[: names.index("sigma2") + 1], *MOMENTS]]
        return pd.MultiIndex.from_product(levels, names=["series", "statistic"])

    def statistics(self, draws: Floats, y: Floats) -> list[float]:
        """From draws of a QAR's parameters, and its sample."""
        centre = np.median(draws, axis=0) if self.estimate == "median" else draws.mean(axis=0)
        return [*centre[: len(centre) - self.series[0].form.sampled_start], *sample_moments(y)]

    def simulate(self, points: Floats, first: int, state: Record, number: int) -> tuple[Record, Rows]:
        problem, draw, model = self.problem, first + number, self.problem.model
        values = model.parameters.changed(problem.complete(points[number]), self.override)
        lengths = [len(series.presample) + len(series.y) for series in self.series]
        rng, row = stream(problem.seed, "predictive", draw), np.full(len(self.index), np.nan)
        with np.errstate(all="ignore"):
            solver = Solver(model, self.order, diffuse=problem.data.lik_init != 1)
            sample = simulate_observables(solver, values, max(lengths), rng)
            verdict = sample if isinstance(sample, Verdict) else Verdict.OK
            try:
                row = row if isinstance(sample, Verdict) else self._fit(sample, solver, values, lengths, draw)
            except (UserError, ValueError):  # The sample is constant, or has overflowed.
                verdict = Verdict.NUMERICAL_FAILURE
        return {}, {"statistics": row[np.newaxis], "verdict": np.array([verdict], dtype=np.int8)}

    def _fit(self, sample: Floats, solver: Solver, values: Floats, lengths: list[int], draw: int) -> Floats:
        """Each simulated series gets the trend of the data's periods. One with a unit root starts where the data do."""
        found, data, rule = [], self.problem.data, solver.solve(values)
        slopes, drifts = solver.trend_slopes(), drifting_variables(rule, split_states(rule))[solver.model.observed]
        for series, length in zip(self.series, lengths, strict=True):
            column, last = self.problem.model.observables.index(series.name), data.periods.index(series.periods[-1])
            trend = 0.0 if data.times is None else slopes[column] * (data.times[last] + np.arange(1 - length, 1))
            y = sample[-length:, column] + trend
            posterior = series.posterior_of(y + drifts[column] * (series.y[0] - y[len(series.presample)]))
            draws = short_fit(posterior, stream(self.problem.seed, "predictive fit", draw, series.name))
            found += self.statistics(draws, posterior.y)
        return np.array(found)
