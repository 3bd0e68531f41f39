"""A normal distribution fitted to each particle's own shocks, by Gauss-Newton steps. `robust` draws from it.

Given a particle's state, the whitened measurement error is  r(u) = level + slope u + H[u, u]/2,  and the fit lowers

    |u|^2/2 + |r(u)|^2/2 + pull' u + u' stiffness u/2,

where the last two terms stand for the data still to come. The precision is I + stiffness + J'J, with J the Jacobian of
r before the last step. Every array has a column for each of a block's particles, so that one vector instruction serves
several. A matrix of a particle is flattened down its column.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats, inlined, kernel, leaf
from raydsge.numerics.linalg import multiply_block
from raydsge.numerics.random import log_positive
from raydsge.numerics.simd import WIDTH, add, at, fma, load, multiply, splat, store

BLOCK = 32
#: A step's length is the best of these, or zero.
LENGTHS = (1.4, 1.0, 0.8, 0.6, 0.4, 0.2, 0.07)


class Terms(NamedTuple):
    """Some rows of the quadratic system, parted by their degree in the shocks."""

    level: Floats  # (rows, the features of the state alone)
    slope: Floats  # (u * rows, 1 + x)
    hessian: Floats  # (u * rows, u)
    curvature: Floats  # (rows, the products of two shocks)


class Scratch(NamedTuple):
    errors: Floats  # (observables, BLOCK)
    jacobian: Floats  # (u * observables, BLOCK)
    bent: Floats  # the same size: H times a step
    vectors: Floats  # (3, u, BLOCK)
    sums: Floats  # (4, BLOCK)


@kernel
def scratch_for(p: int, nu: int) -> Scratch:
    tall = np.zeros((2, nu * p, BLOCK))
    return Scratch(np.zeros((p, BLOCK)), tall[0], tall[1], np.zeros((3, nu, BLOCK)), np.zeros((4, BLOCK)))


@kernel
def split(rows: Floats, nx: int, ns: int, nu: int) -> Terms:
    p, pairs = len(rows), 1 + ns + nu
    level, slope = np.zeros((p, 1 + ns + nx * (nx + 1) // 2)), np.zeros((nu * p, 1 + nx))
    hessian, curvature = np.zeros((nu * p, nu)), np.zeros((p, nu * (nu + 1) // 2))
    for i in range(p):
        for j in range(level.shape[1]):
            level[i, j] = rows[i, j if j <= ns else j + nu]
        for k in range(nu):
            first = pairs + (nx + k) * (nx + k + 1) // 2
            slope[k * p + i, 0] = rows[i, 1 + ns + k]
            for j in range(nx):
                slope[k * p + i, 1 + j] = rows[i, first + j]
            for j in range(k + 1):
                curvature[i, k * (k + 1) // 2 + j] = value = rows[i, first + nx + j]
                hessian[k * p + i, j] += value
                hessian[j * p + i, k] += value
    return Terms(level, slope, hessian, curvature)


@leaf
def fit(
    levels: Floats,
    slopes: Floats,
    hessian: Floats,
    stiffness: Floats,
    pull: Floats,
    steps: int,
    normal: Floats,
    scratch: Scratch,
) -> None:
    """Move the mean in `normal`, and fill the rest.

    Its rows are the mean; the precision's lower root, with the reciprocals of its diagonal in their places; that
    diagonal; and the log of the root's determinant.
    """
    nu, (errors, jacobian, bent, vectors, sums) = len(stiffness), scratch
    u, root, gradient, step, stiff = normal[:nu], normal[nu:], vectors[0], vectors[1], vectors[2]
    for _ in range(steps):
        _linearise(levels, slopes, hessian, u, jacobian, errors)
        multiply_block(stiffness, u, gradient, nu, nu, BLOCK)
        for k in range(nu):
            for j in range(0, BLOCK, WIDTH):
                store(gradient, k, j, add(add(load(gradient, k, j), load(pull, k, j)), load(u, k, j)))
        _factor(jacobian, errors, stiffness, gradient, root, step)
        _substitute_back(root, step)
        multiply_block(hessian, step, bent, len(hessian), nu, BLOCK)
        multiply_block(stiffness, step, stiff, nu, nu, BLOCK)
        _quartic(errors, jacobian, bent, gradient, step, stiff, sums)
        _take_step(sums, step, u)
    for j in range(0, BLOCK, WIDTH):
        store(normal, len(normal) - 1, j, splat(0.0))
    for k in range(nu):
        _invert(root[k * nu + k], root[nu * nu + k], normal[-1])


@leaf
def _invert(reciprocals: Floats, diagonal: Floats, log_determinant: Floats) -> None:
    for j in range(len(diagonal)):
        diagonal[j] = 1.0 / reciprocals[j]
        log_determinant[j] -= log_positive(reciprocals[j])


@leaf
def _pivot(squares: Floats) -> None:
    """The shock's own density adds one, and only rounding could take any of it away."""
    for j in range(len(squares)):
        squares[j] = 1.0 / math.sqrt(max(squares[j], 1.0))


@inlined
def _linearise(levels: Floats, slopes: Floats, hessian: Floats, u: Floats, jacobian: Floats, errors: Floats) -> None:
    p, nu = len(levels), len(u)
    multiply_block(hessian, u, jacobian, nu * p, nu, BLOCK)
    for i in range(p):
        for j in range(0, BLOCK, WIDTH):
            total = load(levels, i, j)
            for k in range(nu):
                slope, change = load(slopes, k * p + i, j), load(jacobian, k * p + i, j)
                total = fma(fma(splat(0.5), change, slope), load(u, k, j), total)
                store(jacobian, k * p + i, j, add(slope, change))
            store(errors, i, j, total)


@inlined
def _factor(jacobian: Floats, errors: Floats, stiffness: Floats, gradient: Floats, root: Floats, step: Floats) -> None:
    """Cholesky's factor L of the precision, and with it  step = -inverse(L) (gradient + J' r)."""
    p, nu = len(errors), len(step)
    for k in range(nu):
        for m in range(k + 1):
            for j in range(0, BLOCK, WIDTH):
                total, less = splat(at(stiffness, k, m) + (k == m)), splat(0.0)
                for i in range(p):
                    total = fma(load(jacobian, k * p + i, j), load(jacobian, m * p + i, j), total)
                for i in range(m):
                    less = fma(load(root, k * nu + i, j), load(root, m * nu + i, j), less)
                total = fma(splat(-1.0), less, total)
                store(root, k * nu + m, j, multiply(total, load(root, m * nu + m, j)) if m < k else total)
        _pivot(root[k * nu + k])
        for j in range(0, BLOCK, WIDTH):
            total = load(gradient, k, j)
            for i in range(p):
                total = fma(load(jacobian, k * p + i, j), load(errors, i, j), total)
            for m in range(k):
                total = fma(load(root, k * nu + m, j), load(step, m, j), total)
            store(step, k, j, multiply(multiply(splat(-1.0), total), load(root, k * nu + k, j)))


@inlined
def _substitute_back(root: Floats, x: Floats) -> None:
    """x = inverse(L') x"""
    nu = len(x)
    for k in range(nu - 1, -1, -1):
        for j in range(0, BLOCK, WIDTH):
            total = splat(0.0)
            for m in range(k + 1, nu):
                total = fma(load(root, m * nu + k, j), load(x, m, j), total)
            store(x, k, j, multiply(fma(splat(-1.0), total, load(x, k, j)), load(root, k * nu + k, j)))


@inlined
def _quartic(
    errors: Floats, jacobian: Floats, bent: Floats, gradient: Floats, step: Floats, stiff: Floats, sums: Floats
) -> None:
    """A step of length a adds  a sums[0] + a^2 sums[1]/2 + a^3 sums[2]/2 + a^4 sums[3]/8  to the cost."""
    p, nu = len(errors), len(step)
    for j in range(0, BLOCK, WIDTH):
        c1 = c2 = c3 = c4 = splat(0.0)
        for i in range(p):
            line = curve = splat(0.0)
            for k in range(nu):
                line = fma(load(jacobian, k * p + i, j), load(step, k, j), line)
                curve = fma(load(bent, k * p + i, j), load(step, k, j), curve)
            error = load(errors, i, j)
            c1, c2 = fma(error, line, c1), fma(line, line, fma(error, curve, c2))
            c3, c4 = fma(line, curve, c3), fma(curve, curve, c4)
        for k in range(nu):
            x = load(step, k, j)
            c1, c2 = fma(load(gradient, k, j), x, c1), fma(add(load(stiff, k, j), x), x, c2)
        store(sums, 0, j, c1)
        store(sums, 1, j, c2)
        store(sums, 2, j, c3)
        store(sums, 3, j, c4)


@inlined
def _better(best: tuple[float, float], a: float, c: tuple[float, float, float, float]) -> tuple[float, float]:
    """A length, and what it adds to the cost."""
    value = a * (c[0] + a * (c[1] + a * (c[2] + a * c[3])))
    return a if value < best[1] else best[0], value if value < best[1] else best[1]


@leaf
def _choose_lengths(c1: Floats, c2: Floats, c3: Floats, c4: Floats) -> None:
    """They replace the first coefficients."""
    for j in range(len(c1)):
        c = c1[j], c2[j] / 2, c3[j] / 2, c4[j] / 8
        best = _better(_better(_better((0.0, 0.0), LENGTHS[0], c), LENGTHS[1], c), LENGTHS[2], c)
        best = _better(_better(_better(best, LENGTHS[3], c), LENGTHS[4], c), LENGTHS[5], c)
        c1[j] = _better(best, LENGTHS[6], c)[0]


@inlined
def _take_step(sums: Floats, step: Floats, u: Floats) -> None:
    _choose_lengths(sums[0], sums[1], sums[2], sums[3])
    for k in range(len(u)):
        for j in range(0, BLOCK, WIDTH):
            store(u, k, j, fma(load(sums, 0, j), load(step, k, j), load(u, k, j)))


@leaf
def draw(normal: Floats, u: Floats) -> None:
    """Turn standard normals into draws from a fit."""
    _substitute_back(normal[len(u) :], u)
    for k in range(len(u)):
        for j in range(0, BLOCK, WIDTH):
            store(u, k, j, add(load(u, k, j), load(normal, k, j)))


@leaf
def log_density(normal: Floats, u: Floats, gaps: Floats, out: Floats, row: int) -> None:
    """Of a fit at u, without the constant that it shares with the shocks' own density."""
    nu = len(u)
    for j in range(0, BLOCK, WIDTH):
        squares = splat(0.0)
        for k in range(nu - 1, -1, -1):
            gap = fma(splat(-1.0), load(normal, k, j), load(u, k, j))
            store(gaps, k, j, gap)
            total = multiply(gap, load(normal, nu + nu * nu + k, j))
            for i in range(k + 1, nu):
                total = fma(load(normal, nu + i * nu + k, j), load(gaps, i, j), total)
            squares = fma(total, total, squares)
        store(out, row, j, fma(splat(-0.5), squares, load(normal, len(normal) - 1, j)))
