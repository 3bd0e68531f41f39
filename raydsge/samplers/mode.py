"""The posterior mode, and a normal approximation for a chain to start from. Never for a noisy target."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from raydsge.numerics.jit import Floats
from raydsge.samplers.target import Target

Objective = Callable[[Floats], float]

# Curvature is measured against the prior's spread, where an informative prior alone gives about one.
_FLAT = 0.02
_DIFFERENCE = 1e-6  # a gradient's step


class Mode(NamedTuple):
    parameters: Floats  # where the posterior density of the parameters themselves is highest
    log_posterior: float  # its log kernel there
    flat: list[str]  # the parameters along which it has no curvature
    centre: Floats  # the mode in the sampler's coordinates, whose density includes their Jacobian
    covariance: Floats  # the inverse Hessian there, with the prior's spread in any flat direction
    # Where each climb ended, in coordinates, and the log density there. Older checkpoints have none.
    ends: Floats = np.empty((0, 0))
    heights: Floats = np.empty(0)

    @property
    def tops(self) -> list["Peak"]:
        return [Peak(end, float(height)) for end, height in zip(self.ends, self.heights, strict=True)]


class Peak(NamedTuple):
    position: Floats
    height: float


def find_mode(target: Target, starts: Floats, rng: np.random.Generator) -> Mode:
    """Climb from each row of `starts`, in coordinates, and describe the highest peak.

    A peak on a bound lies at infinity in coordinates. The Jacobian keeps the sampler's own mode inside,
    so that one is found first, and the parameters' mode from there.
    """
    if target.noisy:
        raise ValueError("A noisy likelihood cannot be differentiated.")
    spread = np.diag(target.prior_spread)
    tops = [climb(target, start, spread, rng) for start in starts]
    centre = max(tops, key=lambda top: top.height)
    cost = _cost(target, centre.position, spread, rng, jacobian=0.0)
    peak = minimise(cost, np.zeros(target.size))
    flat = flat_names(target, hessian(cost, peak))
    parameters = target.parameters(centre.position + spread @ peak)
    ends, heights = map(np.array, zip(*tops, strict=True))
    return Mode(
        parameters, -cost(peak), flat, centre.position, covariance_at(target, centre.position, rng), ends, heights
    )


def flat_names(target: Target, curvature: Floats) -> list[str]:
    """The parameters along which a Hessian, in units of the prior's spread, has no curvature."""
    values, vectors = np.linalg.eigh(curvature)
    share = (vectors[:, values <= _FLAT] ** 2).sum(axis=1)
    return [name for name, part in zip(target.prior.names, share, strict=True) if part > 0.1 * share.max()]


def climb(target: Target, start: Floats, root: Floats, rng: np.random.Generator, budget: float = math.inf) -> Peak:
    """A local mode in coordinates. `root` guesses the covariance's, and `budget` limits the evaluations."""
    cost = _cost(target, start, root, rng)
    best = minimise(cost, np.zeros(target.size), budget)
    return Peak(start + root @ best, -cost(best))


def usual_evaluations(size: int) -> int:
    """Roughly what a climb from far away takes: ten steps for each parameter, each with a gradient."""
    return 10 * size * (size + 3)


def covariance_at(target: Target, position: Floats, rng: np.random.Generator) -> Floats:
    """The inverse Hessian, with the prior's spread in any direction that has no curvature."""
    spread = np.diag(target.prior_spread)
    return covariance_from(target, hessian(_cost(target, position, spread, rng), np.zeros(target.size)))


def covariance_from(target: Target, curvature: Floats) -> Floats:
    """The same, given the Hessian in units of the prior's spread."""
    values, vectors = np.linalg.eigh(curvature)
    root = np.diag(target.prior_spread) @ vectors / np.sqrt(np.where(values > _FLAT, values, np.maximum(-values, 1.0)))
    return root @ root.T


def _cost(target: Target, origin: Floats, root: Floats, rng: np.random.Generator, jacobian: float = 1.0) -> Objective:
    def cost(w: Floats) -> float:
        point = target.evaluate(origin + root.dot(w), rng)
        return -(point.log_prior + jacobian * point.log_jacobian + point.log_likelihood)

    return cost


def minimise(cost: Objective, start: Floats, budget: float = math.inf) -> Floats:
    """Quasi-Newton descents, with a search along the axes whenever one stalls at a rejected region."""
    best, lowest = start, cost(start)
    if not math.isfinite(lowest):
        return start

    def with_gradient(w: Floats) -> tuple[float, Floats]:
        value = cost(w)
        if not math.isfinite(value):
            return lowest + 1e3 + abs(lowest), np.zeros(len(w))
        return value, _gradient(cost, w, value)

    for _ in range(8):
        before = lowest
        options = {"maxfun": int(min(budget / (len(start) + 1), 500)), "maxcor": 40, "ftol": 1e-11, "gtol": 1e-3}
        result = optimize.minimize(with_gradient, best, jac=True, method="L-BFGS-B", options=options)
        if (value := cost(result.x)) < lowest:
            best, lowest = result.x, value
        best, lowest = _compass(cost, best, lowest)
        budget -= (result.nfev + 4) * (len(start) + 1)
        if before - lowest < 1e-3 or budget <= len(start):
            break
    return best


def _gradient(cost: Objective, w: Floats, value: float) -> Floats:
    """One-sided differences, taken away from a rejected neighbour."""
    steps = _DIFFERENCE * np.eye(len(w))
    rises = np.zeros(len(w))
    for i, ahead in enumerate(w + steps):
        if math.isfinite(moved := cost(ahead)):
            rises[i] = moved - value
        elif math.isfinite(moved := cost(w - steps[i])):
            rises[i] = value - moved
    return rises / _DIFFERENCE


def _compass(cost: Objective, w: Floats, value: float) -> tuple[Floats, float]:
    for length in (0.3, 0.03):
        for step in length * np.vstack([np.eye(len(w)), -np.eye(len(w))]):
            if (moved := cost(w + step)) < value - 1e-6:
                w, value = w + step, moved
    return w, value


def hessian(cost: Objective, w: Floats) -> Floats:
    """Central differences. A direction that meets rejected points at every step length gets zeros."""
    n, value = len(w), cost(w)
    steps, rises = np.zeros((n, n)), np.zeros(n)
    for i in range(n):
        # The step shrinks until the cost rises by little: far above rounding, and still quadratic.
        for length in 0.05 / 3.0 ** np.arange(10):
            steps[i, i] = length
            rises[i] = cost(w + steps[i]) + cost(w - steps[i]) - 2 * value
            if abs(rises[i]) < 0.01:
                break
    matrix = np.diag(rises)
    with np.errstate(invalid="ignore"):
        for i, j in combinations(range(n), 2):
            both = cost(w + steps[i] + steps[j]) + cost(w - steps[i] - steps[j]) - 2 * value
            matrix[i, j] = matrix[j, i] = (both - rises[i] - rises[j]) / 2
    lengths = steps.diagonal()
    return np.where(np.isfinite(matrix), matrix, 0.0) / np.outer(lengths, lengths)
