"""Adaptive Metropolis-Hastings. With a noisy target it is particle Metropolis-Hastings.

A chain is a record that holds everything, its generator included, and `advance` moves it by a block of
draws. The draws do not depend on where the blocks are cut. Adaptation ends with the burn-in.

There are two moves. The random walk suits any posterior. The fitted move is a Crank-Nicolson step that
leaves a fitted Student t invariant: the better the fit, the longer its step, up to an independent draw.

A target with a screen gets delayed acceptance (Christen and Fox, 2005): a proposal must first pass on the
screen, and the second test undoes the screen's error, so the exact posterior stays invariant.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from raydsge.errors import SolutionError, Verdict
from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.student import student_step
from raydsge.samplers.target import Point, Target

# The shares of the burn-in after which the proposal is fitted again, to the draws since the last.
_WINDOWS = (0.05, 0.1, 0.2, 0.4, 0.85)
_WALK, _FITTED = 0, 1


@dataclass
class Chain:
    position: Floats
    point: list[float]  # the log prior, Jacobian and likelihood there
    screened: float  # the log density that the screen gives there
    generator: dict[str, Any]
    centre: Floats  # of the fitted distribution
    root: Floats  # of its covariance
    log_steps: Floats  # of the two moves
    trust: float  # how many accepted moves the fit counts for, against those of the next window
    window: Floats  # sums of the products of (1, position - centre), since the last fit
    burn_in_verdicts: Integers
    moves: int = 0  # accepted in this window
    iteration: int = 0


class Start(NamedTuple):
    """A normal approximation of the posterior. Chains begin `spread` standard deviations around it."""

    centre: Floats
    covariance: Floats
    spread: float
    trust: float = 0.0


class Plan(NamedTuple):
    burn_in: int
    fitted_share: float  # of the moves; the others are the random walk's


class Draws(NamedTuple):
    """Kept draws, one row each."""

    position: Floats
    point: Floats  # the log prior, Jacobian and likelihood
    accepted: np.ndarray
    verdict: np.ndarray  # on the proposal


def start_chain(target: Target, start: Start, rng: np.random.Generator) -> Chain:
    n, root = target.size, np.linalg.cholesky(start.covariance)
    verdicts = np.zeros(len(Verdict), dtype=np.int64)
    for attempt in range(200):
        position = start.centre + start.spread * 0.97**attempt * root @ rng.standard_normal(n)
        screened = point = target.evaluate(position, rng, target.screen)
        if target.screen and not screened.verdict.rejects:
            point = target.evaluate(position, rng)
        if not point.verdict.rejects:
            return Chain(
                position=position,
                point=list(point[:3]),
                screened=screened.log_density,
                generator=dict(rng.bit_generator.state),
                centre=start.centre,
                root=root,
                log_steps=np.array([0.0, -0.7]),
                trust=start.trust + n * n / 2 + 10,
                window=np.zeros((n + 1, n + 1)),
                burn_in_verdicts=verdicts,
            )
        verdicts[point.verdict] += 1
    reason = Verdict(int(verdicts.argmax())).name.lower().replace("_", " ")
    raise SolutionError(f"No chain can start: 200 points near the mode were all rejected ({reason}).")


def advance(chain: Chain, target: Target, plan: Plan, until: int, seconds: float = math.inf) -> Draws:
    """Move the chain to iteration `until`, or for about `seconds`. Iterations include the burn-in."""
    rng = np.random.default_rng()
    rng.bit_generator.state = chain.generator
    deadline, n = time.monotonic() + seconds, target.size
    here = Point(chain.point[0], chain.point[1], chain.point[2])
    refits, whiten = {int(share * plan.burn_in) for share in _WINDOWS}, np.linalg.inv(chain.root)
    kept: list[tuple] = []
    while chain.iteration < until:
        move = _FITTED if rng.random() < plan.fitted_share else _WALK
        position, correction = _propose(chain, move, whiten, rng)
        screened = there = target.evaluate(position, rng, target.screen)
        probability = _probability(screened.log_density - chain.screened + correction)
        accepted = rng.random() < probability
        if accepted and target.screen:
            there = target.evaluate(position, rng)
            error = (there.log_density - screened.log_density) - (here.log_density - chain.screened)
            accepted = rng.random() < _probability(error)
        if accepted:
            chain.position, chain.screened, here = position, screened.log_density, there
        chain.iteration += 1
        if chain.iteration <= plan.burn_in:
            chain.burn_in_verdicts[there.verdict] += 1
            _adapt(chain, move, probability, accepted, target.noisy and not target.screen)
            if chain.iteration in refits:
                _refit(chain)
                whiten = np.linalg.inv(chain.root)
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


def _probability(log_ratio: float) -> float:
    return math.exp(min(log_ratio, 0.0))


def _propose(chain: Chain, move: int, whiten: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    step = math.exp(chain.log_steps[move])
    if move == _WALK:
        n = len(chain.position)
        return chain.position + 2.38 / math.sqrt(n) * step * (chain.root @ rng.standard_normal(n)), 0.0
    standard, correction = student_step(whiten @ (chain.position - chain.centre), step, rng)
    return chain.centre + chain.root @ standard, correction


def _adapt(chain: Chain, move: int, probability: float, accepted: bool, noisy: bool) -> None:
    # Noise rejects even the shortest step, so a noisy chain aims lower, and its step has a floor.
    aim, floor = (0.12, -1.5) if noisy else (0.234 + 0.2 / len(chain.position), -12.0)
    moved = chain.log_steps[move] + (chain.window[0, 0] + 10) ** -0.6 * (probability - aim)
    chain.log_steps[move] = min(max(moved, floor), 4.0 if move == _WALK else 0.0)
    row = np.concatenate([[1.0], chain.position - chain.centre])
    chain.window += row[:, None] * row
    chain.moves += accepted


def _refit(chain: Chain) -> None:
    """Blend the window's mean and covariance into the proposal's, by how many moves they rest on."""
    count, weight = chain.window[0, 0], chain.moves / (chain.moves + chain.trust)
    shift = chain.window[0, 1:] / count
    sample = chain.window[1:, 1:] / count - np.outer(shift, shift)
    # A random walk that had to shorten its step shows that the former covariance was too wide.
    former = chain.root @ chain.root.T * math.exp(2 * min(chain.log_steps[_WALK] + 0.7, 0.0))
    chain.root = np.linalg.cholesky(weight * sample + (1 - weight) * former)
    chain.centre, chain.window, chain.moves = chain.centre + weight * shift, 0 * chain.window, 0
    chain.log_steps[_WALK] = 0.0
