"""The pruned second-order rule and the data, in the form that the particle filters take.

A particle's state is s = (x, c): the first-order states x, then the second-order parts c of those states
that have any. With independent standard normal shocks u, v = (s, u) and z = (x, u), each of

    the next state  and  the prediction of the observables

is a constant, plus a linear function of v, plus a quadratic form in z. The prediction and the data are
both whitened by the measurement errors, so their difference is standard normal.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from raydsge.filters.observations import Observations
from raydsge.filters.stationary import start_root
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.sums import dot
from raydsge.solvers.rule import Rule


class Quadratic(NamedTuple):
    """Coefficients apply to the features (1, v, z[i] * z[j] for j <= i), in that order."""

    factors: Integers  # (features, 2): each feature is the product of these two elements of (1, v)
    start: Floats  # (x, x): x starts at start @ (standard normals), and c at zero
    linear: Floats  # (x, 1 + v): the next x
    curved: Floats  # (c, features): the next c
    observed: Floats  # (patterns, observables, features), with zero rows for those missing
    pattern: Integers  # (periods,): which observables are present
    targets: Floats  # (periods, observables): the whitened data
    constants: Floats  # (periods,): the log of the measurement density's constant

    def head(self, periods: int) -> "Quadratic":
        return self._replace(
            pattern=self.pattern[:periods], targets=self.targets[:periods], constants=self.constants[:periods]
        )


def _standardised(rule: Rule, observed: Integers) -> tuple[Floats, Floats, Floats, Floats, Integers]:
    """For the states and the observables: the terms of each order; then the root of x's covariance; and who has a c."""
    nb, nu = len(rule.states), len(rule.shock_root)
    nz, rows = nb + nu, np.concatenate([rule.states, observed])
    standardise = np.eye(nz)
    standardise[nb:, nb:] = rule.shock_root
    first = rule.first[rows] @ standardise
    transition, loading = np.ascontiguousarray(first[:nb, :nb]), first[:nb, nb:]
    start = start_root(transition, loading)
    risk: Floats
    pairs: Floats
    if rule.second is None or rule.risk is None:
        risk, pairs = np.zeros(len(rows)), np.zeros((len(rows), nz * (nz + 1) // 2))
    else:
        risk, pairs = rule.risk[rows], _pack(standardise.T @ rule.second[rows] @ standardise)
    return first, risk, pairs, start, _curved_states(transition, start, risk, pairs, nu)


def state_size(rule: Rule) -> int:
    """How many numbers a particle's state s has."""
    return len(rule.states) + len(_standardised(rule, rule.states[:0])[-1])


def split_particles(rule: Rule, particles: Floats) -> tuple[Floats, Floats]:
    """From rows that begin with s: x, and c for every state."""
    nb, curved = len(rule.states), _standardised(rule, rule.states[:0])[-1]
    second = np.zeros((len(particles), nb))
    second[:, curved] = particles[:, nb : nb + len(curved)]
    return particles[:, :nb], second


def quadratic_system(rule: Rule, observed: Integers, errors: Floats, data: Observations) -> Quadratic | None:
    """None if the measurement errors of the observables in some period have a singular covariance."""
    nb, nu = len(rule.states), len(rule.shock_root)
    first, risk, pairs, start, curved = _standardised(rule, observed)
    terms = np.hstack([risk[:, None], first[:, :nb], first[:, curved], first[:, nb:], pairs])
    nv = nb + nu + len(curved)
    linear, second = terms[:nb, : 1 + nv].copy(), terms[curved]
    linear[:, 0] = linear[:, 1 + nb : 1 + nv - nu] = 0.0
    second[:, 1 : 1 + nb] = second[:, 1 + nv - nu : 1 + nv] = 0.0

    present, pattern = data.patterns
    whiten, constants = np.zeros((len(present), *errors.shape)), np.zeros(len(present))
    for i, mask in enumerate(present):
        if not _whiten(errors, mask, whiten[i], constants[i:]):
            return None
    targets = _whiten_data(data.values, rule.steady[observed], whiten, pattern)
    factors = _factors(nb, len(curved), nu)
    return Quadratic(factors, start, linear, second, whiten @ terms[nb:], pattern, targets, constants[pattern])


@kernel
def _pack(second: Floats) -> Floats:
    """The coefficients of z' S z / 2 on the products z[i] * z[j], for each matrix S."""
    count, nz, _ = second.shape
    pairs = np.empty((count, nz * (nz + 1) // 2))
    for row in range(count):
        for i in range(nz):
            for j in range(i + 1):
                pairs[row, i * (i + 1) // 2 + j] = second[row, i, j] * (0.5 if i == j else 1.0)
    return pairs


@kernel
def _curved_states(transition: Floats, start: Floats, risk: Floats, pairs: Floats, nu: int) -> Integers:
    """The states whose second-order part is more than rounding error. Most shock processes have none."""
    nb = len(transition)
    sd, size = np.ones(nb + nu), np.empty(nb)
    for i in range(nb):
        sd[i] = math.sqrt(dot(start[i], start[i]))
    for row in range(nb):
        size[row] = abs(risk[row])
        for i in range(nb + nu):
            for j in range(i + 1):
                size[row] += abs(pairs[row, i * (i + 1) // 2 + j]) * sd[i] * sd[j]
    for _ in range(nb):
        for i in range(nb):
            for j in range(nb):
                if j != i and size[i] <= 1e-13 * sd[i]:
                    size[i] = max(size[i], abs(transition[i, j]) * size[j])
    curved, count = np.empty(nb, dtype=np.int64), 0
    for i in range(nb):
        curved[count] = i
        count += size[i] > 1e-13 * sd[i]
    return curved[:count]


@kernel
def _whiten(errors: Floats, present: np.ndarray, whiten: Floats, constant: Floats) -> bool:
    """Fill the matrix that makes the present errors standard normal, and their density's log constant."""
    p = len(errors)
    for i in range(p):
        if not present[i]:
            continue
        # Gram-Schmidt: take out of error i what the earlier whitened errors explain.
        whiten[i, i], variance = 1.0, errors[i, i]
        for k in range(i):
            covariance = 0.0
            for j in range(k + 1):
                covariance += whiten[k, j] * errors[j, i]
            variance -= covariance * covariance
            for j in range(k + 1):
                whiten[i, j] -= covariance * whiten[k, j]
        if not variance > 1e-14 * errors[i, i]:
            return False
        for j in range(i + 1):
            whiten[i, j] /= math.sqrt(variance)
        constant[0] -= math.log(2 * math.pi * variance) / 2
    return True


@kernel
def _whiten_data(data: Floats, steady: Floats, whiten: Floats, pattern: Integers) -> Floats:
    targets = np.zeros(data.shape)
    for t in range(len(data)):
        for j in range(len(steady)):
            if data[t, j] == data[t, j]:
                for i in range(j, len(steady)):
                    targets[t, i] += whiten[pattern[t], i, j] * (data[t, j] - steady[j])
    return targets


@cache
def _factors(nx: int, nc: int, nu: int) -> Integers:
    nv = nx + nc + nu
    z = [*range(1, 1 + nx), *range(1 + nx + nc, 1 + nv)]
    return np.array([*((i, 0) for i in range(1 + nv)), *((i, j) for i in z for j in z if j <= i)], dtype=np.int64)
