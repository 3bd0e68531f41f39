"""A chain of No-U-Turn transitions, which jumps between the posterior's peaks if there are several.

Each peak has a part in a mixture of Student t distributions, and a step length. An iteration

1. draws a part, by the probability that the position came from it;
2. makes a transition with that part's covariance and step. With several parts it is kept with the ratio of that
   probability after and before, which is nearly always one;
3. with several parts, proposes jumps to the like place in another (`Mixture.jump`).

Each leaves the posterior invariant, so the peaks get their true shares whatever the mixture's weights are. As in
`metropolis`, a chain is a record, and its draws do not depend on where the blocks are cut.

A chain that is to learn of one peak always takes that part, and never jumps. The second step then holds it there.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from raydsge.errors import SolutionError
from raydsge.numerics.jit import Floats
from raydsge.samplers.mixture import Mixture, mixture_of
from raydsge.samplers.nuts import Place, transition
from raydsge.samplers.smooth import GRADIENT, Smooth
from raydsge.samplers.target import Point

_JUMP_LENGTHS = (0.05, 0.3, 0.6)  # how much of its place in the old peak each of an iteration's jumps forgets


class Kernel(NamedTuple):
    """A row for each peak."""

    weights: Floats
    centres: Floats
    roots: Floats
    steps: Floats

    @property
    def mixture(self) -> Mixture:
        return mixture_of(self.weights, self.centres, self.roots)


@dataclass
class Chain:
    """It holds its own kernel, so that it goes on with the same one on any machine."""

    position: Floats
    point: list[float]
    gradient: Floats
    generator: dict[str, Any]
    weights: Floats
    centres: Floats
    roots: Floats
    steps: Floats
    log_step: float  # the next to try, while it is tuned
    iteration: int = 0


class Plan(NamedTuple):
    aim: float | None = None  # the acceptance to which the step is tuned all along. Such draws are not to be kept.
    depth: int = 10
    part: int = 0  # that it then stays at, and whose step it tunes


def start_chain(
    target: Smooth, kernel: Kernel, part: int, start: Floats, scatter: float, rng: np.random.Generator
) -> Chain:
    """It begins `scatter` of a part's standard deviations around `start`, or nearer if that is far downhill."""
    floor = target.log_density(start) - scatter**2 * (target.size + 10)
    for share in [*0.85 ** np.arange(100), 0.0]:
        position = start + scatter * share * kernel.roots[part] @ rng.standard_normal(target.size)
        point, gradient, _ = target.at(position)
        if point.log_density >= floor - 1e-6 and not point.verdict.rejects:
            state = dict(rng.bit_generator.state)
            return Chain(position, list(point.logs), gradient, state, *kernel, math.log(kernel.steps[part]))
    raise SolutionError("No chain can start: the mode and all points near it are rejected.")


def advance(chain: Chain, target: Smooth, plan: Plan, until: int, seconds: float = math.inf) -> dict[str, np.ndarray]:
    """Move the chain to iteration `until`, or for about `seconds`. Returns a row for each iteration, by column."""
    rng, deadline = np.random.default_rng(), time.monotonic() + seconds
    rng.bit_generator.state = chain.generator
    mixture = mixture_of(chain.weights, chain.centres, chain.roots) if len(chain.weights) > 1 else None
    here, rows = Place(chain.position, Point.of(chain.point), chain.gradient), list[dict[str, Any]]()
    with np.errstate(all="ignore"):
        while chain.iteration < until and not (rows and time.monotonic() > deadline):
            here, row = _iterate(chain, target, plan, mixture, here, rng)
            rows.append(row)
    chain.position, chain.point, chain.gradient = here.position, list(here.point.logs), here.gradient
    chain.generator = dict(rng.bit_generator.state)
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _iterate(
    chain: Chain, target: Smooth, plan: Plan, mixture: Mixture | None, here: Place, rng: np.random.Generator
) -> tuple[Place, dict[str, Any]]:
    shares = mixture.log_shares(here.position) if mixture else np.zeros(1)
    part = plan.part if plan.aim else int(np.argmax(shares + rng.gumbel(size=len(shares))))
    step = math.exp(chain.log_step) if plan.aim else chain.steps[part]
    moved = transition(target, here, chain.roots[part], step, plan.depth, rng)
    if not mixture or rng.random() < np.exp(mixture.log_shares(moved.place.position)[part] - shares[part]):
        here = moved.place
    row = {name: value for name, value in moved._asdict().items() if name != "place"}
    if mixture and not plan.aim:
        here, work = _jump(target, mixture, here, rng)
        row["work"], part = moved.work + work, int(mixture.log_shares(here.position).argmax())
    chain.iteration += 1
    if plan.aim:
        _tune(chain, part, plan.aim - moved.acceptance)
    return here, row | {"position": here.position, "point": here.point.logs, "gradient": here.gradient, "peak": part}


def _jump(target: Smooth, mixture: Mixture, here: Place, rng: np.random.Generator) -> tuple[Place, int]:
    """Also returns its work."""
    position, height = here.position, here.point.log_density
    for length in _JUMP_LENGTHS:
        proposal, correction = mixture.jump(position, length, rng)
        there = target.log_density(proposal)
        if rng.random() < np.exp(there - height + correction):
            position, height = proposal, there
    if position is here.position:
        return here, len(_JUMP_LENGTHS)
    return Place(position, *target.at(position)[:2]), len(_JUMP_LENGTHS) + GRADIENT


def _tune(chain: Chain, part: int, shortfall: float) -> None:
    """The log step moves against the shortfall by ever less, and `steps` follows its recent mean."""
    count, chain.steps = chain.iteration, chain.steps.copy()
    chain.log_step -= 2.0 * (count + 3) ** -0.6 * shortfall
    chain.steps[part] *= (math.exp(chain.log_step) / chain.steps[part]) ** (count**-0.75)
