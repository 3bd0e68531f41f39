"""Linear autoregressions: sample moments, Yule-Walker estimates and stationarity.

statsmodels' `acf` and `yule_walker` round differently in most samples, which would change stored runs' QAR priors.
"""

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats, inlined, leaf


def autocorrelations(y: Floats, lags: int) -> Floats:
    """The sample's, from lag 0 to `lags`."""
    centred = y - y.mean()
    return np.array([centred[lag:] @ centred[: len(y) - lag] for lag in range(lags + 1)]) / (centred @ centred)


def yule_walker(y: Floats, order: int) -> tuple[Floats, float]:
    """The coefficients, which are always stationary, and the standard deviation of the residuals."""
    correlations = autocorrelations(y, order)
    coefficients = linalg.solve_toeplitz(correlations[:-1], correlations[1:])
    residuals = np.convolve(y, np.concatenate([[1.0], -coefficients]), "valid")
    return coefficients, float(residuals.std(ddof=1))


@leaf
def innovation_share(coefficients: Floats) -> float:
    """The innovations' variance over the process's, or zero if it is not stationary.

    This runs the Durbin-Levinson recursion backwards, and leaves the partial autocorrelations in its argument.
    """
    share = 1.0
    for k in range(len(coefficients) - 1, -1, -1):
        partial = coefficients[k]
        rest = 1.0 - partial * partial
        if not rest > 0.0:
            return 0.0
        share *= rest
        for i in range((k + 1) // 2):
            a, b = coefficients[i], coefficients[k - 1 - i]
            coefficients[i], coefficients[k - 1 - i] = (a + partial * b) / rest, (b + partial * a) / rest
    return share


@inlined
def extend(coefficients: Floats, k: int) -> None:
    """A step of the Durbin-Levinson recursion: from k coefficients and the next partial, to k + 1 coefficients."""
    partial = coefficients[k]
    for i in range((k + 1) // 2):
        a, b = coefficients[i], coefficients[k - 1 - i]
        coefficients[i], coefficients[k - 1 - i] = a - partial * b, b - partial * a


@leaf
def fill_correlations(partials: Floats, correlations: Floats) -> None:
    """Autocorrelations from lag 0. The partial autocorrelations become the process's coefficients."""
    p = len(partials)
    correlations[0] = 1.0
    for k in range(max(p, len(correlations) - 1)):
        if k < p:
            extend(partials, k)
        if k + 1 < len(correlations):
            total = 0.0
            for i in range(min(k + 1, p)):
                total += partials[i] * correlations[k - i]
            correlations[k + 1] = total
