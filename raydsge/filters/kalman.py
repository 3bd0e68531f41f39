"""The Kalman filter's log-likelihood of the first-order rule.

Only the true states b are carried. Each period forms the joint normal distribution of (b[t], y[t]) given
the past, and conditions it on one observable at a time, so a missing value is simply passed over.
"""

import math

import numpy as np

from raydsge.numerics.jit import Floats, Integers, inlined, kernel
from raydsge.numerics.linalg import (
    add_row,
    mirror,
    multiply_block,
    padded,
    product,
    stationary_covariance,
    take,
    transposed,
)
from raydsge.numerics.simd import WIDTH, at, fma, load, splat, store

# The gain is frozen once the covariances change by less than this share.
_CONVERGED = 1e-11
# A forecast variance below this share of the unconditional one is zero but for rounding.
_SINGULAR = 1e-13
STATIONARY = np.zeros((0, 0))


@kernel
def kalman_log_likelihood(
    steady: Floats,
    first: Floats,
    shock_root: Floats,
    rows: Integers,
    errors: Floats,
    data: Floats,
    presample: int,
    given: Floats,
) -> float:
    """NaN means a singular forecast covariance.

    `rows` lists the states, then the observables, and `errors` is the measurement errors' covariance. `given` is the
    states' covariance before the first period, with their mean in a last row, or else STATIONARY.
    """
    size, periods = len(rows), len(data)
    nb, width = size - len(errors), padded(size)
    gain = take(first, rows, 0, nb)
    loading = product(take(first, rows, nb, first.shape[1]), shock_root)
    shocks = product(loading, transposed(loading))
    states = np.arange(nb)
    start = given if len(given) else stationary_covariance(take(gain, states, 0, nb), take(shocks, states, 0, nb))
    flipped, noise, joint = np.zeros((nb, width)), np.zeros((size, width)), np.zeros((width, width))
    for i in range(size):
        for j in range(size):
            noise[i, j] = shocks[i, j] + (errors[i - nb, j - nb] if i >= nb and j >= nb else 0.0)
            if i < nb and j < nb:
                joint[i, j] = start[i, j]
            if j < nb:
                flipped[j, i] = gain[i, j]
    half, mean, ahead = np.empty((size, width)), np.zeros((1, width)), np.zeros((1, width))
    previous, scale, inverse = np.zeros(size), np.empty(size), np.zeros(size)
    for i in range(given.shape[1]):
        mean[0, i] = given[nb, i]

    total, log_determinant, converged, was_complete = 0.0, 0.0, False, False
    for t in range(periods):
        complete = True
        for k in range(size - nb):
            complete = complete and data[t, k] == data[t, k]
        if not (converged and complete):
            _predict(gain, flipped, noise, half, joint)
            if t == 0:
                for i in range(size):
                    scale[i] = joint[i, i]
            log_determinant = _condition(joint, data[t], scale, inverse)
            converged = complete and was_complete
            for i in range(size):
                converged = converged and abs(joint[i, i] - previous[i]) <= _CONVERGED * (
                    scale[i] if i < nb else joint[i, i]
                )
                previous[i] = joint[i, i]
            was_complete = complete
            if log_determinant != log_determinant:
                return math.nan

        for j in range(0, width, WIDTH):
            lanes = splat(0.0)
            for i in range(nb):
                lanes = fma(splat(at(mean, 0, i)), load(flipped, i, j), lanes)
            store(ahead, 0, j, lanes)
        mean, ahead = ahead, mean
        squares = 0.0
        for k in range(size - 1, nb - 1, -1):
            if inverse[k] > 0.0:
                surprise = data[t, k - nb] - steady[rows[k]] - at(mean, 0, k)
                squares += surprise * surprise * inverse[k]
                add_row(mean, 0, surprise * inverse[k], joint, k, k)
        if t >= presample:
            total -= (log_determinant + squares) / 2
    return total if total == total else -math.inf


@inlined
def _predict(gain: Floats, flipped: Floats, noise: Floats, half: Floats, joint: Floats) -> None:
    """From the states' covariance, in the corner of `joint`, to next period's joint covariance.

    Both are symmetric, so only their lower triangles of 4 x 4 blocks are computed.
    """
    size, nb = gain.shape
    mirror(joint, nb)
    multiply_block(joint, flipped, half, nb, nb, joint.shape[1])
    for top in range(0, size, WIDTH):
        multiply_block(gain[top:], half, joint[top:], min(WIDTH, size - top), nb, top + WIDTH)
    for i in range(size):
        add_row(joint, i, 1.0, noise, i, i + 1)


@inlined
def _condition(joint: Floats, observed: Floats, scale: Floats, inverse: Floats) -> float:
    """Condition on each observable, last first. Returns the log of det(2 pi F), or NaN if F is singular.

    Row k of `joint` keeps observable k's covariances, and `inverse` its precision, or 0 if it is missing.
    """
    size = len(inverse)
    nb = size - len(observed)
    log_determinant, determinant = 0.0, 1.0
    for k in range(size - 1, nb - 1, -1):
        inverse[k] = 0.0
        if observed[k - nb] == observed[k - nb]:
            variance = at(joint, k, k)
            if not variance > _SINGULAR * scale[k]:
                return math.nan
            inverse[k] = precision = 1.0 / variance
            for i in range(k - 1, -1, -1):
                add_row(joint, i, -at(joint, k, i) * precision, joint, k, i + 1)
            determinant *= 2 * math.pi * variance
            if not 1e-100 < determinant < 1e100:
                log_determinant, determinant = log_determinant + math.log(determinant), 1.0
    return log_determinant + math.log(determinant)
