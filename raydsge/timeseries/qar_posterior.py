"""A QAR's prior, and its posterior's log kernel at many points at once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from raydsge.numerics.jit import Floats, kernel, leaf
from raydsge.numerics.random import exp_negative
from raydsge.timeseries.autoregression import fill_correlations, innovation_share, yule_walker
from raydsge.timeseries.qar import FLOOR, Form, fill_raw, filter_states, gaussian, sigma_position

#: A QAR(1,1) evaluates this many points in little more than the time of one.
LANES = 8
#: The columns of the logs that `evaluate` gives.
QAR_PRIOR, QAR_LIKELIHOOD = range(2)

# The initial state's distribution (appendix A.2): periods since the steady state, and the added variance.
_PERIODS, _NUDGE = 20, 0.01


class QarPrior(NamedTuple):
    """Independent normals, cut to the stationary region, and an inverse gamma (scale, freedom) on sigma."""

    means: Floats  # of phi0, phi1, phi2 and gamma. In the raw form, the first is that of E[y].
    spreads: Floats
    scale: float
    freedom: float
    unit: float  # of the series, where 1 suits percent
    constant: float  # of the log density


class QarPosterior(NamedTuple):
    form: Form
    prior: QarPrior
    y: Floats


def natural_unit(y: Floats) -> float:
    """The papers' priors suit innovations of 0.1 to 10. Beyond that, the nearest power of ten is the unit."""
    spread = yule_walker(y, 1)[1]
    return 1.0 if 0.1 <= spread <= 10 else 10.0 ** round(math.log10(spread))


def elicit(form: Form, presample: Floats, unit: float = 1.0) -> QarPrior:
    """Table 2 of the 2017 paper, or Table 1 of the draft for the raw form. Later lags are shrunk in proportion."""
    phi1, scale = yule_walker(presample, form.p)
    level, slope, bend, tilt, freedom = (
        (2 * unit, 0.5, 0.1 * unit, 0.1, 4.0) if form.standardised else (2**0.5 * unit, 1.0, 1 / unit, 1 / unit, 20.0)
    )
    lags = np.arange(1.0, form.p + 1)
    products = np.outer(lags, lags)[np.triu_indices(form.p)][: form.pairs]
    spreads = np.concatenate([[level], slope / lags, bend / products, tilt / np.arange(1, form.q + 1)])
    means = np.concatenate([[presample.mean()], phi1, np.zeros(form.pairs + form.q)])
    normal = -np.log(math.sqrt(2 * math.pi) * spreads).sum() - math.log(_stationary_mass(tuple(phi1), slope))
    inverse_gamma = math.log(2) + freedom / 2 * math.log(freedom * scale**2 / 2) - math.lgamma(freedom / 2)
    return QarPrior(means, spreads, scale, freedom, float(unit), float(normal + inverse_gamma))


@lru_cache(maxsize=4)
def _stationary_mass(means: tuple[float, ...], spread: float) -> float:
    """Beyond one lag this is simulated. Its error cancels in the comparison with the linear model."""
    if len(means) == 1:
        return float(special.ndtr((1 - means[0]) / spread) - special.ndtr((-1 - means[0]) / spread))
    noise = np.random.default_rng(0).standard_normal((20_000, len(means)))
    return float(np.mean([innovation_share(row) > 0 for row in means + noise * spread / np.arange(1, len(means) + 1)]))


def draw_prior(posterior: QarPosterior, count: int, rng: np.random.Generator) -> Floats:
    """Points from the prior, before its cut. The initial state is near y - phi0."""
    form, prior, y = posterior
    normal = prior.means + prior.spreads * rng.standard_normal((count, len(prior.means)))
    log_sigma = math.log(prior.scale) - np.log(rng.chisquare(prior.freedom, count) / prior.freedom) / 2
    return np.column_stack([normal, log_sigma, *[y[0] - normal[:, 0]] * form.sampled_start])


@leaf
def log_prior(form: Form, prior: QarPrior, first: float, point: Floats, raw: Floats) -> float:
    """With the density of a sampled state and the `first` observation. Fills `raw`, a row of a workspace."""
    variance, at = fill_raw(form, point, raw), sigma_position(form)
    if not 0.0 < variance < math.inf:
        return -math.inf
    total = prior.constant - prior.freedom * (point[at] + (prior.scale / raw[at]) ** 2 / 2)
    for i in range(at):
        value = point[i] if i or form.standardised else _mean(form, raw, variance)
        total -= ((value - prior.means[i]) / prior.spreads[i]) ** 2 / 2
    return total + _log_start(form, raw, first, _NUDGE * prior.unit**2) if form.sampled_start else total


@leaf
def _mean(form: Form, raw: Floats, variance: float) -> float:
    """E[y]. The room after the coefficients in `raw` serves for the autocorrelations of s."""
    p, room = form.p, sigma_position(form) + 2
    partials, correlations = raw[room : room + p], raw[room + p : room + 2 * p]
    total, rest, i = 0.0, 1.0, 1 + p
    for lag in range(p):
        partials[lag], rest = raw[1 + lag], rest - raw[1 + lag]
    innovation_share(partials)
    fill_correlations(partials, correlations)
    for lag in range(p if form.pairs else 0):
        for gap in range(p - lag):
            total, i = total + raw[i] * correlations[gap], i + 1
    return raw[0] + variance * total / rest


@leaf
def _log_start(form: Form, raw: Floats, first: float, nudge: float) -> float:
    """The normal density of (y0, s0), with the moments of (A.6) to (A.11)."""
    at = sigma_position(form)
    phi1, phi2, gamma, noise = raw[1], raw[2] if form.pairs else 0.0, raw[at - 1] if form.q else 0.0, raw[at] ** 2
    square = phi1 * phi1
    mean = yy = ss = of_squares = with_squares = 0.0
    for _ in range(_PERIODS):
        mean = phi1 * mean + phi2 * ss
        yy = square * yy + phi2**2 * of_squares + noise * (1 + gamma**2 * ss) + 2 * phi1 * phi2 * with_squares
        with_squares = square * (phi1 * with_squares + phi2 * of_squares) + 2 * phi1 * gamma * noise * ss
        of_squares = square * (square * of_squares + 4 * noise * ss) + 2 * noise**2
        ss = square * ss + noise
    # The covariance of y and s equals the variance of s.
    a, b, determinant = first - raw[0] - mean, raw[at + 1], (yy + nudge) * (ss + nudge) - ss * ss
    distance = ((ss + nudge) * a * a - 2 * ss * a * b + (yy + nudge) * b * b) / determinant
    value = -math.log(2 * math.pi) - (math.log(determinant) + distance) / 2
    return value if abs(value) < math.inf else -math.inf


@kernel
def workspace(posterior: QarPosterior) -> Floats:
    return np.zeros((4, max(len(posterior.y), 9 * LANES, 3 * sigma_position(posterior.form))))


@leaf
def evaluate(posterior: QarPosterior, points: Floats, out: Floats, work: Floats) -> None:
    """Fill each row of `out` with the log prior and log-likelihood at that row of `points`, LANES at most."""
    form, prior, y = posterior
    at, raw, lanes = sigma_position(form), work[0], work[1]
    for k in range(len(points)):
        out[k, QAR_PRIOR], out[k, QAR_LIKELIHOOD] = log_prior(form, prior, y[0], points[k], raw), -math.inf
        if form.lags == 1:
            lanes[k], lanes[LANES + k], lanes[2 * LANES + k] = raw[0], raw[1], raw[2] if form.pairs else 0.0
            lanes[3 * LANES + k] = raw[at - 1] if form.q else 0.0
            lanes[4 * LANES + k] = raw[at + 1] if form.sampled_start else y[0] - raw[0]
            lanes[7 * LANES + k], lanes[8 * LANES + k] = 0.0, raw[at]
        elif out[k, QAR_PRIOR] > -math.inf:
            out[k, QAR_LIKELIHOOD] = filter_states(form, raw, y, work[2], work[3])
    if form.lags == 1:
        _filter_lanes(y, form.standardised, lanes)
        for k in range(len(points)):
            if out[k, QAR_PRIOR] > -math.inf:
                out[k, QAR_LIKELIHOOD] = gaussian(
                    len(y) - 1, lanes[8 * LANES + k], lanes[5 * LANES + k], lanes[7 * LANES + k]
                )


@leaf
def _filter_lanes(y: Floats, standardised: bool, lanes: Floats) -> None:
    """`filter_states` for one lag. Each step waits for the last, so lanes fill the processor's idle time.

    `lanes` has LANES of each: phi0, phi1, phi2, gamma, s, the sum of squares, the product of h, and its log.
    """
    for k in range(LANES):
        lanes[5 * LANES + k], lanes[6 * LANES + k] = 0.0, 1.0
    for t in range(1, len(y)):
        now, before = y[t], y[t - 1]
        for k in range(LANES):
            phi0, phi1, s = lanes[k], lanes[LANES + k], lanes[4 * LANES + k]
            x = lanes[3 * LANES + k] * s
            # The series behind exp_negative holds for any exponent that does not overflow.
            positive = (1 - FLOOR) * exp_negative(min(x * (1 / (1 - FLOOR)), 700.0)) + FLOOR
            h = positive if standardised else 1 + x
            shock = (now - phi0 - phi1 * (before - phi0) - lanes[2 * LANES + k] * s * s) / h
            lanes[4 * LANES + k] = phi1 * s + shock
            lanes[5 * LANES + k] += shock * shock
            lanes[6 * LANES + k] *= h
        if t % 64 == 0 or t == len(y) - 1:
            for k in range(LANES):
                lanes[7 * LANES + k] += math.log(abs(lanes[6 * LANES + k]))
                lanes[6 * LANES + k] = 1.0


@kernel
def evaluate_all(posterior: QarPosterior, points: Floats) -> Floats:
    """The log prior and the log-likelihood, as two columns."""
    out, work = np.empty((len(points), 2)), workspace(posterior)
    for first in range(0, len(points), LANES):
        evaluate(posterior, points[first : first + LANES], out[first : first + LANES], work)
    return out
