"""The accuracy of forecasts, and the uncertainty of differences in it."""

import math
from collections.abc import Callable

import numpy as np
from scipy import stats

from raydsge.numerics.jit import Floats


def log_determinant(products: Floats, variances: Floats) -> Floats:
    """Of the errors' mean products, scaled by the series' variances (Adolfson, Linde and Villani, 2007)."""
    with np.errstate(invalid="ignore"):
        sign, value = np.linalg.slogdet(products)
        singular = np.linalg.matrix_rank(np.nan_to_num(products), hermitian=True) < products.shape[-1]
    return np.where((sign > 0) & ~singular, value - np.log(variances).sum(), np.nan)


def jackknife(statistic: Callable[[Floats], Floats], clusters: Floats) -> tuple[Floats, Floats]:
    """A statistic of the clusters' mean, and its standard error from leaving out one cluster at a time."""
    count, total = len(clusters), clusters.sum(axis=0)
    value = statistic(total / count)
    if count < 2:
        return value, np.full(np.shape(value), np.nan)
    return value, np.std([statistic((total - own) / (count - 1)) for own in clusters], axis=0) * math.sqrt(count - 1)


def diebold_mariano(differences: Floats, horizon: int) -> tuple[float, float, float]:
    """The mean difference in loss, its standard error and the two-sided p-value.

    The variance has Bartlett weights over 1.5 horizons, and the test has the small-sample correction of Harvey,
    Leybourne and Newbold (1997).
    """
    d = differences[~np.isnan(differences)]
    n = len(d)
    if n <= horizon + 1 or np.ptp(d) == 0:
        return float(d.mean()) if n else math.nan, math.nan, math.nan
    gaps, lags = d - d.mean(), min(int(1.5 * (horizon - 1)), n - 1)
    variance = sum((2 - (k == 0)) * (1 - k / (lags + 1)) * gaps[k:] @ gaps[: n - k] for k in range(lags + 1)) / n
    error = math.sqrt(variance / (n + 1 - 2 * horizon + horizon * (horizon - 1) / n))
    return float(d.mean()), error, float(2 * stats.t.sf(abs(d.mean()) / error, n - 1))


def log_scores(errors: Floats, covariances: Floats) -> Floats:
    """Normal log densities: of each variable, then of all together. A missing outcome gives NaN."""
    variances, known = np.einsum("...ii->...i", covariances), np.nan_to_num(errors)
    distance = np.einsum("...i,...i", known, np.linalg.solve(covariances, known[..., None])[..., 0])
    joint = np.linalg.slogdet(2 * np.pi * covariances)[1] + distance + 0 * errors.sum(axis=-1)
    return -np.concatenate([np.log(2 * np.pi * variances) + errors**2 / variances, joint[..., None]], axis=-1) / 2
