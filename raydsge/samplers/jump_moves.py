"""Proposals for reversible jump (Green, 1995) over the orders and partial autocorrelations of one ARMA process.

Each changes `orders` and `partials` in place. It returns the log of the reverse proposal's density over its own,
with any Jacobian, or -inf to stay. The target's density is that of the partials and of sigma itself.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats, Integers, inlined, kernel, leaf
from raydsge.timeseries.arma import MOST
from raydsge.timeseries.autoregression import extend, fill_correlations, innovation_share

#: The prior's standard deviation of a partial autocorrelation, before it is cut to (-1, 1).
PRIOR_SD = 0.5
_LOG_PRIOR_CONSTANT = -math.log(math.sqrt(2 * math.pi) * PRIOR_SD * math.erf(1 / PRIOR_SD / math.sqrt(2)))

# The factors 1 - a L - b L^2 that both polynomials may gain or lose: real roots, and complex pairs.
_REAL = np.stack([np.sin(np.linspace(-1.5, 1.5, 40)), np.zeros(40)])
_MODULI, _ANGLES = np.meshgrid([0.45, 0.65, 0.8, 0.9, 0.96], np.linspace(0.05, math.pi - 0.05, 32))
_COMPLEX = np.stack([(2 * _MODULI * np.cos(_ANGLES)).ravel(), -(_MODULI**2).ravel()])


class Moves(NamedTuple):
    """`paper` selects the one move of Meyer-Gohde and Neuhoff (2015), which the last three fields tune."""

    low_p: int
    high_p: int
    low_q: int
    high_q: int
    periods: float  # how many observations the likelihood is worth
    paper: bool = False
    decay: float = 2.0
    step: float = 0.05
    sigma_step: float = 0.05


@kernel
def workspace() -> Floats:
    return np.zeros((2 * MOST + 9, _COMPLEX.shape[1]))


@leaf
def log_prior(orders: Integers, partials: Floats) -> float:
    """Of the partials, given the orders."""
    total = (orders[0] + orders[1]) * _LOG_PRIOR_CONSTANT
    for side in range(2):
        for k in range(orders[side]):
            if not abs(partials[side, k]) < 1:
                return -math.inf
            total -= (partials[side, k] / PRIOR_SD) ** 2 / 2
    return total


@kernel
def propose(
    moves: Moves, orders: Integers, partials: Floats, sigma: float, work: Floats, rng: np.random.Generator
) -> tuple[float, float]:
    """The proposed sigma, and the correction with the ratio of the partials' priors.

    A sigma of zero stands for one that is held fixed.
    """
    before, choice = log_prior(orders, partials), rng.random()
    free_p, free_q = moves.low_p < moves.high_p, moves.low_q < moves.high_q
    if moves.paper:
        sigma, correction = _paper_move(moves, orders, partials, sigma, rng)
    elif choice < 0.25 and (free_p or free_q):
        correction = _last_lag(
            moves, orders, partials, int(rng.random() < 0.5) if free_p and free_q else int(free_q), rng
        )
    elif choice < 0.45 and free_p and free_q:
        correction = _common_factor(moves, orders, partials, 1 if choice < 0.37 else 2, work, rng)
    else:
        width = math.exp(-2 * rng.random())
        correction = 2 * width * rng.standard_normal() / math.sqrt(2 * moves.periods + 2)
        sigma, correction = sigma * math.exp(correction), correction if sigma else 0.0
        if choice < 0.6 or orders[0] + orders[1] < 2:
            _one_partial(orders, partials, 6 * width / math.sqrt(moves.periods + 30), rng)
        else:
            correction += _along_ridges(moves, orders, partials, 3.5 * width, work, rng)
    return sigma, correction + log_prior(orders, partials) - before if correction > -math.inf else -math.inf


@inlined
def _limits(moves: Moves, side: int) -> tuple[int, int]:
    return (moves.low_q, moves.high_q) if side else (moves.low_p, moves.high_p)


@inlined
def _log_normal(x: float, sd: float) -> float:
    return -((x / sd) ** 2) / 2 - math.log(math.sqrt(2 * math.pi) * sd)


@inlined
def _log_mass(centre: float, sd: float, low: float, high: float) -> float:
    return math.log((math.erf((high - centre) / sd / math.sqrt(2)) - math.erf((low - centre) / sd / math.sqrt(2))) / 2)


@kernel
def _truncated(centre: float, sd: float, low: float, high: float, rng: np.random.Generator) -> float:
    while True:
        draw = centre + sd * rng.standard_normal()
        if low < draw < high:
            return draw


@inlined
def _laplace_mass(centre: int, low: int, high: int, ratio: float) -> float:
    return (1 + ratio - ratio ** (centre - low + 1) - ratio ** (high - centre + 1)) / (1 - ratio)


@kernel
def _paper_move(
    moves: Moves, orders: Integers, partials: Floats, sigma: float, rng: np.random.Generator
) -> tuple[float, float]:
    """Both orders take a discrete Laplace step, and every parameter a truncated normal one; new ones from zero."""
    moved = _truncated(sigma, moves.sigma_step, 0.0, math.inf, rng) if sigma else 0.0
    ratio = math.exp(-moves.decay)
    correction = _log_mass(sigma, moves.sigma_step, 0.0, math.inf) - _log_mass(moved, moves.sigma_step, 0.0, math.inf)
    for side in range(2):
        (low, high), old = _limits(moves, side), orders[side]
        new, left = low, rng.random() * _laplace_mass(old, low, high, ratio) - ratio ** (old - low)
        while left > 0 and new < high:
            new += 1
            left -= ratio ** abs(new - old)
        correction += math.log(_laplace_mass(old, low, high, ratio) / _laplace_mass(new, low, high, ratio))
        for k in range(max(old, new)):
            before = partials[side, k]
            after = partials[side, k] = _truncated(before, moves.step, -1.0, 1.0, rng) if k < new else 0.0
            if k < old:
                correction += _log_normal(after - before, moves.step) - _log_mass(after, moves.step, -1.0, 1.0)
            if k < new:
                correction -= _log_normal(after - before, moves.step) - _log_mass(before, moves.step, -1.0, 1.0)
        orders[side] = new
    return moved, correction


@kernel
def _last_lag(moves: Moves, orders: Integers, partials: Floats, side: int, rng: np.random.Generator) -> float:
    """The birth or death of one last partial. The others stay."""
    (low, high), order, birth = _limits(moves, side), orders[side], rng.random() < 0.5
    if order == (high if birth else low):
        return -math.inf
    narrow, wide = 1.3 / math.sqrt(moves.periods + 10), 0.4
    value = rng.standard_normal() * (narrow if rng.random() < 0.8 else wide) if birth else partials[side, order - 1]
    density = math.log(0.8 * math.exp(_log_normal(value, narrow)) + 0.2 * math.exp(_log_normal(value, wide)))
    partials[side, order if birth else order - 1] = value if birth else 0.0
    orders[side] += 1 if birth else -1
    return -density if birth else density


@kernel
def _one_partial(orders: Integers, partials: Floats, sd: float, rng: np.random.Generator) -> None:
    if orders[0] + orders[1]:
        k = int(rng.random() * (orders[0] + orders[1]))
        side = int(k >= orders[0])
        partials[side, k - side * orders[0]] += sd * rng.standard_normal()


@leaf
def _log_volume(orders: Integers, partials: Floats) -> float:
    """The log Jacobian of the map from the partials to the coefficients (Monahan, 1984)."""
    product = 1.0
    for side in range(2):
        for k in range(1, orders[side]):
            product *= (1 - partials[side, k] ** 2) ** (k // 2) * (1 - partials[side, k] * (k % 2))
    return math.log(product)


@leaf
def _to_polynomials(orders: Integers, partials: Floats, out: Floats) -> None:
    """Row `side` gets 1, then minus the coefficients, then two zeros."""
    for side in range(2):
        row = out[side, 1:]
        for k in range(orders[side]):
            row[k] = partials[side, k]
            extend(row, k)
        for k in range(orders[side]):
            row[k] = -row[k]
        out[side, 0], row[orders[side]], row[orders[side] + 1] = 1.0, 0.0, 0.0


@leaf
def _to_partials(orders: Integers, polynomials: Floats, partials: Floats) -> bool:
    """Returns whether both polynomials have their roots outside the unit circle."""
    for side in range(2):
        for k in range(partials.shape[1]):
            partials[side, k] = -polynomials[side, k + 1] if k < orders[side] else 0.0
        if innovation_share(partials[side, : orders[side]]) == 0.0:
            return False
    return True


@kernel
def _common_factor(
    moves: Moves, orders: Integers, partials: Floats, degree: int, work: Floats, rng: np.random.Generator
) -> float:
    """Both polynomials gain, or lose, nearly the same factor, which hardly changes the process.

    A birth multiplies by a factor from the grid, and adds small remainders to the new last coefficients. A death
    prefers the factors that leave small remainders. In the coefficients the map has a Jacobian of one.
    """
    factors, birth = _REAL if degree == 1 else _COMPLEX, rng.random() < 0.5
    count, sd = factors.shape[1], 1.0 / math.sqrt(moves.periods + 30)
    for side in range(2):
        low, high = _limits(moves, side)
        if not low <= orders[side] + (degree if birth else -degree) <= high:
            return -math.inf
    volume, weights = _log_volume(orders, partials), work[2]
    _to_polynomials(orders, partials, work)
    if birth:
        chosen = int(rng.random() * count)
        for side in range(2):
            for k in range(orders[side] + degree, 0, -1):
                work[side, k] -= factors[0, chosen] * work[side, k - 1] + factors[1, chosen] * work[
                    side, max(k - 2, 0)
                ] * (k > 1)
                work[side, k] += sd * rng.standard_normal() if k > orders[side] else 0.0
            orders[side] += degree
        if not _to_partials(orders, work, partials):
            return -math.inf
    total = _weigh_factors(orders, factors, degree, sd, work)
    if not total > 0.0:
        return -math.inf
    if not birth:
        chosen, left = 0, rng.random() * total - weights[0]
        while left > 0 and chosen < count - 1:
            chosen += 1
            left -= weights[chosen]
        for side in range(2):
            orders[side] -= degree
            for k in range(1, orders[side] + 1):
                work[side, k] += factors[0, chosen] * work[side, k - 1] + factors[1, chosen] * work[
                    side, max(k - 2, 0)
                ] * (k > 1)
        if not _to_partials(orders, work, partials):
            return -math.inf
    # The chosen factor's weight cancels between the two directions.
    density = math.log(total / count) + 2 * degree * _log_normal(0.0, sd)
    return volume - _log_volume(orders, partials) + (-density if birth else density)


@leaf
def _weigh_factors(orders: Integers, factors: Floats, degree: int, sd: float, work: Floats) -> float:
    """Row 2 of `work` gets the normal kernel of each factor's remainders. Returns their sum."""
    count, weights, last, former = factors.shape[1], work[2], work[3], work[4]
    for g in range(count):
        weights[g] = 0.0
    for side in range(2):
        for g in range(count):
            last[g], former[g] = 1.0, 0.0
        for k in range(1, orders[side] + 1):
            coefficient, is_remainder = work[side, k], k > orders[side] - degree
            for g in range(count):
                value = coefficient + factors[0, g] * last[g] + factors[1, g] * former[g]
                weights[g] += value * value if is_remainder else 0.0
                former[g], last[g] = last[g], 0.0 if is_remainder else value
    total = 0.0
    for g in range(count):
        weights[g] = math.exp(-weights[g] / (2 * sd * sd)) if weights[g] < 80 * sd * sd else 0.0
        total += weights[g]
    return total


@kernel
def _along_ridges(
    moves: Moves, orders: Integers, partials: Floats, length: float, work: Floats, rng: np.random.Generator
) -> float:
    """A random walk in the coefficients, shaped by the Fisher information at its start.

    Roots that nearly cancel make ridges, which are straight in the coefficients and curved in the partials.
    """
    p, n, step, root = orders[0], orders[0] + orders[1], work[2], work[9:]
    sd, correction = length / math.sqrt(n), _log_volume(orders, partials)
    _to_polynomials(orders, partials, work)
    correction -= _information_root(orders, moves.periods, work)
    for i in range(n - 1, -1, -1):
        noise = rng.standard_normal()
        correction += noise * noise / 2
        step[i] = sd * noise
        for j in range(i + 1, n):
            step[i] -= root[j, i] * step[j]
        step[i] /= root[i, i]
        work[int(i >= p), 1 + i - p * (i >= p)] += step[i]
    if not _to_partials(orders, work, partials):
        return -math.inf
    correction += _information_root(orders, moves.periods, work) - _log_volume(orders, partials)
    for i in range(n):
        back = 0.0
        for j in range(i, n):
            back += root[j, i] * step[j]
        correction -= (back / sd) ** 2 / 2
    return correction if correction < math.inf else -math.inf


@leaf
def _information_root(orders: Integers, periods: float, work: Floats) -> float:
    """Leave its Cholesky factor from row 9 of `work` on, and return the log determinant of that, or NaN.

    With w an autoregression in the product of the two polynomials, each score is the other polynomial times w.
    """
    p, n, product, correlations, mixed, root = orders[0], orders[0] + orders[1], work[3], work[4], work[5], work[9:]
    for k in range(n + 1):
        product[k] = 0.0
    for a in range(p + 1):
        for b in range(orders[1] + 1):
            product[a + b] -= work[0, a] * work[1, b]
    share = innovation_share(product[1 : n + 1])
    fill_correlations(product[1 : n + 1], correlations[: n + 1])
    determinant = 1.0
    for i in range(n):
        side, lag = int(i < p), i - p * (i >= p)
        for k in range(n):
            mixed[k] = 0.0
            for a in range(orders[side] + 1):
                mixed[k] += work[side, a] * correlations[abs(lag + a - k)]
        for j in range(i + 1):
            other, total = int(j < p), 0.0
            for b in range(orders[other] + 1):
                total += work[other, b] * mixed[j - p * (j >= p) + b]
            total = total * periods / share * (1 if side == other else -1) + (i == j) / PRIOR_SD**2
            for k in range(j):
                total -= root[i, k] * root[j, k]
            root[i, j] = math.sqrt(total) if i == j else total / root[j, j]
        determinant *= root[i, i]
    return math.log(determinant)
