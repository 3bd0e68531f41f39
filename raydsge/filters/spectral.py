"""The block-Toeplitz likelihood of Meyer-Gohde and Neuhoff (2015, A.6), with or without the HP filter.

The autocovariances are the inverse Fourier transform of the spectrum, (A-41) or (A-44). The spectrum is rational,
so that integral is taken in closed form, through a state space with the same spectrum. A grid of frequencies
would need ever more points as a root nears one.

A system's rows are its states, then its observables. Its columns are the lagged states, then independent shocks.
`plain.spectral` has the equations, and the twins.
"""

import math
from functools import lru_cache

import numpy as np

from raydsge.filters.plain import spectral as plain
from raydsge.filters.square_root import SquareRootFilter
from raydsge.filters.state_space import StateSpace
from raydsge.filters.stationary import is_stationary
from raydsge.numerics.jit import Floats, inlined, kernel, leaf
from raydsge.numerics.linalg import product, stationary_covariance, take, transposed
from raydsge.numerics.sums import dot

# A forecast variance is a difference of covariances. Below this share of their terms, too few of its digits are left.
_CANCELLED = 1e-6


def log_likelihood(system: Floats, data: Floats, presample: int) -> float:
    """Of data with mean zero and no gaps. NaN means a singular covariance.

    Where rounding could spoil the autocovariances, the square-root filter gives the same likelihood, more slowly.
    """
    periods, count = data.shape
    covariances, terms = _autocovariances(system, count, periods - 1)
    value = toeplitz_log_likelihood(covariances, data, presample, _CANCELLED * terms)
    return value if value == value else square_root_log_likelihood(system, data, presample)


def square_root_log_likelihood(system: Floats, data: Floats, presample: int) -> float:
    """For a system on which a quicker filter has given up. NaN means that this one has too."""
    if not np.isfinite(system).all():
        return math.nan
    with np.errstate(all="ignore"):
        return SquareRootFilter(as_state_space(system, data.shape[1])).run(data).log_likelihood(presample)


def as_state_space(system: Floats, count: int) -> StateSpace:
    return StateSpace.stationary(*np.hsplit(system, [len(system) - count]))


@lru_cache
def hp_factor(smoothing: float) -> tuple[float, float]:
    """a and b, such that the HP filter's gain is the squared modulus of sqrt(b) (1 - z)^2 / (1 + a z + b z^2)."""
    root = min(np.roots([1, -2 - 1j / math.sqrt(smoothing), 1]), key=abs)
    return float(-2 * root.real), float(abs(root) ** 2)


@kernel
def with_hp_gain(system: Floats, count: int, a: float, b: float) -> Floats:
    """The system with its `count` observables passed twice through that factor, which adds four states to each."""
    old = len(system) - count
    new, shocks, scale = old + 4 * count, system.shape[1] - old, math.sqrt(b)
    out = np.zeros((new + count, new + shocks))
    for i in range(len(system)):
        for j in range(system.shape[1]):
            out[i if i < old else i + 4 * count, j if j < old else j + 4 * count] = system[i, j]
    for section in range(2 * count):
        row, state = new + section // 2, old + 2 * section
        for j in range(out.shape[1]):
            entering = scale * out[row, j]
            out[row, j] = leaving = entering + (j == state)
            out[state, j] = -2 * entering - a * leaving + (j == state + 1)
            out[state + 1, j] = entering - b * leaving
    return out


def autocovariances(system: Floats, count: int, lags: int) -> Floats:
    """Element [j, h * count + i] is the covariance of observable i with observable j, h periods earlier."""
    covariances, terms = _autocovariances(system, count, lags)
    if np.isfinite(terms).all() or not np.isfinite(system).all():
        return covariances
    return plain.autocovariances(system, count, lags).transpose(2, 0, 1).reshape(count, -1)


@kernel
def _autocovariances(system: Floats, count: int, lags: int) -> tuple[Floats, Floats]:
    """Also returns the size of the terms in each observable's variance, or infinity if it cannot be trusted."""
    size, rows = len(system) - count, np.arange(len(system))
    gain, loading = take(system, rows, 0, size), take(system, rows, size, system.shape[1])
    noise = product(loading, transposed(loading))
    transition, shocks = take(gain, rows[:size], 0, size), take(noise, rows[:size], 0, size)
    states, flipped = stationary_covariance(transition, shocks), transposed(gain)
    terms = np.full(count, 0.0 if is_stationary(transition, shocks, states) else math.inf)
    joint, out = product(product(gain, states), flipped) + noise, np.empty((count, (lags + 1) * count))
    now, then = np.empty(len(system)), np.empty(len(system))
    for j in range(count):
        now[:] = joint[size + j]
        terms[j] += now[size + j]
        for k in range(size):
            terms[j] += gain[size + j, k] ** 2 * abs(states[k, k])
        negligible = 1e-150 * now[size + j]  # Subnormal numbers are slow.
        for h in range(lags + 1):
            for i in range(count):
                out[j, h * count + i] = now[size + i]
            then[:] = 0.0
            for k in range(size):
                weight = now[k] if abs(now[k]) > negligible else 0.0
                for i in range(len(then)):
                    then[i] += weight * flipped[k, i]
            now, then = then, now
    return out, terms


@kernel
def toeplitz_log_likelihood(covariances: Floats, data: Floats, presample: int, floors: Floats) -> float:
    """The block form of Schur's recursion. It gives NaN if an observable's forecast variance falls to its floor.

    Row j of `forward` holds the covariances of the coming values with the j-th forward residual, and likewise
    `backward` with the residual of the first period given the later ones.
    """
    periods, m = data.shape
    forward, backward, spare = covariances.copy(), covariances.copy(), covariances.copy()
    left, other = data.copy().ravel(), covariances[:, :m].copy()
    ahead, behind, total = np.empty((m, 2 * m + 1)), np.empty((m, 2 * m)), 0.0
    for t in range(periods):
        here, after, length = t * m, (t + 1) * m, (periods - t - 1) * m
        for i in range(m):
            for j in range(m):
                ahead[i, j], behind[i, j] = forward[j, i], other[i, j]
                ahead[i, m + j] = behind[j, m + i] = backward[j, after + i] if length else 0.0
            ahead[i, 2 * m] = left[here + i]
        if not (_solve_positive(ahead, floors) and _solve_positive(behind, floors)):
            return math.nan
        for j in range(m):
            if t >= presample:
                total -= (math.log(2 * math.pi * ahead[j, j]) + left[here + j] * ahead[j, 2 * m]) / 2
            _subtract(left[after:], left[after:], ahead[j, 2 * m], forward[j, m:], length)
            for k in range(m):
                _subtract(spare[j], spare[j] if k else forward[j], behind[k, m + j], backward[k, after:], length)
        for i in range(m if length else 0):
            for j in range(m):
                other[i, j] -= dot(backward[i, after : after + m], ahead[:, m + j])
        for j in range(m):
            for k in range(m):
                _subtract(backward[j, after:], backward[j, after:], ahead[k, m + j], forward[k], length)
        forward, spare = spare, forward
    return total


@leaf
def _subtract(out: Floats, source: Floats, factor: float, other: Floats, length: int) -> None:
    if out.ctypes.data == source.ctypes.data:  # The compiler vectorises only what it knows not to overlap.
        for i in range(length):
            out[i] -= factor * other[i]
    else:
        for i in range(length):
            out[i] = source[i] - factor * other[i]


@inlined
def _solve_positive(system: Floats, floors: Floats) -> bool:
    """Turn [A | B] into [. | inverse(A) B], with the pivots on the diagonal. Returns whether they exceed the floors.

    No rows are exchanged, since the choice among them would depend on the observables' units.
    """
    for k in range(len(system)):
        pivot = system[k, k]
        if not pivot > floors[k]:
            return False
        for j in range(k + 1, system.shape[1]):
            system[k, j] /= pivot
        for i in range(len(system)):
            factor = system[i, k]
            for j in range(k + 1, system.shape[1] if i != k else 0):
                system[i, j] -= factor * system[k, j]
    return True
