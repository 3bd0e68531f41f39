"""Adaptive random-walk Metropolis. With a noisy target it is particle Metropolis-Hastings.

A chain is a record that holds everything, its generator included, and `advance` moves it by a block of
draws. The draws do not depend on where the blocks are cut. Adaptation ends with the burn-in.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from raydsge.errors import SolutionError, Verdict
from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.target import Point, Target

# The shares of the burn-in after which the covariance is estimated again, from the draws since the last.
_WINDOWS = (0.05, 0.1, 0.2, 0.4, 0.85)


@dataclass
class Chain:
    position: Floats
    point: list[float]  # the log prior, Jacobian and likelihood there
    generator: dict[str, Any]
    root: Floats  # of the proposal's covariance, before scaling
    window: Floats  # sums of the products of (1, position - origin), since the last estimate
    origin: Floats
    burn_in_verdicts: Integers
    log_scale: float = 0.0
    moves: int = 0  # accepted in this window
    iteration: int = 0


class Draws(NamedTuple):
    """Kept draws, one row each."""

    position: Floats
    point: Floats  # the log prior, Jacobian and likelihood
    accepted: np.ndarray
    verdict: np.ndarray  # on the proposal


def start_chain(target: Target, centre: Floats, covariance: Floats, spread: float, rng: np.random.Generator) -> Chain:
    """A chain at a random point, `spread` standard deviations around the centre."""
    n, root = target.size, np.linalg.cholesky(covariance)
    verdicts = np.zeros(len(Verdict), dtype=np.int64)
    for attempt in range(200):
        position = centre + spread * 0.97**attempt * root @ rng.standard_normal(n)
        point = target.evaluate(position, rng)
        if not point.verdict.rejects:
            state = dict(rng.bit_generator.state)
            return Chain(position, list(point[:3]), state, root, np.zeros((n + 1, n + 1)), position, verdicts)
        verdicts[point.verdict] += 1
    reason = Verdict(int(verdicts.argmax())).name.lower().replace("_", " ")
    raise SolutionError(f"No chain can start: 200 points near the mode were all rejected ({reason}).")


def advance(chain: Chain, target: Target, burn_in: int, until: int, seconds: float = math.inf) -> Draws:
    """Move the chain to iteration `until`, or for about `seconds`. Iterations include the burn-in."""
    rng = np.random.default_rng()
    rng.bit_generator.state = chain.generator
    deadline, n = time.monotonic() + seconds, target.size
    here = Point(chain.point[0], chain.point[1], chain.point[2])
    refits = {int(share * burn_in) for share in _WINDOWS}
    kept: list[tuple] = []
    while chain.iteration < until:
        step = 2.38 / math.sqrt(n) * math.exp(chain.log_scale)
        position = chain.position + step * (chain.root @ rng.standard_normal(n))
        there = target.evaluate(position, rng)
        probability = math.exp(min(there.log_density - here.log_density, 0.0))
        accepted = rng.random() < probability
        if accepted:
            chain.position, here = position, there
        chain.iteration += 1
        if chain.iteration <= burn_in:
            chain.burn_in_verdicts[there.verdict] += 1
            _adapt(chain, probability, accepted, target.noisy)
            if chain.iteration in refits:
                _refit(chain)
        else:
            kept.append((chain.position, here[:3], accepted, there.verdict))
        if time.monotonic() > deadline:
            break
    chain.point, chain.generator = list(here[:3]), dict(rng.bit_generator.state)
    columns = list(zip(*kept, strict=True)) or [(), (), (), ()]
    return Draws(
        np.reshape(columns[0], (-1, n)),
        np.reshape(columns[1], (-1, 3)),
        np.array(columns[2], dtype=bool),
        np.array(columns[3], dtype=np.int8),
    )


def _adapt(chain: Chain, probability: float, accepted: bool, noisy: bool) -> None:
    # Noise rejects even the shortest step, so a noisy chain aims lower, and its step has a floor.
    aim, floor = (0.12, -1.5) if noisy else (0.234 + 0.2 / len(chain.position), -12.0)
    rate = (chain.window[0, 0] + 10) ** -0.6
    chain.log_scale = min(max(chain.log_scale + rate * (probability - aim), floor), 4.0)
    row = np.concatenate([[1.0], chain.position - chain.origin])
    chain.window += row[:, None] * row
    chain.moves += accepted


def _refit(chain: Chain) -> None:
    """Blend the window's covariance into the proposal's, by how many moves it rests on."""
    n, count = len(chain.position), chain.window[0, 0]
    mean = chain.window[0, 1:] / count
    sample = chain.window[1:, 1:] / count - np.outer(mean, mean)
    weight = chain.moves / (chain.moves + n * n / 2 + 10)
    former = chain.root @ chain.root.T * math.exp(2 * min(chain.log_scale, 0.0))
    chain.root = np.linalg.cholesky(weight * sample + (1 - weight) * former)
    chain.window, chain.origin, chain.moves, chain.log_scale = 0 * chain.window, chain.position, 0, 0.0
