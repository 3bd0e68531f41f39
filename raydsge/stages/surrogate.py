"""The stages that fit a surrogate of the posterior, and try it before a particle chain leaps by it."""

from functools import partial
from typing import NamedTuple

import numpy as np

from raydsge.errors import SolutionError
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.samplers.metropolis import Start
from raydsge.samplers.regression import quadratic_terms, regress
from raydsge.samplers.surrogate import Surrogate
from raydsge.samplers.target import Target
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import Rows, draw_jobs
from raydsge.stages.metropolis import Sample
from raydsge.stages.thinning import scattered

STAGE = "surrogate"
_POINTS, _FEWEST_POINTS = 20, 4  # for each coefficient of a quadratic
_LEAST, _TRIED = 400, 200  # points: of a small model's regression, and of the trial
_SCATTER = 0.4  # posterior standard deviations added to each point, so that the tails are fitted too
_USEFUL = 0.2  # the share of leaps that must be accepted
_ROUNDS = (0.4, 0.2, 0.2, 0.2)  # shares of the points
_JOBS = 4


class Fit(NamedTuple):
    surrogate: Surrogate
    acceptance: float  # of its leaps, in a trial at other points
    key: str

    @property
    def is_useful(self) -> bool:
        return self.acceptance >= _USEFUL


class NoFit(NamedTuple):
    reason: str  # a clause


def point_count(size: int, most: int) -> int:
    """How many likelihoods the regression takes. It is zero if the `most` that it may have are too few."""
    count = min(max(_POINTS * quadratic_terms(size), _LEAST), most)
    return count if count >= _FEWEST_POINTS * quadratic_terms(size) else 0


async def fit_surrogate(
    runner: Runner, target: Target, name: object, sample: Sample, most: int, seed: int, shards: int = 1
) -> Fit | NoFit:
    """`sample` is from the `target`, which `name` identifies.

    Later points come from the fit so far, and so correct it where it is too high.
    """
    count, start, terms = point_count(target.size, most), sample.start(target), quadratic_terms(target.size)
    if not count:
        return NoFit(f"{target.size} parameters need a scale.approximate.draws of {_FEWEST_POINTS * terms:,} or more")

    def stage_at(points: Floats, turn: int) -> Stage:
        jobs = draw_jobs(partial(_evaluate, target, (seed, STAGE, turn)), points, -(-len(points) // _JOBS))
        inputs = {"of": name, "draws": sample.key, "points": count, "turn": turn}
        return Stage(STAGE, inputs, jobs, shards, len(_ROUNDS) - turn)

    position, point = np.zeros((0, target.size)), np.zeros((0, 3))
    for turn, share in enumerate(_ROUNDS):
        starts, address = scattered(sample.pooled, int(share * count)), (seed, STAGE, turn)
        points = await runner.call(STAGE, partial(_next_points, target, start, position, point, starts, address))
        if isinstance(points, NoFit):
            return points
        results = await runner.run(stage_at(points, turn))
        position = np.vstack([position, *(result.rows("position") for result in results)])
        point = np.vstack([point, *(result.rows("point") for result in results)])

    tried, rng = min(_TRIED, count), stream(seed, STAGE, len(_ROUNDS))
    plan = partial(_leaps, target, start, position, point, scattered(sample.pooled, tried), rng)
    if isinstance(leaps := await runner.call(STAGE, plan), NoFit):
        return leaps
    surrogate, ends, corrections = leaps
    stage = stage_at(ends, len(_ROUNDS))
    after = np.concatenate([result.rows("point").sum(axis=1) for result in await runner.run(stage)])
    ratios = after - scattered(sample.point.reshape(-1, 3), tried).sum(axis=1) + corrections
    return Fit(surrogate, float(np.nan_to_num(np.exp(np.minimum(ratios, 0.0))).mean()), stage.key)


def _fit(target: Target, start: Start, position: Floats, point: Floats, rng: np.random.Generator) -> Surrogate | NoFit:
    if (rejected := int((~np.isfinite(point).all(axis=1)).sum())) >= len(point) - quadratic_terms(target.size):
        return NoFit(f"{rejected:,} of its {len(point):,} points have no likelihood")
    try:
        with np.errstate(all="ignore"):
            return Surrogate.of(target, regress(target, position, point), start, rng)
    except (ValueError, SolutionError) as error:  # The first includes a failure of linear algebra.
        return NoFit(f"its regression failed ({str(error).rstrip('.')})")


def _next_points(
    target: Target, start: Start, position: Floats, point: Floats, starts: Floats, address: tuple
) -> Floats | NoFit:
    rng = stream(*address)
    if len(position):
        if isinstance(surrogate := _fit(target, start, position, point, rng), NoFit):
            return surrogate
        starts = surrogate.draws(starts, rng)
    return starts + _SCATTER * rng.standard_normal(starts.shape) @ np.linalg.cholesky(start.covariance).T


def _leaps(
    target: Target, start: Start, position: Floats, point: Floats, starts: Floats, rng: np.random.Generator
) -> tuple[Surrogate, Floats, Floats] | NoFit:
    """The last fit; and a leap from each start, as a chain would make it, with its correction."""
    if isinstance(surrogate := _fit(target, start, position, point, rng), NoFit):
        return surrogate
    ends, corrections = zip(*(surrogate.leap(z, rng) for z in starts), strict=True)
    return surrogate, np.array(ends), np.array(corrections)


def _evaluate(
    target: Target, address: tuple, points: Floats, first: int, _: Record, number: int
) -> tuple[Record, Rows]:
    logs = target.evaluate(points[number], stream(*address, first + number)).logs
    return {}, {"position": points[number : number + 1], "point": np.array([logs])}
