"""`experiment=asymmetry`: estimate a model, then compare the QARs and moments of its samples with the data's."""

import math
import re
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from raydsge.analysis.predictive import MOMENTS, locate, sample_moments, simulate_observables
from raydsge.errors import UserError, Verdict, listing, suggest
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.outcomes.chains import scattered
from raydsge.outcomes.replication import Figure, add_replication, estimates
from raydsge.problems.observables import as_estimated
from raydsge.problems.problem import Problem
from raydsge.report import qar_figures
from raydsge.report.tables import to_csv
from raydsge.samplers.diagnostics import summarise, unconverged
from raydsge.settings.sections import Settings
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.unit_roots import drifting_variables, split_states
from raydsge.stages.contract import Outcome, Record, Runner, Stage
from raydsge.stages.jobs import Rows, draw_jobs
from raydsge.stages.qar_chains import SHORT, QarProblem, fit_qar, pose_qar, short_fit
from raydsge.stages.rechecks import first_block
from raydsge.studies.estimate import Estimate
from raydsge.studies.qar import qar_recipe

_PER_JOB = 50  # draws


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


class Predictive:
    def __init__(self, settings: Settings) -> None:
        if settings.model.order is None and settings.filter.name == "auto":
            settings = settings.changed(model={"order": 2})
        self.estimation = estimation = Estimate(settings)
        self.count = settings.predictive.draws or settings.scale.predictive_draws
        self.settings, self.hashes = estimation.settings.changed(predictive={"draws": self.count}), estimation.hashes
        model, override = estimation.problem.model, parse_override(settings.override)
        for name in override:
            if name not in model.parameters.positions:
                raise UserError(
                    f"override: {model.name} has no parameter '{name}'. {suggest(name, model.parameters.names)}"
                )
            if name in model.description.parameters and name not in model.inputs:
                raise UserError(
                    f"override: the equations of {model.name} do not use '{name}'. Override one that they do."
                )
        names = list(dict.fromkeys(settings.predictive.series or model.observables))
        for name in set(names) - set(model.observables):
            raise UserError(
                f"predictive.series: {model.name} does not observe '{name}'. {suggest(name, model.observables)}"
            )
        table = as_estimated(estimation.data, model.observables, settings)
        series = [pose_qar(table, name, settings.qar) for name in names]
        self.test = Check(estimation.problem, estimation.method.order, override, series, settings.predictive.estimate)

    def check(self) -> dict[str, float]:
        seconds, posterior = self.estimation.check(), self.test.series[0].posterior
        short_fit(posterior, stream(0))
        started = time.perf_counter()
        short_fit(posterior, stream(0))
        return seconds | {"predictive check": self.count * len(self.test.series) * (time.perf_counter() - started)}

    async def run(self, runner: Runner) -> Outcome:
        test, recipe = self.test, qar_recipe(self.settings)
        actual, doubtful = [], []
        for series in test.series:
            draws = series.form.parameters((await fit_qar(runner, "QAR", series.posterior, series.key, recipe)).points)
            actual += test.statistics(draws.reshape(-1, draws.shape[2]), series.y)
            summary = await runner.call("QAR diagnostics", partial(summarise, draws[:, ::5], series.form.names))
            doubtful += [series.name] if unconverged(summary) else []

        posterior = await self.estimation.sample(runner)
        points = test.problem.target(posterior.method).parameters(scattered(posterior.sample.pooled, self.count))
        jobs = draw_jobs(test.simulate, points, _PER_JOB)
        inputs = {"draws": posterior.sample.key, "order": test.order, "override": test.override, "fit": SHORT}
        inputs |= {"series": [[series.name, series.key] for series in test.series], "estimate": test.estimate}
        results = await runner.run(Stage("predictive check", inputs, jobs, recheck=first_block))
        statistics, verdicts = (
            np.concatenate([result.rows(name)[: job.total] for result, job in zip(results, jobs, strict=True)])
            for name in ("statistics", "verdict")
        )
        outcome = await self.estimation.describe(runner, posterior)
        if doubtful:
            outcome.warnings.append(
                f"The QAR's chains on the data have not converged for {listing(doubtful)}, so the data's estimates "
                "are rough there. Raise scale.qar.draws."
            )
        report = partial(_describe, outcome, test, np.array(actual), statistics, verdicts, self.settings)
        return await runner.call("report", report)


def parse_override(override: str | dict[str, float]) -> dict[str, float]:
    """From `none`, or from assignments such as `psi_p=psi_w=0 tau=2`."""
    if isinstance(override, dict):
        return override
    values = {}
    for word in [] if override == "none" else re.split(r"[\s;]+", override.strip()):
        *names, number = word.split("=")
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not (names and all(names) and math.isfinite(value)):
            raise UserError(f"Cannot read override={override}. Write NAME=VALUE, NAME=NAME=VALUE or none.")
        values.update(dict.fromkeys(names, value))
    return values


def _describe(
    outcome: Outcome, test: Check, actual: Floats, statistics: Floats, verdicts: np.ndarray, settings: Settings
) -> Outcome:
    simulated = pd.DataFrame(statistics, columns=test.index)[verdicts == Verdict.OK]
    table = locate(pd.Series(actual, test.index), simulated)
    outcome.files["predictive.csv"] = to_csv(table.assign(draws=len(simulated)).reset_index())
    long = simulated.rename_axis("draw").melt(ignore_index=False)
    outcome.files["predictive_draws.csv"] = to_csv(long.reset_index())
    outcome.tables = {"Predictive check": "predictive.csv", **outcome.tables}
    outcome.headline.update(flagged=int(table["flagged"].sum()), unsolvable=len(verdicts) - len(simulated))
    outcome.metrics.update({f"tail/{a}/{b}": float(value) for (a, b), value in table["tail_probability"].items()})
    outcome.notes += [series.note for series in test.series]
    if test.override:
        values = listing(f"{name} = {value:g}" for name, value in test.override.items())
        outcome.notes.append(f"The check sets {values} in every draw. The posterior is the one without that override.")
    if len(simulated) < len(verdicts):
        counts = pd.Series([Verdict(v).name.lower().replace("_", " ") for v in verdicts if v]).value_counts()
        outcome.warnings.append(
            f"{len(verdicts) - len(simulated):,} of the {len(verdicts):,} draws are unsolvable, and are left out of "
            f"the predictive check: {listing(f'{count:,} {reason}' for reason, count in counts.items())}."
        )
    if len(simulated):
        flagged = [f"{statistic} of {series}" for series, statistic in table.index[table["flagged"]]]
        outcome.notes.append(
            f"The data lie outside the 90% predictive interval for: {listing(flagged, 40) or 'nothing'}."
        )
        outcome.files["figures/predictive_densities.png"] = qar_figures.predictive_densities(simulated, table)

    figures = estimates(outcome.summary())
    for (series, statistic), row in table.iterrows():
        error = 1.25 * simulated[series, statistic].std() / math.sqrt(max(len(simulated), 1))
        figures[f"{series}/{statistic}/data"] = Figure(row["data"])
        figures[f"{series}/{statistic}/q50"] = Figure(row["q50"], error, row["q05"], row["q95"])
        figures[f"{series}/{statistic}/q05"] = Figure(row["q05"], 1.7 * error)
        figures[f"{series}/{statistic}/tail"] = Figure(row["tail_probability"], row["mc_error"])
    add_replication(outcome, settings, figures)
    return outcome
