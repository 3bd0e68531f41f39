"""The samples of a forecast contest: simulated ones with their continuations, or windows of real data."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raydsge.analysis.footprints import windows
from raydsge.analysis.predictive import simulate_observables
from raydsge.errors import SolutionError, UserError, Verdict
from raydsge.filters.observations import Observations
from raydsge.memory import require_memory
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.linalg import pivoted_root
from raydsge.numerics.streams import stream
from raydsge.problems.inputs import Inputs
from raydsge.problems.observables import Observables
from raydsge.problems.problem import Problem, pose_on
from raydsge.problems.simulated import sample_size
from raydsge.solvers.functional import Functional
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.projection import Projection
from raydsge.studies.contest.settings import ContestSettings, WithContest
from raydsge.timeseries.var import Var, fit_var

PATHS = 4000  # from each origin, for the quadratic model's intervals
_DROPPED = 10  # periods after the steady state, as in the paper


@dataclass(frozen=True)
class Round:
    """One estimation, and the forecasts that use it."""

    problem: Problem
    origins: list[Observations]  # the data at hand for each
    outcomes: Floats  # (origins, continuations, horizons, observables), with their means, and NaN beyond the data


def simulated_round(
    model: Dsge, values: Floats, process: Projection | Var, settings: WithContest, number: int, with_prior: bool
) -> Round:
    options, horizon, rng = settings.contest, settings.forecast.horizon, stream(settings.seed, "contest", number)
    shapes = (_DROPPED + options.periods, 1), (horizon, options.continuations)
    if isinstance(process, Var):
        sample = process.simulate(
            rng.standard_normal((*shapes[0], len(process.mean))), np.tile(process.mean, (len(process.lags), 1))
        )
        later = process.simulate(rng.standard_normal((*shapes[1], len(process.mean))), sample[:, 0])
    else:
        functional, errors = Functional(model, values), model.parameters.error_covariance(values)
        root, shocks = pivoted_root(np.zeros((0, 0)) if errors is None else errors), len(model.shocks)
        with np.errstate(all="ignore"):
            states, first = functional.simulate(process, rng.standard_normal((*shapes[0], shocks)))
            second = functional.simulate(
                process, rng.standard_normal((*shapes[1], shocks)), np.append(states[-1], first[-1])
            )[1]
        sample, later = (
            (functional.rule.steady + y)[..., model.observed] + rng.standard_normal((*y.shape[:2], len(root))) @ root.T
            for y in (first, second)
        )
    if not (np.abs(sample).max() < 1e12 and np.abs(later).max() < 1e12):
        raise SolutionError(
            f"Sample {number + 1} has exploded. Raise projection.width, or make contest.var_lags stationary."
        )
    sample, later = sample[_DROPPED:, 0], later.transpose(1, 0, 2)
    if model.description.trends and settings.data.trends is not False:
        solver = Solver(model, 1)
        solver.solve(values)
        trends = np.outer(np.arange(1, options.periods + horizon + 1), solver.trend_slopes())
        sample, later = sample + trends[: options.periods], later + trends[options.periods :]
    table = pd.DataFrame(sample, pd.RangeIndex(1, options.periods + 1), model.observables)
    source = Observables(table, table.iloc[:0], f"sample {number + 1}", "", [])
    problem = pose_on(
        model, source, settings.changed(data={"logdata": True}), with_prior
    )  # A model in logs gives logs.
    return Round(problem, [problem.data], later[np.newaxis])


def var_process(model: Dsge, values: Floats, options: ContestSettings, seed: int) -> Var:
    """The VAR that the settings give, around the model's steady state; or else one fitted to the model."""
    solver, count = Solver(model, 1), len(model.observed)
    mean = solver.solve(values).steady[model.observed]
    if options.var_lags is None and options.var_sd is None:
        sample = simulate_observables(solver, values, 20_000, stream(seed, "contest VAR"))
        if isinstance(sample, Verdict):
            raise solver.failure(sample)
        return fit_var(sample, 2)
    rows = [size for matrix in options.var_lags or () for size in (len(matrix), *map(len, matrix))]
    if set(rows) != {count} or len(options.var_sd or ()) != count:
        raise UserError(
            f"contest.var_lags needs {count} x {count} matrices, and contest.var_sd {count} values, in the "
            "order of varobs."
        )
    return Var(mean, np.array(options.var_lags), np.diag(np.array(options.var_sd) ** 2))


def data_rounds(
    model: Dsge, inputs: Inputs, whole: Observables, settings: WithContest, with_prior: bool
) -> list[Round]:
    """Each origin reads the data again with its own window, so that nothing later reaches any formula."""
    options, horizon, index = settings.contest, settings.forecast.horizon, whole.sample.index
    if horizon > len(index) - options.periods:
        raise UserError(
            f"forecast.horizon={horizon} is beyond the held-out data: {whole.name} has {len(index)} periods in the "
            f"window, and the first estimation takes {options.periods}. Lower the horizon or contest.periods."
        )
    actual = pose_on(model, whole, settings, with_prior).data
    for row, column in np.argwhere(np.isnan(actual.values[:-1]))[:1]:
        raise UserError(
            f"{whole.name}: '{model.observables[column]}' is missing in {actual.periods[row]}, and a VAR needs every "
            "value before its origin. Choose another data.window."
        )
    require_memory([windows(model, sample_size(settings, len(index)), options.periods, options.windows == "rolling")])
    padded = np.vstack([actual.with_means, np.full((horizon, len(model.observed)), np.nan)])

    def at(end: int) -> Problem:
        window = f"{index[end - options.periods if options.windows == 'rolling' else 0]}:{index[end - 1]}"
        rows = {"window": window, "first_obs": None, "nobs": None}
        known = inputs.observables(settings.changed(data=rows), model.observables)
        return pose_on(model, known, settings, with_prior)

    rounds, refit = [], options.refit or 1
    for first in range(options.periods, len(index), refit):
        ends = range(first, min(first + refit, len(index)))
        problems = [at(end) for end in ends]
        outcomes = np.array([padded[np.newaxis, end : end + horizon] for end in ends])
        rounds.append(Round(problems[0], [replace(problem.data, presample=0) for problem in problems], outcomes))
    return rounds
