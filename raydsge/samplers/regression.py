"""A polynomial that stands in for a log-likelihood, fitted by weighted least squares.

Each parameter enters as itself or as the sampler's coordinate, whichever fits better. It is standardised, and levels
off far from the posterior. The terms are all products of up to two of these, and the most useful products of three.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.errors import Verdict
from raydsge.numerics.jit import Floats, Integers, kernel, leaf
from raydsge.samplers.student import regular_covariance
from raydsge.samplers.target import LOG_JACOBIAN, LOG_LIKELIHOOD, LOG_PRIOR, Target

_REACH = 8.0  # standard deviations, at which a regressor levels off
_FADING = 4.0  # log points below the posterior's bulk, over which a point's weight falls by 1/e
_DEPTH = 20.0  # log points below the bulk. A lower point counts as being that low.
_FALL = 0.25  # log points for each unit of squared distance beyond the bulk's edge, where a polynomial may rise again
_RIDGE = 1.0
_PASSES = 8  # each adds a product of three for each parameter


class Regression(NamedTuple):
    """It has a ceiling, so it gives a proper posterior."""

    bounds: Floats  # of each parameter that enters as its coordinate; infinite for the others
    centre: Floats
    spread: Floats
    whiten: Floats  # takes the standardised parameters to a vector with no correlations in the bulk
    terms: Integers  # a row of three factors for each: 0 is the constant, and i + 1 is parameter i
    coefficients: Floats
    ceiling: float

    def likelihood(self, x: Floats, rng: np.random.Generator) -> tuple[float, Verdict]:
        return _fitted(x, *self), Verdict.OK


@kernel
def _fitted(
    x: Floats,
    bounds: Floats,
    centre: Floats,
    spread: Floats,
    whiten: Floats,
    terms: Integers,
    coefficients: Floats,
    ceiling: float,
) -> float:
    """`factors`, `products` and `fall` are its plain twin."""
    w, u, total, square = np.empty(len(x)), np.ones(len(x) + 1), 0.0, 0.0
    for i in range(len(x)):
        z, lower, upper, whitened = x[i], bounds[i, 0], bounds[i, 1], 0.0
        if lower > -math.inf or upper < math.inf:
            z = math.log((z - lower if lower > -math.inf else 1.0) / (upper - z if upper < math.inf else 1.0))
        w[i] = (z - centre[i]) / spread[i]
        u[i + 1] = _REACH * math.tanh(w[i] / _REACH)
        for j in range(i + 1):
            whitened += whiten[i, j] * w[j]
        square += whitened * whitened
    for k in range(len(terms)):
        total += coefficients[k] * u[terms[k, 0]] * u[terms[k, 1]] * u[terms[k, 2]]
    return min(total, ceiling) - _FALL * max(square - _edge(len(x)), 0.0) if square < math.inf else -math.inf


@leaf
def _edge(size: int) -> float:
    """Of the bulk, as a squared whitened distance. Under 1% of a normal distribution lies beyond."""
    return size + 3 * math.sqrt(2 * size) + 2


def fall(whitened: Floats) -> Floats:
    return _FALL * np.maximum((whitened**2).sum(axis=1) - _edge(whitened.shape[1]), 0.0)


def factors(standard: Floats) -> Floats:
    return np.column_stack([np.ones(len(standard)), _REACH * np.tanh(standard / _REACH)])


def products(u: Floats, terms: Integers) -> Floats:
    return u[:, terms[:, 0]] * u[:, terms[:, 1]] * u[:, terms[:, 2]]


def quadratic_terms(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def regress(target: Target, position: Floats, point: Floats) -> Regression:
    """`point` has the logs at each row of `position`. Rejected points are left out.

    An unlikely point counts little, unless the fit takes it for a likely one.
    """
    kept = np.isfinite(point).all(axis=1)
    position, point = position[kept], point[kept]
    heights, level = point.sum(axis=1), float(np.median(point[:, LOG_LIKELIHOOD]))
    bulk = np.quantile(heights, 0.3)
    lowest = bulk - _DEPTH - point[:, LOG_PRIOR] - point[:, LOG_JACOBIAN]
    logs, depth = np.maximum(point[:, LOG_LIKELIHOOD], lowest) - level, (heights - bulk).clip(-_DEPTH)
    is_natural = _enter_as_themselves(target, position, logs, depth)
    standard, centre, spread = _standardised(np.where(is_natural, target.parameters(position), position), depth)
    whiten = np.linalg.inv(np.linalg.cholesky(regular_covariance(standard[depth >= 0], np.ones(target.size))))
    terms, coefficients = _cubic(factors(standard), logs + fall(standard @ whiten.T), depth)
    coefficients[0] += level
    bounds = np.where(is_natural[:, np.newaxis], [-math.inf, math.inf], target.bounds)
    return Regression(bounds, centre, spread, whiten, terms, coefficients, float(point[:, LOG_LIKELIHOOD].max()) + 1.0)


def _standardised(values: Floats, depth: Floats) -> tuple[Floats, Floats, Floats]:
    """With the bulk's centre and spread."""
    centre, spread = values[depth >= 0].mean(axis=0), values[depth >= 0].std(axis=0) + 1e-300
    return (values - centre) / spread, centre, spread


def _terms(size: int) -> tuple[Integers, Integers]:
    """A quadratic's, and the products of three."""
    every = np.array(list(combinations_with_replacement(range(size + 1), 3)))
    return every[: quadratic_terms(size)], every[quadratic_terms(size) :]


def _enter_as_themselves(target: Target, position: Floats, logs: Floats, depth: Floats) -> np.ndarray:
    """For each parameter in turn, whether a quadratic fits better in it than in its coordinate."""
    u, natural = (factors(_standardised(values, depth)[0]) for values in (position, target.parameters(position)))
    terms, weights, is_natural = _terms(target.size)[0], _weights(depth), np.zeros(target.size, bool)

    def error(u: Floats) -> float:
        return float(np.linalg.norm(weights * _solve(products(u, terms), logs, weights)[1]))

    least = error(u)
    for i in np.flatnonzero(np.isfinite(target.bounds).any(axis=1)):
        other = np.where(np.arange(target.size + 1) == i + 1, natural, u)
        if (found := error(other)) < least:
            u, least, is_natural[i] = other, found, True
    return is_natural


def _cubic(u: Floats, logs: Floats, depth: Floats) -> tuple[Integers, Floats]:
    """The terms and their coefficients. There are at least three points for each."""
    size = u.shape[1] - 1
    terms, cubes = _terms(size)
    coefficients, residuals = _solve(products(u, terms), logs, _weights(depth))
    for _ in range(_PASSES):
        weights = _weights(depth + np.maximum(-residuals, 0.0))
        best = _most_useful(u, cubes, residuals, weights)[: np.clip(len(u) // 3 - len(terms), 0, size)]
        terms, cubes = np.vstack([terms, cubes[best]]), np.delete(cubes, best, axis=0)
        coefficients, residuals = _solve(products(u, terms), logs, weights)
    return terms, coefficients


def _weights(depth: Floats) -> Floats:
    return np.exp(np.minimum(depth, 0.0) / _FADING)


def _solve(design: Floats, logs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The coefficients and the residuals."""
    weighted = design * weights[:, np.newaxis]
    squares = weighted.T @ weighted + _RIDGE * np.eye(design.shape[1])
    coefficients = linalg.cho_solve(linalg.cho_factor(squares), weighted.T @ (weights * logs))
    return coefficients, logs - design @ coefficients


def _most_useful(u: Floats, terms: Integers, residuals: Floats, weights: Floats) -> Integers:
    """The terms' numbers, by how much of the residuals each would explain alone."""

    def moments(values: Floats, scale: Floats) -> Floats:
        return np.stack([(values.T * (scale * column)) @ values for column in values.T])[tuple(terms.T)]

    return np.argsort(-(moments(u, weights**2 * residuals) ** 2) / (moments(u**2, weights**2) + _RIDGE))
