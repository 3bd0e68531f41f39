"""The bulk effective sample size and the rank-normalised split R-hat (Vehtari et al., 2021).

Each chain is cut in two, and each draw is replaced by the normal score of its rank. For m halves of n draws, with W
the mean of their variances and B the variance of their means,

    R-hat^2 = (n - 1) / n + B / W,    rho[t] = 1 - (W - mean autocovariance[t]) / (W (n - 1) / n + B),
    size = m n / (1 + 2 sum_{t > 0} rho[t]).

These are ArviZ's numbers, and the tests hold them to it. It is not called, since its import alone takes about as long
as all the likelihoods of a small model's estimation.
"""

import math
from functools import cached_property

import numpy as np
from scipy import fft, special

from raydsge.numerics.jit import Floats


class Halves:
    """One quantity's chains, from (chains, draws) with four draws or more. An odd one in the middle is left out."""

    def __init__(self, series: Floats) -> None:
        half = series.shape[1] // 2
        self.draws = np.concatenate([series[:, :half], series[:, -half:]])
        self._has_nan = bool(np.isnan(series).any())

    @cached_property
    def scores(self) -> Floats:
        return _normal_scores(self.draws)

    def effective_size(self) -> float:
        if self._has_nan:
            return math.nan
        scores = self.scores
        if np.ptp(scores) == 0:
            return float(scores.size)
        n, covariances = scores.shape[1], _autocovariances(scores)
        within = covariances[0] * n / (n - 1)
        correlations = 1 - (within - covariances) / (within * (n - 1) / n + scores.mean(axis=1).var(ddof=1))
        correlations[0] = 1.0
        return float(scores.size / max(_autocorrelation_time(correlations), 1 / np.log10(scores.size)))

    def rhat(self) -> float:
        """The larger of the draws' own, and that of their distances from the median, which sees unequal spreads."""
        if self._has_nan:
            return math.nan
        folded = _normal_scores(np.abs(self.draws - np.median(self.draws)))
        return max(_rhat(self.scores), _rhat(folded))


def _normal_scores(draws: Floats) -> Floats:
    """Blom's, with the mean rank for ties. A chain repeats most of its draws, so only the changes are sorted."""
    flat = draws.ravel()
    starts = np.flatnonzero(np.append(True, flat[1:] != flat[:-1]))
    lengths, value = np.diff(starts, append=flat.size), np.unique(flat[starts], return_inverse=True)[1]
    counts = np.bincount(value, lengths)
    ranks = counts.cumsum() - (counts - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (flat.size + 1 / 4))[value].repeat(lengths).reshape(draws.shape)


def _rhat(scores: Floats) -> float:
    n = scores.shape[1]
    between, within = n * scores.mean(axis=1).var(ddof=1), scores.var(axis=1, ddof=1).mean()
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(np.sqrt((between / within + n - 1) / n))


def _autocovariances(scores: Floats) -> Floats:
    """From lag 0, and averaged over the rows."""
    n = scores.shape[1]
    padded = fft.next_fast_len(2 * n, real=True)
    transform = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), padded)
    transform *= transform.conj()
    return np.ascontiguousarray((np.fft.irfft(transform, padded)[:, :n] / n).T).mean(axis=1)


def _autocorrelation_time(correlations: Floats) -> float:
    """Geyer's (1992) initial monotone sequence: sums of pairs of lags count while positive, and may not rise."""
    pairs = correlations[: 2 * max((len(correlations) - 1) // 2, 1)].reshape(-1, 2)
    sums = pairs[:, 0] + pairs[:, 1]
    end = int(np.append(sums[:-1] <= 0, True).argmax())
    lowest = np.minimum.accumulate(sums[:end])
    counted = np.where((sums[:end] > lowest)[:, np.newaxis], lowest[:, np.newaxis] / 2, pairs[:end])
    # The next even lag steadies the estimate for an antithetic chain.
    next_even = pairs[end, 0] if pairs[end, 0] > 0 or sums[end] >= 0 else 0.0
    return float(2 * counted.sum() - 1 + next_even)
