"""A second-order estimation's smoothed variables and shocks, with bands. Their cost follows the estimation's own."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from raydsge.analysis.pruned_history import LEVELS, PrunedHistory, quantiles
from raydsge.errors import UserError
from raydsge.filters.observations import Observations
from raydsge.filters.paths import MOST_PARTICLES, PATHS_PER_RUN, RUNS_PER_DRAW, PathSampler, Tally
from raydsge.memory import out_of_memory
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.outcomes.outcome import Outcome
from raydsge.problems.problem import Problem
from raydsge.report import smoothed_figures
from raydsge.report.canvas import Drawing
from raydsge.stages.thinning import scattered

# A run of the smoother costs about ten of the estimation's evaluations, and needs more particles where those do.
_EVALUATIONS_A_RUN, _EVALUATIONS_A_PARTICLE = 500, 8
_FEWEST_RUNS, _MOST_RUNS = 40, 400
_FEWEST_PARTICLES = 32
_TRIAL, _TRIAL_RUNS = 2000, 8  # With fewer evaluations than the first, nobody expects more than a sketch.
_MOST_VALUES = 20_000_000  # in the paths of all variables and shocks
_MOST_VARIABLES, _MOST_SHOCKS = 6, 9  # in the figure, though it has all of report.variables


def add_smoothed(outcome: Outcome, problem: Problem, points: Floats, evaluations: int, shown: list[str]) -> None:
    """`points` has the posterior's draws, or one estimate. `evaluations` counts the points that were tried."""
    is_trial = evaluations < _TRIAL
    runs = _TRIAL_RUNS if is_trial else min(max(evaluations // _EVALUATIONS_A_RUN, _FEWEST_RUNS), _MOST_RUNS)
    most = _FEWEST_PARTICLES if is_trial else min(evaluations // _EVALUATIONS_A_PARTICLE, MOST_PARTICLES)
    count = min(len(points), runs // RUNS_PER_DRAW, _most_paths(problem.model, problem.data))
    draws = np.array([problem.complete(x) for x in scattered(points, count)])
    try:
        sampler, rng = PathSampler(problem.model, problem.data), stream(problem.seed, "smoothed paths")
        particles = sampler.choose_particles(draws, rng, most, _FEWEST_PARTICLES)
        tally = _add_paths(outcome, sampler, draws, runs // len(draws), particles, rng, shown)
    except Exception as error:  # Hours of sampling must not be lost to a by-product.
        cause = out_of_memory(error) if isinstance(error, MemoryError) else error
        reason = cause if isinstance(cause, UserError) else f"{type(cause).__name__}: {cause}"
        outcome.warnings.append(f"The estimates stand, but there are no smoothed variables or shocks. {reason}")
        return
    said, remedy = tally.describe(particles), "experiment=episodes and model.smooth(order=2) take more."
    said += f" They cover {len(draws)} draws of the parameters." if len(draws) > 1 else ""
    if tally.is_noisy:
        remarks = outcome.notes if is_trial else outcome.warnings
        remarks.append(f"{said} So the smoothed variables and shocks are unreliable: {remedy}")
    else:
        outcome.notes.append(f"{said} So the bands are rough: {remedy}" if tally.is_few else said)


def _most_paths(model: Dsge, data: Observations) -> int:
    return max(_MOST_VALUES // (len(data.values) * (len(model.variables) + len(model.shocks))), 1)


def _add_paths(
    outcome: Outcome,
    sampler: PathSampler,
    draws: Floats,
    runs: int,
    particles: int,
    rng: np.random.Generator,
    shown: list[str],
) -> Tally:
    """Each draw has its own `runs`, and as many paths as any other."""
    model, data = sampler.likelihood.model, sampler.likelihood.data
    outputs, count = np.arange(len(model.variables)), min(runs * PATHS_PER_RUN, _most_paths(model, data) // len(draws))
    found, tallies = np.empty((len(draws), count, len(data.values), len(outputs) + len(model.shocks))), []
    for values, block in zip(draws, found, strict=True):
        paths = sampler.draw(values, count, runs, particles, rng)
        history = PrunedHistory(sampler.likelihood, paths, outputs)
        block[..., : len(outputs)], block[..., len(outputs) :] = history.baseline + history.deviations, paths.shocks
        tallies.append(paths.tally)
    _add_bands(outcome, model, data, found.reshape(len(draws) * count, *found.shape[2:]), shown)
    return Tally.total(tallies)


def _add_bands(outcome: Outcome, model: Dsge, data: Observations, paths: Floats, shown: list[str]) -> None:
    """`paths` is (paths, periods, variables and then shocks), in the model's units."""
    summary, count = (
        np.concatenate([paths.mean(axis=0)[..., np.newaxis], quantiles(paths)], axis=2),
        len(model.variables),
    )
    summary[:, model.observed] = data.in_data_units(summary[:, model.observed])
    for kind, names, values in (
        ("variable", model.variables, summary[:, :count]),
        ("shock", model.shocks, summary[:, count:]),
    ):
        index = pd.MultiIndex.from_product([data.periods, names], names=["date", kind])
        table = pd.DataFrame(values.reshape(len(index), summary.shape[2]), index, ["mean", *LEVELS])
        outcome.tables[f"smoothed_{kind}s"] = table.reset_index()
    # What is not observed is the news here, so the states fill the figure up.
    states = [model.variables[i] for i in model.graph.states if i < count]
    drawn = list(dict.fromkeys([*shown, *states]))[: max(len(shown), _MOST_VARIABLES)]
    bands = dict(zip([*model.variables, *model.shocks], summary[..., 1:].transpose(1, 0, 2), strict=True))
    outcome.figures["smoothed"] = draw_bands(model, data, bands, drawn)


def draw_bands(model: Dsge, data: Observations, bands: Mapping[str, Floats], variables: list[str]) -> Drawing:
    """Those of these variables, and of the first shocks."""
    series = {name: bands[name] for name in [*variables, *model.shocks[:_MOST_SHOCKS]]}
    dots = dict(zip(model.observables, data.in_data_units(data.with_means).T, strict=True))
    return smoothed_figures.bands(series, dots, data.periods, model.description.labels)
