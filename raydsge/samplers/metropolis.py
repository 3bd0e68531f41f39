"""Adaptive Metropolis-Hastings. With a noisy target it is particle Metropolis-Hastings.

A chain is a record that holds everything, its generator included, and `advance` moves it by a block of
draws. The draws do not depend on where the blocks are cut. Adaptation ends with the burn-in.

There are two moves. The random walk suits any posterior. The fitted move is a Crank-Nicolson step that
leaves a fitted Student t invariant: the better the fit, the longer its step, up to an independent draw.
A costly target may bring a third, the leap of a `surrogate`.

A target with a screen gets delayed acceptance (Christen and Fox, 2005): a proposal must first pass on the
screen, and the second test undoes the screen's error, so the exact posterior stays invariant. Where the screen is
much too low, that second test rejects nearly everything. So some steps skip the screen, and lead the chain out.

A noisy chain's state includes the seed of its likelihood. A proposal may keep that seed or draw a new one, and either
leaves the posterior invariant. Under the same seed a lucky estimate is partly lucky at the proposal too, so it holds
the chain for less long.
"""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from raydsge.errors import SolutionError, Verdict
from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.metropolis_kernels import ACCEPTED, FITTED, NORMALS, POSITION, WALK, roll, turn
from raydsge.samplers.student import student_step
from raydsge.samplers.target import Point, Target

# The shares of the burn-in after which the proposal is fitted again, to the draws since the last.
_WINDOWS = (0.05, 0.1, 0.2, 0.4, 0.85)
_LONGEST_BLOCK = 1000  # steps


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
    seed: int | None = None  # of the likelihood here, once a correlated chain has moved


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
    """A row for each step."""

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
                point=list(point.logs),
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
    """Move the chain to iteration `until`, or for about `seconds`. Returns the draws after the burn-in."""
    rng = np.random.default_rng()
    rng.bit_generator.state = chain.generator
    steps = plain_steps if target.noisy or target.screen else tuned_steps
    refits = {int(share * plan.burn_in) for share in _WINDOWS}
    first, started, count = chain.iteration, time.monotonic(), 1
    kept = [Draws(np.zeros((0, target.size)), np.zeros((0, 3)), np.zeros(0, dtype=bool), np.zeros(0, dtype=np.int8))]
    while chain.iteration < until:
        stop = min(end for end in (*refits, plan.burn_in, until) if end > chain.iteration)
        count, adapting = min(count, stop - chain.iteration), chain.iteration < plan.burn_in
        draws = steps(chain, target, plan.fitted_share, count, adapting, rng)
        chain.iteration += count
        if adapting:
            chain.burn_in_verdicts += np.bincount(draws.verdict, minlength=len(chain.burn_in_verdicts))
            chain.moves += int(draws.accepted.sum())
            if chain.iteration in refits:
                _refit(chain)
        else:
            kept.append(draws)
        spent, done = time.monotonic() - started, chain.iteration - first
        if spent >= seconds:
            break
        # The clock is read between blocks, so the next takes at most half of the time left, at the pace so far.
        count = math.ceil(min(4 * done, _LONGEST_BLOCK, done * (seconds - spent) / (2 * spent + 1e-9)))
    chain.generator = dict(rng.bit_generator.state)
    return Draws(*map(np.concatenate, zip(*kept, strict=True)))


def plain_steps(
    chain: Chain, target: Target, fitted_share: float, count: int, adapting: bool, rng: np.random.Generator
) -> Draws:
    """`count` steps with one fit of the proposal, on any target."""
    here, whiten, moves, rows = Point.of(chain.point), np.linalg.inv(chain.root), target.moves, []
    for _ in range(count):
        if moves.leap and rng.random() < moves.leaping:
            move, (position, correction) = None, moves.leap(chain.position, rng)
        else:
            move = FITTED if rng.random() < fitted_share else WALK
            position, correction = _propose(chain, move, whiten, rng)
        seed, noise = _noise(chain, target, rng)
        screened = there = target.evaluate(position, noise, target.screen)
        probability = _probability(screened.log_density - chain.screened + correction)
        if moves.skips_screen(move == WALK, rng):
            there = target.evaluate(position, noise)
            accepted = rng.random() < _probability(there.log_density - here.log_density + correction)
        elif (accepted := rng.random() < probability) and target.screen:
            there = target.evaluate(position, noise)
            error = (there.log_density - screened.log_density) - (here.log_density - chain.screened)
            accepted = rng.random() < _probability(error)
        if accepted:
            chain.position, chain.screened, chain.seed, here = position, screened.log_density, seed, there
        if adapting:
            _adapt(chain, move, probability, *_aim_and_floor(target))
        rows.append((chain.position, here.logs, accepted, there.verdict))
    chain.point = list(here.logs)
    positions, points, acceptances, verdicts = zip(*rows, strict=True)
    return Draws(np.array(positions), np.array(points), np.array(acceptances, bool), np.array(verdicts, np.int8))


def tuned_steps(
    chain: Chain, target: Target, fitted_share: float, count: int, adapting: bool, rng: np.random.Generator
) -> Draws:
    """The same steps, on a target with no noise and no screen."""
    n, bounds, prior, likelihood = target.size, target.bounds, target.prior.log_density, target.likelihood
    dice, path = np.zeros((count, NORMALS + n)), np.zeros((count + 1, POSITION + n))
    roll(rng, float(fitted_share), dice)
    path[0, : len(chain.point)], path[0, POSITION:] = chain.point, chain.position
    frame = np.ascontiguousarray(np.vstack([chain.root, np.linalg.inv(chain.root), chain.centre, np.zeros((2, n))]))
    chain.log_steps, chain.window = log_steps, window = chain.log_steps.copy(), chain.window.copy()
    window, (aim, floor) = window if adapting else np.zeros((0, 0)), _aim_and_floor(target)
    log_prior = log_likelihood = 0.0
    verdicts = bytearray(count)
    for i, x in enumerate(np.empty((count, n))):
        turn(i, log_prior, log_likelihood, dice, path, frame, log_steps, window, aim, floor, bounds, x)
        if (log_prior := prior(x)) > -math.inf:
            log_likelihood, verdicts[i] = likelihood(x, rng)
        else:
            log_prior, log_likelihood, verdicts[i] = -math.inf, -math.inf, Verdict.OUTSIDE_PRIOR
    turn(count, log_prior, log_likelihood, dice, path, frame, log_steps, window, aim, floor, bounds, x)
    positions, points = path[1:, POSITION:], path[1:, : len(chain.point)]
    chain.position, chain.point = positions[-1].copy(), points[-1].tolist()
    chain.screened = Point.of(chain.point).log_density
    return Draws(positions, points, path[1:, ACCEPTED] > 0, np.frombuffer(verdicts, np.int8))


def _noise(chain: Chain, target: Target, rng: np.random.Generator) -> tuple[int | None, np.random.Generator]:
    """A proposal's seed, and its random numbers. A screen takes none of them."""
    if not target.moves.correlated:
        return None, rng
    keeps = rng.random() < target.moves.correlated and chain.seed is not None
    seed = chain.seed if keeps else int(rng.integers(2**53))
    return seed, np.random.default_rng(seed)


def _probability(log_ratio: float) -> float:
    """Zero for NaN, which is the ratio of two points that the screen rejects."""
    return math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0


def _propose(chain: Chain, move: int, whiten: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
    step = math.exp(chain.log_steps[move])
    if move == WALK:
        n = len(chain.position)
        return chain.position + 2.38 / math.sqrt(n) * step * (chain.root @ rng.standard_normal(n)), 0.0
    standard, correction = student_step(whiten @ (chain.position - chain.centre), step, rng)
    return chain.centre + chain.root @ standard, correction


def _aim_and_floor(target: Target) -> tuple[float, float]:
    """Of the acceptance rate, and of a log step. Noise rejects even the shortest step, so a noisy chain aims lower."""
    return (0.12, -1.5) if target.noisy and not target.screen else (0.234 + 0.2 / target.size, -12.0)


def _adapt(chain: Chain, move: int | None, probability: float, aim: float, floor: float) -> None:
    """A leap has no `move`, and no step to adapt."""
    if move is not None:
        moved = chain.log_steps[move] + (chain.window[0, 0] + 10) ** -0.6 * (probability - aim)
        chain.log_steps[move] = min(max(moved, floor), 4.0 if move == WALK else 0.0)
    row = np.concatenate([[1.0], chain.position - chain.centre])
    chain.window += row[:, None] * row


def _refit(chain: Chain) -> None:
    """Blend the window's mean and covariance into the proposal's, by how many moves they rest on."""
    count, weight = chain.window[0, 0], chain.moves / (chain.moves + chain.trust)
    shift = chain.window[0, 1:] / count
    sample = chain.window[1:, 1:] / count - np.outer(shift, shift)
    # A random walk that had to shorten its step shows that the former covariance was too wide.
    former = chain.root @ chain.root.T * math.exp(2 * min(chain.log_steps[WALK] + 0.7, 0.0))
    chain.root = np.linalg.cholesky(weight * sample + (1 - weight) * former)
    chain.centre, chain.window, chain.moves = chain.centre + weight * shift, 0 * chain.window, 0
    chain.log_steps[WALK] = 0.0
