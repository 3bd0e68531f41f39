"""Where chains start: the stages that climb to a mode of the linear model, and of the second order's approximation."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats

from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.samplers.metropolis import Start
from raydsge.samplers.mode import Mode, Peak, climb, covariance_at, find_mode
from raydsge.samplers.peaks import Hill
from raydsge.samplers.target import Target
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import ComputeJob
from raydsge.stages.metropolis import Sample

CLIMBS = 4  # one from the file's starting values, and the rest from the prior
SPREAD = 32  # further climbs at most, which look for other peaks
EVALUATIONS = 80  # for each parameter, in one climb on the approximation
_LARGE = 25  # parameters


class Climbs(NamedTuple):
    """Where the stages' climbs ended. A list is empty if there was no such stage, or if it stored no ends."""

    linear: Sequence[Peak] = ()
    approximate: Sequence[Peak] = ()
    start: Start | None = None  # the highest end of the last such stage, with its curvature
    further: bool = True  # whether the survey may add climbs from the prior
    hills: Sequence[Hill] = ()  # the distinct peaks, if the stages have made the whole survey's climbs


async def linear_mode(runner: Runner, problem: Problem, most_climbs: int | None) -> tuple[Mode, str]:
    """The mode, and its stage's key."""
    climbs = min(most_climbs or CLIMBS, CLIMBS)
    fewer = {"climbs": climbs} if climbs < CLIMBS else {}  # The usual search keeps the key that stored runs have.
    search = partial(search_mode, problem.prior.start, climbs=climbs)
    job = ComputeJob(problem.target(Method()), search, (problem.seed, "mode", 0))
    stage = Stage("mode", {"problem": problem.key, **fewer}, [job])
    return Mode(**(await runner.run(stage))[0].state), stage.key


async def approximate_mode(
    runner: Runner, problem: Problem, order: int, linear: Sample, count: int, may_borrow: bool = False
) -> tuple[Start, object, list[Peak]]:
    """A start at the highest of `count` climbs, its key, and where the climbs ended.

    The climbs begin at the linear posterior's mean, at the file's starting values, and at mirrored draws
    from the linear posterior, so that a parameter which only the second order sees gets both signs. A large model's
    Hessians cost as much as its climbs, so its start `may_borrow` the linear posterior's covariance.
    """
    target = problem.approximation(order, smooth=True)
    guess = linear.start(target)
    root = np.linalg.cholesky(guess.covariance)
    offsets = stream(problem.seed, "approximate starts").standard_normal((count, target.size)) @ root.T
    mirrored = [guess.centre + sign * offset for offset in offsets for sign in (1, -1)]
    starts = [guess.centre, inside(target, problem.prior.start), *mirrored][:count]
    name, borrowed = "approximate mode", {"borrows": True} if may_borrow and target.size > _LARGE else {}
    climbs = [partial(_climb, z, root, borrows=bool(borrowed)) for z in starts]
    jobs = [ComputeJob(target, function, (problem.seed, name, i)) for i, function in enumerate(climbs)]
    stage = Stage(name, {"order": order, "linear": linear.key, **borrowed}, jobs)
    found = [result.state for result in await runner.run(stage)]
    best = max(found, key=lambda state: state["height"])
    tops = [Peak(state["position"], state["height"]) for state in found]
    return Start(best["position"], best["covariance"], 1.0), [stage.key, count], tops


def search_mode(start: Floats, target: Target, rng: np.random.Generator, climbs: int = CLIMBS) -> Record:
    """The mode, from the file's starting values and from the best few of some draws from the prior."""
    candidates = target.coordinates(target.prior.quantiles(rng.uniform(0.05, 0.95, (100, target.size))))
    heights = np.array([target.evaluate(z, rng).log_density for z in candidates])
    starts = np.vstack([inside(target, start), candidates[np.argsort(-heights)[: climbs - 1]]])
    return find_mode(target, starts, rng)._asdict()


def _climb(start: Floats, root: Floats, target: Target, rng: np.random.Generator, borrows: bool = False) -> Record:
    peak = climb(target, start, root, rng, EVALUATIONS * target.size)
    return {**peak._asdict(), "covariance": root @ root.T if borrows else covariance_at(target, peak.position, rng)}


def spread_starts(target: Target, rng: np.random.Generator) -> Floats:
    """Coordinates of Sobol points of the prior, of which the first few already span each parameter's range."""
    levels = stats.qmc.Sobol(target.size, seed=rng).random(SPREAD).clip(0.002, 0.998)
    return target.coordinates(target.prior.quantiles(levels))


def toward(best: Floats, start: Floats) -> Iterator[Floats]:
    """What to try in turn, so that a start which has no solution moves toward one that has."""
    for _ in range(10):
        yield start
        start = best + 0.7 * (start - best)


def inside(target: Target, x: Floats) -> Floats:
    """The coordinates of x. A value on a bound has none, so it moves just inside."""
    low, high = target.prior.quantiles(np.outer([0.001, 0.999], np.ones(target.size)))
    return target.coordinates(np.where(x <= target.prior.lower, low, np.where(x >= target.prior.upper, high, x)))
