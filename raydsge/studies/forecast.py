"""`experiment=forecast`: means and fan charts from the end of the sample."""

import math
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from raydsge.analysis import footprints
from raydsge.analysis.footprints import FLOAT
from raydsge.analysis.forecasts import LEVELS, Forecast, last_state
from raydsge.errors import listing
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.memory import Need
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.outcomes.estimation import estimate_with_filter
from raydsge.outcomes.finished import recheck_estimation
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.point_checks import add_checks
from raydsge.outcomes.stored import StoredCell
from raydsge.problems.inputs import Inputs
from raydsge.report import forecast_figures
from raydsge.report.captions import Labels
from raydsge.settings.shared import DrawsScale, ForecastScale, WithAt, WithForecast
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.estimation import Calibration, estimation_at
from raydsge.stages.inline import InlineRunner, complete
from raydsge.stages.jobs import Rows, draw_jobs
from raydsge.stages.memory import draws_taken, filters_of, with_draws
from raydsge.stages.rechecks import first_block
from raydsge.stages.sizes import Needs, Place, forecasting_method, size_of
from raydsge.studies.study import Study

_PATHS = 20_000  # for the bands, in all
_PER_JOB = 50  # draws
_FEW = 100  # effective particles in the last period


class ForecastingScale(DrawsScale, ForecastScale):
    pass


class ForecastingSettings(WithAt, WithForecast):
    scale: ForecastingScale = ForecastingScale()


class Forecasting(Study):
    name = "forecast"
    estimates = True
    pooled = ("forecast",)
    settings: ForecastingSettings

    def __init__(self, settings: ForecastingSettings, inputs: Inputs) -> None:
        self.source = source = estimation_at(settings, inputs)
        self.settings, self.hashes, self.shown = source.settings, source.hashes, source.shown
        self.count = draws_taken(source).value
        self.sized = partial(forecasting_method, settings=self.settings, draws=self.count)
        self.method = self.sized(source.method)  # Under filter=auto, it stands in until one is chosen.

    def check(self) -> dict[str, float]:
        return self.source.check() | {
            "forecasts": self.count * len(self.source.data.values) * (1e-4 + 1e-7 * self.method.particles)
        }

    async def run(self, runner: Runner) -> Outcome:
        source, horizon, seed = self.source, self.settings.forecast.horizon, self.settings.seed
        values, outcome, method = await estimate_with_filter(runner, source, self.count)
        if isinstance(source, Calibration) and method.kind.is_noisy:
            checks = await source.check_filter(runner, self.sized)
            add_checks(outcome, checks, ["at the calibration"], "the calibration")
            method = checks.method
        else:
            method = self.sized(method)
        outputs = source.model.variable_positions(self.shown, "report.variables")
        likelihood, paths = Likelihood(source.model, source.data, method), math.ceil(_PATHS / len(values))
        jobs = draw_jobs(partial(_project, likelihood, outputs, horizon, paths, seed), values, _PER_JOB)
        inputs = {
            "values": values,
            "data": source.data.values,
            "model": source.model.digest,
            "method": asdict(method),
        }
        inputs |= {"outputs": self.shown, "horizon": horizon, "seed": seed}
        inputs |= {"options": source.data.identity} if source.data.identity else {}
        results = await runner.run(Stage("forecasts", inputs, jobs, method.shards, recheck=first_block))
        rows = {
            name: np.concatenate([result.rows(name) for result in results])
            for name in ("mean", "covariance", "paths", "ess")
        }
        data, logged = source.data, source.data.logged & np.isin(outputs, source.model.observed)
        history = pd.DataFrame(data.in_data_units(data.with_means), source.table.sample.index, source.model.observables)
        history, labels = history.tail(max(2 * horizon, 20)), source.model.description.labels
        return await runner.call(
            "report",
            partial(_describe, outcome, rows, method, self.shown, logged, history, labels),
        )

    def needs(self, place: Place) -> Needs:
        source, settings, shown, count = self.source, self.settings, len(self.shown), self.count
        yield from with_draws(source, place)
        filters = filters_of(source, place)
        yield (
            footprints.history(source.model, 0, filters.length)
            if self.method.kind.is_linear
            else footprints.audit(source.model, filters.length)
        )
        yield from filters.forecasting(source.method, -(-count // _PER_JOB), count)

        def fans(draws: int, horizon: int) -> int:
            return FLOAT * horizon * shown * (4 * max(draws, _PATHS) + draws * (2 * shown + 7))

        yield Need("the forecasts", fans, (draws_taken(source), size_of(settings, 16, "forecast.horizon")))

    def recheck(self, stored: StoredCell) -> str | None:
        if isinstance(self.source, Calibration):
            return stored.recheck_tables(complete(self.run(InlineRunner())))
        return recheck_estimation(self.source, stored)


def _project(
    likelihood: Likelihood,
    outputs: Integers,
    horizon: int,
    paths: int,
    seed: int,
    values: Floats,
    first: int,
    _: Record,
    number: int,
) -> tuple[Record, Rows]:
    rng = stream(seed, "forecast", first + number)
    origin = last_state(likelihood, values[number], rng)
    mean, covariance = origin.moments(outputs, horizon)
    sizes = np.array([math.inf if origin.effective_sizes is None else origin.effective_sizes[-1]])
    simulated = origin.paths(outputs, horizon, paths, rng)
    return {}, {"mean": mean[np.newaxis], "covariance": covariance[np.newaxis], "paths": simulated, "ess": sizes}


def _in_data_units(rows: Rows, order: int, logged: np.ndarray) -> Forecast:
    """The mixture over the draws. The `logged` variables go back to levels."""
    normals = [
        Forecast.normal(*pair).exponentiated(logged) for pair in zip(rows["mean"], rows["covariance"], strict=True)
    ]
    if len(normals) == 1 and order == 1:
        return normals[0]
    mean, paths = np.mean([normal.mean for normal in normals], axis=0), rows["paths"].copy()
    paths[..., logged] = np.exp(paths[..., logged])
    if order > 1:  # The logs are not normal, so only the paths give the mean of a level.
        mean[:, logged] = paths[..., logged].mean(axis=0)
    return Forecast.simulated(mean, paths)


def _describe(
    outcome: Outcome,
    rows: Rows,
    method: Method,
    shown: list[str],
    logged: np.ndarray,
    history: pd.DataFrame,
    labels: Labels,
) -> Outcome:
    forecast = _in_data_units(rows, method.order, logged)
    mean = forecast.mean
    horizons, last = np.arange(1, len(mean) + 1), history.index[-1]
    columns = {"mean": mean, "sd": np.sqrt(np.einsum("hii->hi", forecast.covariance).clip(0))}
    columns |= dict(zip(LEVELS, np.moveaxis(forecast.quantiles, 2, 0), strict=True))
    index = pd.MultiIndex.from_product([shown, horizons], names=["variable", "horizon"])
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index).reset_index()
    table.insert(2, "date", [str(last + int(h)) for h in table["horizon"]])
    drawn = forecast_figures.fans(table, history.rename(index=str), labels)
    outcome.tables, outcome.figures = {"forecast": table, **outcome.tables}, {"forecasts": drawn, **outcome.figures}
    outcome.shown = {"Forecasts": "forecast", **outcome.shown}
    outcome.headline = {"origin": str(last), **outcome.headline}
    outcome.metrics.update({f"forecast/{name}": float(value) for name, value in zip(shown, mean[0], strict=True)})
    if logged.any():
        outcome.notes.append("The observables are forecast in levels, like the data. Other variables are in logs.")
    if lost := [name for name, values in zip(shown, mean.T, strict=True) if np.isnan(values).any()]:
        outcome.warnings.append(
            f"There is no forecast of {listing(lost)}: a particle filter cannot follow a unit root."
        )
    if (effective := rows["ess"].sum()) < _FEW:
        outcome.warnings.append(
            f"Only about {effective:.0f} particles are effective in the last period, so the forecasts start from a "
            "rough state. Raise forecast.particles, or leave the filter to filter=auto."
        )
    return outcome
