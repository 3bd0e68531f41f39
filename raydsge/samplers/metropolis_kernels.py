"""A block of Metropolis steps on a target without noise, tuned for speed. `metropolis.plain_steps` is its twin.

Such a target takes no random numbers, so a block's can be drawn beforehand, in the twin's order. All that lies between
two likelihoods is then one call of `turn`, which judges one proposal and makes the next. The arithmetic is the twin's,
operation for operation, and goes through BLAS where the twin's does.
"""

import math

import numpy as np

from raydsge.numerics.jit import Floats, unfused
from raydsge.samplers.student import FREEDOM
from raydsge.samplers.target import LOG_JACOBIAN, LOG_LIKELIHOOD, LOG_PRIOR, bounded

WALK, FITTED = 0, 1

# The columns of `dice`, which has a row for each step.
_MOVE, _CHI_SQUARE, _UNIFORM, NORMALS = range(4)
# The columns of `path`, after a point's. Row 0 is the start. Row i + 1 is step i's proposal, and then its outcome.
_CORRECTION, ACCEPTED, POSITION = range(3, 6)


@unfused
def roll(rng: np.random.Generator, fitted_share: float, dice: Floats) -> None:
    """Fill `dice`, which starts as zeros."""
    n = dice.shape[1] - NORMALS
    for i in range(len(dice)):
        if rng.random() < fitted_share:
            dice[i, _MOVE], dice[i, _CHI_SQUARE] = FITTED, rng.chisquare(FREEDOM + n)
        for j in range(n):
            dice[i, NORMALS + j] = rng.standard_normal()
        dice[i, _UNIFORM] = rng.random()


@unfused
def turn(
    i: int,
    log_prior: float,
    log_likelihood: float,
    dice: Floats,
    path: Floats,
    frame: Floats,
    log_steps: Floats,
    window: Floats,
    aim: float,
    floor: float,
    bounds: Floats,
    x: Floats,
) -> None:
    """Finish step i - 1, given the logs at its proposal. Then fill x with the parameters that step i proposes.

    `frame` has the rows of the fitted covariance's root, those of its inverse, the centre, and two for scratch.
    An empty `window` means that the burn-in is over.
    """
    if i > 0:
        path[i, LOG_PRIOR], path[i, LOG_LIKELIHOOD] = log_prior, log_likelihood
        probability = _judge(path[i - 1], path[i], dice[i - 1, _UNIFORM])
        if len(window):
            _adapt_step(log_steps, int(dice[i - 1, _MOVE]), window[0, 0], probability - aim, floor)
            _add_products(window, path[i, POSITION:], frame[2 * len(x)])
    if i < len(dice):
        proposal = path[i + 1, POSITION:]
        path[i + 1, _CORRECTION] = _propose(path[i, POSITION:], dice[i], frame, log_steps, proposal)
        path[i + 1, LOG_JACOBIAN] = bounded(bounds, proposal, x)


@unfused
def _judge(here: Floats, there: Floats, uniform: float) -> float:
    """A rejection overwrites `there`. Returns the probability of acceptance."""
    old = here[LOG_PRIOR] + here[LOG_JACOBIAN] + here[LOG_LIKELIHOOD]
    new = there[LOG_PRIOR] + there[LOG_JACOBIAN] + there[LOG_LIKELIHOOD]
    log_ratio = new - old + there[_CORRECTION]
    probability = 1.0 if log_ratio > 0.0 else math.exp(log_ratio)
    accepted = uniform < probability
    if not accepted:
        for j in range(len(here)):
            there[j] = here[j]
    there[ACCEPTED] = accepted
    return probability


@unfused
def _adapt_step(log_steps: Floats, move: int, seen: float, surplus: float, floor: float) -> None:
    moved = log_steps[move] + (seen + 10) ** -0.6 * surplus
    log_steps[move] = min(max(moved, floor), 4.0 if move == WALK else 0.0)


@unfused
def _add_products(window: Floats, position: Floats, centre: Floats) -> None:
    window[0, 0] += 1.0
    for i in range(len(position)):
        gap = position[i] - centre[i]
        window[0, i + 1] += gap
        window[i + 1, 0] += gap
        for j in range(len(position)):
            window[i + 1, j + 1] += gap * (position[j] - centre[j])


@unfused
def _propose(position: Floats, dice: Floats, frame: Floats, log_steps: Floats, proposal: Floats) -> float:
    """Fill the proposal, and return its log Hastings correction. The fitted move is `student.student_step`."""
    n, move, normals = len(position), int(dice[_MOVE]), dice[NORMALS:]
    root, whiten, centre, w, offset = frame[:n], frame[n : 2 * n], frame[2 * n], frame[2 * n + 1], frame[2 * n + 2]
    step = math.exp(log_steps[move])
    if move == WALK:
        np.dot(root, normals, offset)
        for j in range(n):
            proposal[j] = position[j] + 2.38 / math.sqrt(n) * step * offset[j]
        return 0.0
    for j in range(n):
        offset[j] = position[j] - centre[j]
    np.dot(whiten, offset, w)
    before = FREEDOM - 1 + np.dot(w, w)
    scale = step * math.sqrt(before / dice[_CHI_SQUARE])
    for j in range(n):
        w[j] = math.sqrt(1 - step * step) * w[j] + scale * normals[j]
    np.dot(root, w, offset)
    for j in range(n):
        proposal[j] = centre[j] + offset[j]
    return (FREEDOM + n) / 2 * math.log((FREEDOM - 1 + np.dot(w, w)) / before)
