"""A point estimate within bounds: simulated annealing (Goffe, Ferrier and Rogers, 1994), then Nelder-Mead."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from raydsge.numerics.jit import Floats
from raydsge.samplers.mode import hessian, minimise

#: Parameters in, log-likelihood or log posterior out; -inf where the point is rejected.
Height = Callable[[Floats], float]

_COLDEST = 0.05
_SETTLED = 0.01  # A search has converged when a whole round gains less than this.
_THOROUGH = 5  # evaluations for each parameter, below which a round that gains nothing proves nothing
_ROUNDS = 6
_AT_BOUND = 0.01  # A parameter is at a bound if moving it there loses less than this.


class Effort(NamedTuple):
    """Evaluations for each parameter: of the annealing, and of each later round."""

    annealing: int
    polishing: int
    heat: float = 3.0  # the first temperature, in log points
    smooth: bool = True  # whether the height has derivatives


class Optimum(NamedTuple):
    x: Floats
    height: float
    converged: bool
    evaluations: int
    root: Floats  # of a covariance that suits the neighbourhood, in the box's coordinates


class Box(NamedTuple):
    """Coordinates in which a bound is a smooth turning point. So an estimate can reach it, and leave it again."""

    lower: Floats
    upper: Floats
    scale: Floats  # each parameter's rough size

    def parameters(self, z: Floats) -> Floats:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        low, high = np.where(below, self.lower, 0.0), np.where(above, self.upper, 0.0)
        one_sided = np.where(below, low + self.scale * z * z, high - self.scale * z * z)
        return np.where(
            below & above, low + (high - low) * np.sin(z) ** 2, np.where(below | above, one_sided, self.scale * z)
        )

    def coordinates(self, x: Floats) -> Floats:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        with np.errstate(all="ignore"):
            both = np.arcsin(np.sqrt(((x - self.lower) / (self.upper - self.lower)).clip(0, 1)))
            one_sided = np.sqrt(np.where(below, x - self.lower, self.upper - x).clip(0) / self.scale)
        return np.where(below & above, both, np.where(below | above, one_sided, x / self.scale))


def maximise(
    height: Height, box: Box, start: Floats, effort: Effort, rng: np.random.Generator, root: Floats | None = None
) -> Optimum:
    """The best point found. `root` is that of a similar problem's optimum, if there is one.

    A simplex crawls along a narrow ridge. So each round first takes quasi-Newton steps, where it can, and both work
    in coordinates that the curvature has made round.
    """
    count, size = 0, len(start)

    def cost(z: Floats) -> float:
        nonlocal count
        count += 1
        return -height(box.parameters(z))

    z, lowest, steps = _anneal(cost, box.coordinates(start), np.eye(size) / 50 if root is None else root, effort, rng)
    shape, gain = steps / math.sqrt(_COLDEST) if root is None else root, math.inf
    for number in range(_ROUNDS if math.isfinite(lowest) else 0):
        if effort.smooth and (number or root is None):
            values, vectors = np.linalg.eigh(hessian(partial(_shifted, cost, z, shape), np.zeros(size)))
            shape = shape @ vectors / np.sqrt(np.abs(values).clip(0.01))
        local = partial(_shifted, cost, z, shape)
        w = minimise(local, np.zeros(size), effort.polishing * size * 0.7) if effort.smooth else np.zeros(size)
        simplex = w + np.vstack([np.zeros(size), (0.1 if effort.smooth else 0.5) * np.eye(size)])
        budget = int(effort.polishing * size * (0.3 if effort.smooth else 1.0)) + size + 2
        options = {
            "initial_simplex": simplex,
            "maxfev": budget,
            "fatol": _SETTLED / 2,
            "xatol": math.inf,
            "adaptive": True,
        }
        with np.errstate(invalid="ignore"):
            result = optimize.minimize(local, w, method="Nelder-Mead", options=options)
        gain, z, lowest = lowest - result.fun, z + shape @ result.x, float(result.fun)
        if gain < _SETTLED:
            break
    return Optimum(box.parameters(z), -lowest, bool(gain < _SETTLED) and effort.polishing >= _THOROUGH, count, shape)


def _shifted(cost: Height, z: Floats, shape: Floats, w: Floats) -> float:
    return cost(z + shape @ w)


def _anneal(
    cost: Height, z: Floats, directions: Floats, effort: Effort, rng: np.random.Generator
) -> tuple[Floats, float, Floats]:
    """Moves along one direction at a time, each with a length that keeps about half of its moves accepted."""
    best, lowest = z, cost(z)
    value, steps = lowest, directions.T.copy()
    for temperature in np.geomspace(effort.heat, _COLDEST, effort.annealing):
        for step, length, slack in zip(
            steps, rng.uniform(-2, 2, len(z)), rng.standard_exponential(len(z)), strict=True
        ):
            trial = z + length * step
            accepted = (moved := cost(trial)) < value + temperature * slack
            if accepted:
                z, value = trial, moved
            if moved < lowest:
                best, lowest = trial, moved
            step *= min(1.2, 0.5 / np.abs(step).max()) if accepted else 1 / 1.2
    return best, lowest, steps.T


def standard_errors(height: Height, box: Box, x: Floats) -> tuple[Floats, list[str]]:
    """From the curvature, holding those at a bound there. Where one would mean nothing: NaN, and the reason."""
    top, remarks, errors = height(x), [""] * len(x), np.full(len(x), np.nan)
    room = np.minimum(x - box.lower, box.upper - x)
    for i in np.flatnonzero(np.isfinite(room)):
        side, bound = ("lower", box.lower[i]) if x[i] - box.lower[i] == room[i] else ("upper", box.upper[i])
        near = np.where(np.arange(len(x)) == i, bound + 0.01 * (x[i] - bound), x)
        far = np.where(
            np.arange(len(x)) == i,
            x[i] + math.copysign(min(box.upper[i] - box.lower[i], 4 * box.scale[i]) / 4, x[i] - bound),
            x,
        )
        if height(near) > top - _AT_BOUND:
            remarks[i] = "not identified" if abs(height(far) - top) < 1e-6 else f"at its {side} bound"
    free = np.flatnonzero([not remark for remark in remarks])
    steps = np.eye(len(x))[:, free] * np.minimum(room, np.maximum(np.abs(x), box.scale))[free]
    curvature = hessian(lambda w: -height(x + steps @ w), np.zeros(len(free)))
    diagonal = np.sqrt(curvature.diagonal().clip(1e-6))
    values, vectors = np.linalg.eigh(curvature / np.outer(diagonal, diagonal))
    flat = values < 1e-6
    variances = (vectors[:, ~flat] ** 2 / values[~flat]).sum(axis=1)
    for k, i in enumerate(free):
        # A flat direction spoils a parameter if, at the limit of what the differences resolve, it would dominate.
        if (vectors[k, flat] ** 2 / np.abs(values[flat]).clip(1e-6)).sum() > variances[k]:
            remarks[i] = "not identified"
        else:
            errors[i] = math.sqrt(variances[k]) / diagonal[k] * steps[i, k]
    return errors, remarks
