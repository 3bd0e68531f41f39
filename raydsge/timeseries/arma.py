"""ARMA processes in partial autocorrelations, and their exact Gaussian likelihood.

    y[t] = ar[1] y[t-1] + ... + e[t] + ma[1] e[t-1] + ...

`partials` has two rows: those of the AR polynomial, and the inverse ones of the MA polynomial, which give -ma
(Monahan, 1984). Values between -1 and 1 make the process stationary and invertible. Those past an order are zero.
"""

import math

import numpy as np
from scipy import linalg, optimize, signal

from raydsge.numerics.jit import Floats, Integers, kernel, leaf
from raydsge.numerics.sums import dot
from raydsge.timeseries.autoregression import extend, fill_correlations, yule_walker

#: The highest order, and so the length of a row of partials.
MOST = 20
# Schur's recursion magnifies rounding by about `_condition`. Beyond this it could cost a log-likelihood 1e-4.
_ILL_CONDITIONED = 1e6


@kernel
def coefficients(partials: Floats) -> Floats:
    """For any array whose last two axes are (2, lags): the AR coefficients, and the MA ones."""
    out = partials.copy()
    rows = out.reshape(-1, out.shape[-1])
    for i in range(len(rows)):
        for k in range(rows.shape[1]):
            extend(rows[i], k)
        for k in range(rows.shape[1] if i % 2 else 0):
            rows[i, k] = 0.0 - rows[i, k]
    return out


def polynomials(partials: Floats) -> tuple[Floats, Floats]:
    """The MA and the AR lag polynomial, as `scipy.signal.lfilter` takes them."""
    ar, ma = coefficients(np.ascontiguousarray(partials))
    return np.append(1.0, ma), np.append(1.0, -ar)


@kernel
def workspace(periods: int) -> Floats:
    return np.zeros((MOST + 3, periods + 3 * MOST + 2))


@leaf
def fill_autocovariances(orders: Integers, partials: Floats, lags: int, work: Floats) -> None:
    """For unit innovations. The first three rows of `work` get them, the AR coefficients, and those of -ma."""
    p, q = orders[0], orders[1]
    out, ar, ma, pure = work[0], work[1], work[2], work[3]
    variance = 1.0
    for k in range(p):
        ar[k] = partials[0, k]
        variance /= 1 - ar[k] * ar[k]
    fill_correlations(ar[:p], pure[: lags + q + 1])
    for k in range(q):
        ma[k] = partials[1, k]
        extend(ma, k)
    for h in range(lags + 1):
        out[h] = 0.0
    for gap in range(q + 1):
        weight = -ma[gap - 1] if gap else 1.0
        for k in range(q - gap):
            weight += ma[k] * ma[k + gap]
        weight *= variance if gap else variance / 2
        for h in range(lags + 1):
            out[h] += weight * (pure[h + gap] + pure[abs(h - gap)])


def autocovariances(orders: Integers, partials: Floats, lags: int) -> Floats:
    work = workspace(lags)
    fill_autocovariances(orders, partials, lags, work)
    return work[0, : lags + 1]


@leaf
def innovations(orders: Integers, partials: Floats, y: Floats, work: Floats) -> tuple[float, float]:
    """The log determinant of the covariance matrix, and the quadratic form, for unit innovations."""
    if _condition(orders, partials, len(y)) < _ILL_CONDITIONED:
        return _by_schur(orders, partials, y, work)
    return _by_least_squares(orders, partials, y, work)


@leaf
def _condition(orders: Integers, partials: Floats, periods: int) -> float:
    """The variance of the AR part, times that of the MA part's inverse over a sample of this length."""
    total = 1.0
    for k in range(orders[0]):
        total /= 1 - partials[0, k] ** 2
    for k in range(orders[1]):
        total /= max(1 - partials[1, k] ** 2, 1 / periods)
    return total


@leaf
def _by_schur(orders: Integers, partials: Floats, y: Floats, work: Floats) -> tuple[float, float]:
    """The Kalman filter in its fast form, which is Schur's recursion.

    It carries the covariances of the next few values with the forward and with the backward residual, and no matrix.
    """
    p, size = orders[0], max(orders[0], orders[1], 1)
    fill_autocovariances(orders, partials, size, work)
    ar, forward, backward, ahead, variance = work[1], work[4], work[5], work[6], work[0, 0]
    for i in range(size):
        forward[i] = backward[i] = work[0, i + 1]
        ahead[i] = 0.0
    logs, product, squares, settled, precision = 0.0, 1.0, 0.0, False, 1 / variance
    for t in range(len(y)):
        surprise, tail = y[t] - ahead[t], 0.0
        squares += surprise * surprise * precision
        product *= variance
        for j in range(p):
            tail += ar[j] * ahead[np.uint64(t + size - 1 - j)]
        ahead[t + size] = tail
        for i in range(size):
            ahead[np.uint64(t + 1 + i)] += forward[i] * (surprise * precision)
        if not settled:
            reflection, tail, left = backward[t] * precision, 0.0, 0.0
            for j in range(p):
                tail += ar[j] * backward[np.uint64(t + size - 1 - j)]
            backward[t + size] = tail
            for i in range(size):
                a, b = forward[i], backward[np.uint64(t + 1 + i)]
                forward[i], backward[np.uint64(t + 1 + i)] = a - reflection * b, b - reflection * a
                left += abs(b - reflection * a)
            variance *= 1 - reflection * reflection
            if not variance > 0.5:  # It cannot fall below one, so rounding has taken over.
                return math.inf, math.inf
            precision, settled = 1 / variance, left < 1e-7
        if product > 1e100:
            logs, product = logs + math.log(product), 1.0
    return logs + math.log(product), squares


@leaf
def _by_least_squares(orders: Integers, partials: Floats, y: Floats, work: Floats) -> tuple[float, float]:
    """Slower, but it forms no covariance, and so loses half as many digits. `plain` has the equations."""
    p, q = orders[0], orders[1]
    length, ma, backward = len(y) + q, work[MOST + 1], work[MOST + 2]
    for k in range(q):
        ma[k] = partials[1, k]
        extend(ma, k)
    log_determinant, squares = 0.0, 0.0
    for k in range(p):
        log_determinant -= min(k + 1, length) * math.log((1 - partials[0, k]) * (1 + partials[0, k]))
    for column in range(q + 1):  # Those of Z, then e.
        x = work[column, :length]
        for t in range(q):
            x[t] = backward[t] = t == column
        for t in range(q, length):
            value = y[t - q] if column == q else 0.0
            for j in range(q - 1, -1, -1):
                value += ma[j] * x[np.uint64(t - 1 - j)]
            x[t] = backward[t] = value
        for k in range(min(p, length)):  # A lattice filter: each stage takes one more lag out of the later values.
            partial, later = partials[0, k], x[k + 1 :]
            for t in range(len(later)):
                later[t], backward[t] = later[t] - partial * backward[t], backward[t] - partial * later[t]
        share = 1.0
        for k in range(p - 1, -1, -1):
            share *= (1 - partials[0, k]) * (1 + partials[0, k])
            if k < length:
                x[k] *= math.sqrt(share)
        for earlier in range(column):  # Modified Gram-Schmidt.
            unit = work[earlier, :length]
            overlap = dot(x, unit)
            for t in range(length):
                x[t] -= overlap * unit[t]
        squares = dot(x, x)
        if column < q:
            log_determinant += math.log(squares)
            scale = 1 / math.sqrt(squares)
            for t in range(length):
                x[t] *= scale
    return (log_determinant, squares) if abs(log_determinant) + squares < math.inf else (math.inf, math.inf)


@leaf
def gaussian(periods: int, sigma: float, log_determinant: float, squares: float) -> float:
    return -(periods * math.log(2 * math.pi * sigma * sigma) + log_determinant + squares / (sigma * sigma)) / 2


def simulate(orders: Integers, partials: Floats, periods: int, rng: np.random.Generator) -> Floats:
    """A sample from the stationary distribution, with unit innovations."""
    values, vectors = np.linalg.eigh(linalg.toeplitz(autocovariances(orders, partials, periods - 1)))
    return vectors @ (np.sqrt(values.clip(0)) * (rng.standard_normal(periods) @ vectors))


def flip_roots(ma: Floats, rng: np.random.Generator) -> Floats:
    """A polynomial drawn evenly from the real ones with the same autocovariances (Lippi and Reichlin, 1994)."""
    flipped = np.ones(1)
    for root in np.roots(np.trim_zeros(ma, "b")):
        if root.imag >= 0:
            factor = [1.0, -2 * root.real, abs(root) ** 2] if root.imag else [1.0, -root.real]
            flipped = np.convolve(flipped, factor[::-1] if rng.random() < 0.5 else factor)
    return np.pad(flipped, (0, len(ma) - len(flipped)))


def responses(ma: Floats, ar: Floats, periods: int) -> Floats:
    return signal.lfilter(ma, ar, signal.unit_impulse(periods))


def maximum_likelihoods(y: Floats, max_p: int, max_q: int) -> Floats:
    """The highest log-likelihood for each order. Each search starts from the two orders just below it."""
    best, work = np.empty((max_p + 1, max_q + 1)), workspace(len(y))
    unit = yule_walker(y, max(max_p, 1))[1]  # The search stops by a share of the cost, which depends on the units.
    found: dict[tuple[int, int], Floats] = {}
    for p, q in np.ndindex(best.shape):
        starts = [np.insert(found[p - 1, q], p - 1, 0.0)] if p else []
        starts += [np.append(found[p, q - 1], 0.0)] if q else []
        arguments, options = (np.array([p, q]), y / unit, work), {"ftol": 1e-7, "maxiter": 200}
        results = [optimize.minimize(_cost, z, arguments, "L-BFGS-B", True, options=options) for z in starts]
        found[p, q] = min(results, key=lambda result: result.fun).x if results else np.zeros(0)
        best[p, q] = -_cost(found[p, q], *arguments)[0]
    return best - len(y) * math.log(unit)


@kernel
def _cost(z: Floats, orders: Integers, y: Floats, work: Floats) -> tuple[float, Floats]:
    """Minus the log-likelihood at the best variance, and its gradient. The partials are tanh(z)."""
    partials, gradient, base = np.zeros((2, MOST)), np.zeros(len(z)), 0.0
    for moved in range(-1, len(z)):
        for i in range(len(z)):
            side = int(i >= orders[0])
            partials[side, i - side * orders[0]] = 0.9999 * math.tanh(z[i] + 1e-5 * (i == moved))
        log_determinant, squares = innovations(orders, partials, y, work)
        value = -gaussian(len(y), math.sqrt(squares / len(y)), log_determinant, squares)
        if moved < 0:
            base = value if value < math.inf else 1e10
        elif value < math.inf and base < 1e10:
            gradient[moved] = (value - base) / 1e-5
    return base, gradient
