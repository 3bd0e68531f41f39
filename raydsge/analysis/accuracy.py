"""The accuracy of forecasts, and the uncertainty of differences in it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, stats

from raydsge.numerics.jit import Floats

#: A test at horizon h needs this many times h origins.
ORIGINS_PER_STEP = 4


def log_determinant(products: Floats, variances: Floats) -> Floats:
    """Of the errors' mean products, scaled by the series' variances (Adolfson, Linde and Villani, 2007)."""
    with np.errstate(invalid="ignore"):
        sign, value = np.linalg.slogdet(products)
        singular = np.linalg.matrix_rank(np.nan_to_num(products), hermitian=True) < products.shape[-1]
    return np.where((sign > 0) & ~singular, value - np.log(variances).sum(), np.nan)


def jackknife(statistic: Callable[..., Floats], *clusters: Floats) -> tuple[Floats, Floats]:
    """A statistic of the arrays' means over their first axis, and its standard error from leaving out a row of each."""
    count, totals = len(clusters[0]), [rows.sum(axis=0) for rows in clusters]
    value = statistic(*(total / count for total in totals))
    if count < 2:
        return value, np.full(np.shape(value), np.nan)
    without = [
        statistic(*((total - rows[i]) / (count - 1) for total, rows in zip(totals, clusters, strict=True)))
        for i in range(count)
    ]
    return value, np.std(without, axis=0) * math.sqrt(count - 1)


class Difference(NamedTuple):
    mean: float
    standard_error: float
    p_value: float  # two-sided
    freedom: float  # of the Student t that mean / standard_error follows


def diebold_mariano(differences: Floats, horizon: int) -> Difference:
    """The test of a mean difference in loss, with the equal-weighted cosine variance (Lazarus et al., 2018):

        c[j] = sqrt(2/n) sum_t d[t] cos(pi j (t + 1/2) / n),    variance of the mean = mean(c[1..m]^2) / n.

    Where the spectrum of d is flat, the c[j] are independent normals, and the ratio is a t with m degrees of
    freedom. Forecasts that overlap by `horizon` periods leave it flat only up to j = n / (2 horizon). With fewer
    than two such cosines there is no test.
    """
    d = differences[~np.isnan(differences)]
    n = len(d)
    if n < ORIGINS_PER_STEP * horizon or np.ptp(d) == 0:
        return Difference(float(d.mean()) if n else math.nan, math.nan, math.nan, math.nan)
    freedom = min(max(round(0.4 * n ** (2 / 3)), 2), n // (2 * horizon))
    # With statsmodels' HAC variance, a 5% test rejects 15% of the time at 120 origins and a horizon of 16.
    error = math.sqrt(np.mean(fft.dct(d, norm="ortho")[1 : freedom + 1] ** 2) / n)
    return Difference(float(d.mean()), error, float(2 * stats.t.sf(abs(d.mean()) / error, freedom)), freedom)


def log_scores(errors: Floats, covariances: Floats) -> Floats:
    """Normal log densities: of each variable, then of all together. A missing outcome gives NaN."""
    variances, known = np.einsum("...ii->...i", covariances), np.nan_to_num(errors)
    distance = np.einsum("...i,...i", known, np.linalg.solve(covariances, known[..., None])[..., 0])
    is_complete = np.isfinite(errors).all(axis=-1)
    joint = np.where(is_complete, np.linalg.slogdet(2 * np.pi * covariances).logabsdet + distance, np.nan)
    return -np.concatenate([np.log(2 * np.pi * variances) + errors**2 / variances, joint[..., None]], axis=-1) / 2
