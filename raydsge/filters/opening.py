"""The Kalman filter's first periods, when it does not start from the stationary distribution.

`lik_init=2` gives the states and observables of the first period a covariance of 10 I. `lik_init=3` gives the unit
roots an infinite variance, exactly: the univariate diffuse filter of Koopman and Durbin (2000).
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.filters.smoother import joint_system, start_distribution
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.solvers.rule import Rule

_WIDE = 10.0
_DIFFUSE = 1e-6  # Dynare's limit, below which an observable reveals nothing of the unit roots
_SINGULAR = 1e-13


class Opening(NamedTuple):
    terms: list[float]  # each period's log-likelihood; NaN for a singular forecast
    state: Floats  # the states' covariance after them, with their mean in a last row


def open_filter(rule: Rule, rows: Integers, errors: Floats, data: Floats, lik_init: int) -> Opening:
    """`rows` lists the states, then the observables."""
    nb = len(rule.states)
    gaps, mean = data - rule.steady[rows[nb:]], np.zeros(len(rows))
    if lik_init == 2:
        joint = _WIDE * np.equal.outer(rows, rows)
        joint[nb:, nb:] += errors
        term, _ = _update(joint, np.zeros_like(joint), mean, gaps[0])
        return Opening([term], np.vstack([joint[:nb, :nb], mean[:nb]]))
    covariance, drifting = start_distribution(rule)
    gain, noise = joint_system(rule, rows, errors)
    terms: list[float] = []
    drifting = _observable(drifting, gain)
    diffuse, unresolved = drifting @ drifting.T, drifting.shape[1]
    while unresolved > 0 and len(terms) < len(gaps):
        joint, wide, mean = gain @ covariance @ gain.T + noise, gain @ diffuse @ gain.T, gain @ mean[:nb]
        term, resolved = _update(joint, wide, mean, gaps[len(terms)])
        terms.append(term)
        covariance, diffuse, unresolved = joint[:nb, :nb], wide[:nb, :nb], unresolved - resolved
    return Opening(terms, np.vstack([covariance, mean[:nb]]))


def _observable(basis: Floats, gain: Floats) -> Floats:
    """The part of the unit roots' basis that ever reaches an observable."""
    if not basis.size:
        return basis
    moved, seen = basis, []
    for _ in basis.T:
        moved, reached = np.split(gain @ moved, [len(basis)])
        seen.append(reached)
    _, sizes, directions = np.linalg.svd(np.vstack(seen), full_matrices=False)
    return basis @ directions[sizes > 1e-8].T


@kernel
def _update(joint: Floats, wide: Floats, mean: Floats, gaps: Floats) -> tuple[float, int]:
    """Condition on each observable in turn. Returns the log density, and how many unit roots became known."""
    size, total, resolved = len(mean), 0.0, 0
    scale, column, other = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        scale[i] = joint[i, i]
    for k in range(size - len(gaps), size):
        surprise, variance, infinite = gaps[k - size] - mean[k], joint[k, k], wide[k, k]
        if surprise != surprise:
            continue
        is_diffuse = infinite > _DIFFUSE
        if not (is_diffuse or variance > _SINGULAR * scale[k]):
            return math.nan, resolved
        for i in range(size):
            column[i], other[i] = joint[i, k], wide[i, k] / infinite if is_diffuse else joint[i, k] / variance
        for i in range(size):
            mean[i] += other[i] * surprise
            for j in range(size):
                joint[i, j] += other[i] * other[j] * variance - column[i] * other[j] - other[i] * column[j]
                wide[i, j] -= is_diffuse * other[i] * other[j] * infinite
        resolved += is_diffuse
        total -= math.log(2 * math.pi) / 2
        total -= (math.log(infinite) if is_diffuse else math.log(variance) + surprise**2 / variance) / 2
    return total, resolved
