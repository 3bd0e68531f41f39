"""The search for a point estimate on a particle filter's own likelihood, where the Laplace approximation misleads."""

from typing import NamedTuple

import numpy as np

from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.samplers.annealing import Optimum
from raydsge.stages.contract import Runner
from raydsge.stages.point_estimates import Criterion
from raydsge.stages.surface import SPREAD, Logs, Region, Surface, coefficients
from raydsge.stages.trials import Bench

_STAGE = "search on the filter"
_FIRST_SPREAD = 0.1
_NEAR, _SETTLED = 0.15, 0.03  # log points that are left to gain: for the many points to begin, and to end
_DEAD = -1e11  # A trial's value below this stands for no likelihood.


class Climb(NamedTuple):
    optimum: Optimum
    surface: Surface | None  # the last that was fitted


async def search_on_filter(
    runner: Runner, height: Criterion, method: Method, start: Floats, polishing: int, origin: object
) -> Climb:
    """Rounds of few points lead to the peak, and one of many points then places it.

    `height` gives the problem and its bounds, `polishing` is the scale's, and `origin` identifies the start.
    """
    problem, box, logs, size = height.problem, height.box, Logs(height.box), len(start)
    few = max(3 * coefficients(size), polishing // 4)
    many, rounds = max(5 * coefficients(size), 2 * polishing), max(polishing // 10, 3)
    region, surface = Region(logs.start(start), _FIRST_SPREAD * np.eye(size)), None
    count, spent, converged = few, 0, False
    for number in range(rounds):
        half = stream(problem.seed, _STAGE, number).standard_normal((-(-count // 2), size))
        normals = np.vstack([half, -half])
        points = logs.parameters(region.points(normals))
        values = np.array([problem.complete(x) for x in points])
        bench = Bench(runner, _STAGE, problem.model, problem.data, values, [origin, number], problem.seed + number)
        found = (await bench.trial(method, 1, 0 if count == many else 4)).logs[:, 0]
        heights = np.where(found > _DEAD, found, -np.inf) + [problem.prior.log_density(x) for x in points]
        spent += len(points)
        if not (fitted := Surface.fit(region, normals, heights)):
            best = region.points(normals)[heights.argmax()] if np.isfinite(heights).any() else region.centre
            region, count = Region(best, region.root / 2), few
            continue
        surface, region = fitted, fitted.next
        if converged := count == many and fitted.is_within(_SETTLED):
            break
        count = many if fitted.is_within(_NEAR) else few
    top = surface.level + surface.gain if surface else -np.inf
    x = logs.parameters(region.centre)
    root = (box.coordinates(logs.parameters(region.points(np.eye(size)))) - box.coordinates(x)).T / SPREAD
    return Climb(Optimum(x, top, converged, spent, root), surface)
