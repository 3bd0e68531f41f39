"""The plain twins of `filters.spectral`: a state space's autocovariances, and the normal density of a whole sample.

A system [[A, B], [C, D]] takes the last states and standard normal shocks to the states and the observables:

    s[t] = A s[t-1] + B u[t],   y[t] = C s[t-1] + D u[t].
"""

import math

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats
from raydsge.numerics.lyapunov import plain_covariance


def autocovariances(system: Floats, count: int, lags: int) -> Floats:
    """Element h is cov(y[t], y[t-h]), for `count` observables.

    P = A P A' + B B',   cov(y[t], y[t]) = C P C' + D D',   cov(y[t], y[t-h]) = C A^(h-1) (A P C' + B D')
    """
    size = len(system) - count
    (a, b), (c, d) = (np.hsplit(rows, [size]) for rows in np.vsplit(system, [size]))
    states = plain_covariance(a, b)
    found, with_states = [c @ states @ c.T + d @ d.T], a @ states @ c.T + b @ d.T
    for _ in range(lags):
        found.append(c @ with_states)
        with_states = a @ with_states
    return np.array(found)


def toeplitz_log_likelihood(covariances: Floats, data: Floats, presample: int) -> float:
    """Of data with mean zero. The sample's covariance has the blocks cov(y[s], y[t]), and a lower root L.

    Element i of the sample, given those before it, has the log density  -(log 2 pi + e[i]^2)/2 - log L[i, i],
    where L e = y. NaN means a singular covariance.
    """
    periods, count = data.shape
    lags = np.abs(np.subtract.outer(np.arange(periods), np.arange(periods)))
    try:  # Only the lower triangle is read.
        root = np.linalg.cholesky(covariances[lags].transpose(0, 2, 1, 3).reshape(data.size, data.size))
    except np.linalg.LinAlgError:
        return math.nan
    surprises = linalg.solve_triangular(root, data.ravel(), lower=True, check_finite=False)
    terms = -(math.log(2 * math.pi) + surprises**2) / 2 - np.log(root.diagonal())
    return float(terms[presample * count :].sum())
