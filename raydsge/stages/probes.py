"""Probes for a likely region that the guide hides.

Where the Laplace approximation has its optimum, the model may be nearly linear, so that every filter agrees with it
there. So a filter that does not depend on the guide is also run at some far points.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.stages.trials import Bench

_HIDDEN = 4.0  # log points by which a probe must be underrated
_PARTICLES = 128
_MARGIN = 2.0  # log points below the least likely draw, down to which a probe matters


class Probed(NamedTuple):
    heights: Floats  # the log posterior at each point
    underrated: float  # the most at a likely probe, beyond what is usual near the estimates
    witness: Method

    @property
    def objection(self) -> str | None:
        """As a clause."""
        size = f"by {self.underrated:,.1f} log points" if self.underrated < 1e6 else "altogether"
        said = f"it underrates another likely point {size}, against the {self.witness.name} filter"
        return said if self.underrated > _HIDDEN else None


def usual_witness(order: int) -> Method:
    return Method.of("robust", order, _PARTICLES)


async def probe(
    bench: Bench, witness: Method, log_priors: Floats, near: int, margin: float, suspect: Method | None = None
) -> Probed:
    """The first `near` points are the estimates. The `suspect` is a filter, or else the Laplace approximation."""
    levels = (await bench.trial(witness, 2)).levels
    errors = levels - ((await bench.trial(suspect, 2)).levels if suspect else await bench.laplace(witness.order))
    heights = levels + log_priors
    is_likely = heights[near:] > heights[:near].min() - margin
    return Probed(heights, float((errors[near:] - np.median(errors[:near]))[is_likely].max(initial=0.0)), witness)


async def probe_posterior(
    bench_at: Callable[[Floats], Bench], problem: Problem, draws: Floats, witness: Method, suspect: Method | None = None
) -> Probed:
    """The probes are the `draws` at three times their distance, the starting values, and draws from the prior."""
    target, centre = problem.target(witness), draws.mean(axis=0)
    levels = stream(problem.seed, "probes").uniform(0.1, 0.9, (len(draws) // 2 - 1, target.size))
    others = target.coordinates(np.vstack([problem.prior.start, problem.prior.quantiles(levels)]))
    points = np.vstack([draws, centre + 3 * (draws[::2] - centre), others[np.isfinite(others).all(axis=1)]])
    priors = np.array([target.evaluate(z, stream(0), lambda x, rng: (0.0, Verdict.OK)).log_density for z in points])
    return await probe(bench_at(points), witness, priors, len(draws), _MARGIN, suspect)
