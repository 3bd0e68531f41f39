"""The stages that fit a surrogate of the posterior, and try it before a particle chain leaps by it."""

from functools import partial
from typing import NamedTuple

import numpy as np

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


def point_count(size: int, most: int) -> int:
    """How many likelihoods the regression takes. It is zero if the `most` that it may have are too few."""
    count = min(max(_POINTS * quadratic_terms(size), _LEAST), most)
    return count if count >= _FEWEST_POINTS * quadratic_terms(size) else 0


async def fit_surrogate(
    runner: Runner, target: Target, name: object, sample: Sample, most: int, seed: int, shards: int = 1
) -> Fit | None:
    """`sample` is from the `target`, which `name` identifies.

    Later points come from the fit so far, and so correct it where it is too high.
    """
    count, start = point_count(target.size, most), sample.start(target)
    position, point, fit = np.zeros((0, target.size)), np.zeros((0, 3)), None
    if not count:
        return None
    rounds = [*((int(share * count), _SCATTER) for share in _ROUNDS), (min(_TRIED, count), 0.0)]
    for turn, (size, scatter) in enumerate(rounds):
        address, starts = (seed, STAGE, turn), scattered(sample.pooled, size)
        fit, points = await runner.call(STAGE, partial(_plan, target, start, position, point, starts, scatter, address))
        jobs = draw_jobs(partial(_evaluate, target, address), points, -(-size // _JOBS))
        stage = Stage(
            STAGE, {"of": name, "draws": sample.key, "points": count, "turn": turn}, jobs, shards, len(_ROUNDS) - turn
        )
        results = await runner.run(stage)
        position = np.vstack([position, *(result.rows("position") for result in results)])
        point = np.vstack([point, *(result.rows("point") for result in results)])
        if np.isfinite(point).all(axis=1).sum() <= quadratic_terms(target.size):
            return None
    assert fit
    before = fit.errors(starts, scattered(sample.point.reshape(-1, 3), size))
    after = fit.errors(position[-size:], point[-size:])
    return Fit(fit, float(np.exp(np.minimum(after - before, 0.0)).mean()), stage.key)


def _plan(
    target: Target, start: Start, position: Floats, point: Floats, starts: Floats, scatter: float, address: tuple
) -> tuple[Surrogate | None, Floats]:
    """The fit to the points so far, and the next ones."""
    rng, fit = stream(*address), None
    if len(position):
        fit = Surrogate.of(target, regress(target, position, point), start, rng)
        starts = fit.draws(starts, rng)
    return fit, starts + scatter * rng.standard_normal(starts.shape) @ np.linalg.cholesky(start.covariance).T


def _evaluate(
    target: Target, address: tuple, points: Floats, first: int, _: Record, number: int
) -> tuple[Record, Rows]:
    logs = target.evaluate(points[number], stream(*address, first + number)).logs
    return {}, {"position": points[number : number + 1], "point": np.array([logs])}
