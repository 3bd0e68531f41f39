"""Complete Chebyshev polynomials on [-1, 1]^n, and rules that integrate over that box or over normal shocks."""

import itertools
import math

import numpy as np
from scipy import stats

from raydsge.numerics.jit import Floats, Integers, kernel


def exponents(size: int, degree: int) -> Integers:
    """A row for each product of total degree up to `degree`, lowest first."""
    picks = (
        pick for total in range(degree + 1) for pick in itertools.combinations_with_replacement(range(size), total)
    )
    return np.array([np.bincount(np.array(pick, dtype=np.int64), minlength=size) for pick in picks])


@kernel
def basis(points: Floats, powers: Integers) -> Floats:
    """(points, products). Outside the box it extrapolates."""
    out, table = np.ones((len(points), len(powers))), np.ones((points.shape[1], powers.max() + 2))
    for k in range(len(points)):
        for i in range(points.shape[1]):
            table[i, 1] = points[k, i]
            for n in range(2, table.shape[1]):
                table[i, n] = 2 * points[k, i] * table[i, n - 1] - table[i, n - 2]
        for j in range(len(powers)):
            value = 1.0
            for i in range(points.shape[1]):
                value *= table[i, powers[j, i]]
            out[k, j] = value
    return out


def box_nodes(size: int, count: int, width: float) -> Floats:
    """At least `count` symmetric Sobol points of equal weight, from normals cut at `width` and scaled to the box."""
    uniform = stats.qmc.Sobol(size, rng=0).random_base2(math.ceil(math.log2(count / 2)))
    half = stats.truncnorm.ppf(uniform, -width, width) / width
    return np.vstack([half, -half])


def monomial_rule(size: int, degree: int) -> tuple[Floats, Floats]:
    """For standard normals, exact to degree 3 with 2n nodes, or to degree 5 with 2n^2 + 1 (Stroud, 1971)."""
    axes = np.vstack([np.eye(size), -np.eye(size)])
    if size == 0:
        return np.zeros((1, 0)), np.ones(1)
    if degree == 3:
        return math.sqrt(size) * axes, np.full(2 * size, 1 / (2 * size))
    pairs = [a + b for a, b in itertools.combinations(axes, 2) if a @ b == 0]
    nodes = np.vstack(
        [np.zeros(size), math.sqrt(size + 2) * axes, math.sqrt(size / 2 + 1) * np.reshape(pairs, (-1, size))]
    )
    weights = np.repeat([2 * (size + 2), (4 - size) / 2, 1], [1, 2 * size, len(pairs)]) / (size + 2) ** 2
    return nodes, weights


def monte_carlo_rule(size: int, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Antithetic draws, rescaled to the exact covariance."""
    half = rng.standard_normal((max(draws // 2, size + 1), size))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))
