"""The second-order terms of the rule (Schmitt-Grohe and Uribe, 2004).

With z = (b[t-1], u[t]) and b[t] = G z, the second derivatives S of the variables in z solve

    S = Q + K (G' S[f, b, b] G),

where Q comes from the equations' own curvature and K is the response to a surprise in f[t+1]. Only the
block S[f, b, b] feeds back, so it is found first. The notation is otherwise that of `first_order`.
"""

import numpy as np

from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.linalg import (
    accumulate,
    multiply_into,
    norm,
    product,
    solve_in_place,
    take,
    transposed,
)
from raydsge.solvers.first_order import responses
from raydsge.solvers.refine import solve_refined


@kernel
def _solve(system: Floats, refine: bool) -> None:
    if refine:
        solve_refined(system)
    else:
        solve_in_place(system)


@kernel
def _congruence(flat: Floats, g: Floats) -> Floats:
    """G' S G for each symmetric S, where a row of `flat` holds one S."""
    count, (inner, outer) = len(flat), g.shape
    half = product(flat.reshape(count * inner, inner), g)
    flipped = np.empty((count * outer, inner))
    for row in range(count):
        for i in range(inner):
            for j in range(outer):
                flipped[row * outer + j, i] = half[row * inner + i, j]
    return product(flipped, g).reshape(count, outer * outer)


@kernel
def _sylvester(s: Floats, k: Floats, transition: Floats) -> bool:
    """Turn Q, given in s, into the S with S = Q + K (T' S T), by doubling the terms of the series."""
    term = np.empty(s.shape)
    for _ in range(60):
        multiply_into(k, _congruence(s, transition), term)
        accumulate(s, 1.0, term)
        k, transition = product(k, k), product(transition, transition)
        if norm(k) * norm(transposed(transition)) ** 2 < 1e-15:
            return norm(s) < np.inf
    return False


@kernel
def _chain_rule(first: Floats, states: Integers, x: Floats) -> Floats:
    """The derivatives of the equations' arguments, (b[t-1], y[t], f[t+1], u[t]), in z."""
    (n, nz), (nf, nb) = first.shape, x.shape
    ahead = product(x, take(first, states, 0, nz))
    slopes = np.zeros((n + nf + nz, nz))
    for j in range(nz):
        slopes[j if j < nb else n + nf + j, j] = 1.0
        for i in range(n):
            slopes[nb + i, j] = first[i, j]
        for i in range(nf):
            slopes[nb + n + i, j] = ahead[i, j]
    return slopes


@kernel
def _curvature(
    system: Floats,
    entries: Integers,
    values: Floats,
    scales: Floats,
    slopes: Floats,
    surprise: Floats,
    lead: int,
) -> None:
    """Fill the system's last columns with minus each equation's second derivatives in z and in risk.

    `surprise` is the covariance of f[t+1], whose first element is argument number `lead`.
    """
    nz, nf = slopes.shape[1], len(surprise)
    start = system.shape[1] - nz * nz - 1
    for k in range(len(values)):
        row, i, j = entries[k, 0], entries[k, 1], entries[k, 2]
        # Entries have i <= j. Adding the transpose below supplies the others, and doubles the diagonal.
        weight = -values[k] / scales[row] * (0.5 if i == j else 1.0)
        if lead <= i and j < lead + nf:
            system[row, start + nz * nz] += 2.0 * weight * surprise[i - lead, j - lead]
        source = slopes[j]
        for a in range(nz):
            factor = weight * slopes[i, a]
            if factor != 0.0:
                target = system[row, start + a * nz : start + (a + 1) * nz]
                for b in range(nz):
                    target[b] += factor * source[b]
    for row in range(len(system)):
        for a in range(nz):
            for b in range(a + 1):
                total = system[row, start + a * nz + b] + system[row, start + b * nz + a]
                system[row, start + a * nz + b] = system[row, start + b * nz + a] = total


@kernel
def solve_second_order(
    jacobian: Floats,
    scales: Floats,
    entries: Integers,
    values: Floats,
    states: Integers,
    forward: Integers,
    x: Floats,
    first: Floats,
    covariance: Floats,
    second: Floats,
    risk: Floats,
    refine: bool,
) -> bool:
    """Fill `second`, with a row for each variable's flattened matrix, and `risk`. Returns success."""
    (n, nz), (nf, nb) = first.shape, x.shape
    impact = take(first, forward, nb, nz)
    surprise = product(product(impact, covariance), transposed(impact))
    system = responses(jacobian, states, forward, x, nz * nz + 1)
    _curvature(system, entries, values, scales, _chain_rule(first, states, x), surprise, nb + n)
    _solve(system, refine)
    start, last = n + nz + nf, system.shape[1] - 1
    k = take(system, np.arange(n), n + nz, start)

    block = np.empty((nf, nb * nb))
    for i in range(nf):
        for a in range(nb):
            for b in range(nb):
                block[i, a * nb + b] = system[forward[i], start + a * nz + b]
    if not _sylvester(block, take(k, forward, 0, nf), take(first, states, 0, nb)):
        return False
    multiply_into(k, _congruence(block, take(first, states, 0, nz)), second)
    for i in range(n):
        for j in range(nz * nz):
            second[i, j] += system[i, start + j]

    # The mean of f[t+1] exceeds its value without risk by half of m: m = ghs2[f] + trace(S[f, u, u] cov).
    means = np.empty((nf, nf + 1))
    for i in range(nf):
        for j in range(nf):
            means[i, j] = (i == j) - k[forward[i], j]
        means[i, nf] = system[forward[i], last]
        for a in range(nb, nz):
            for b in range(nb, nz):
                means[i, nf] += second[forward[i], a * nz + b] * covariance[a - nb, b - nb]
    _solve(means, refine)
    for i in range(n):
        risk[i] = system[i, last] / 2
        for j in range(nf):
            risk[i] += k[i, j] * means[j, nf] / 2
    return norm(second) + norm(risk.reshape(1, n)) < np.inf
