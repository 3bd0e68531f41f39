"""The three-block Metropolis-within-Gibbs sampler of Aruoba, Bocola and Schorfheide (2011), for the raw QAR.

(gamma, sigma) takes a random walk. (phi1, phi2), then phi0, are proposed from the weighted regressions (10) and
(11). Their regressors hold the states of the current point, so the ratio needs the reverse proposal too.
An accelerated chain adds a jump of the whole point after each sweep.
"""

import math

import numpy as np

from raydsge.numerics.jit import Floats, kernel, leaf
from raydsge.numerics.sums import dot
from raydsge.samplers.mixture import log_mixture
from raydsge.samplers.qar_walk import Walker
from raydsge.timeseries.qar import Form, filter_states, sigma_position
from raydsge.timeseries.qar_posterior import QAR_LIKELIHOOD, QAR_PRIOR, QarPosterior, log_prior, workspace


def sweep(
    posterior: QarPosterior, walker: Walker, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The draws, their log priors and log-likelihoods, and the share of each one's blocks that moved."""
    size, first = len(walker.position), 1 + posterior.form.p + posterior.form.pairs
    # The walk's proposal is widened for the block's fewer dimensions.
    root = np.linalg.cholesky((walker.root @ walker.root.T)[first:, first:] * size / (size - first))
    noise = rng.standard_normal((count, size))
    noise[:, first:] = noise[:, first:] @ root.T
    # Each regression's variance, the draft's kappa, is drawn afresh: no one value suits a persistent series.
    widths = np.exp(rng.uniform(-1.5, 0.5, (count, 4)))
    jumps = walker.mixture.draw(count, rng)
    return _sweep(posterior, walker, noise, widths, jumps, rng.standard_exponential((count, 4)))


@kernel
def _sweep(
    posterior: QarPosterior, walker: Walker, noise: Floats, widths: Floats, jumps: Floats, slack: Floats
) -> tuple[Floats, Floats, Floats]:
    (form, prior, y), (count, size) = posterior, noise.shape
    first, here, blocks = 1 + form.p + form.pairs, walker.position.copy(), 4 if walker.jump_every else 3
    draws, logs, moved = np.empty((count, size)), np.empty((count, 2)), np.zeros(count)
    now, then = workspace(posterior), workspace(posterior)  # their rows are the raw coefficients, s and h
    trial, table, fit = here.copy(), np.empty((first, len(y) - form.lags)), np.empty((first + 1, first))
    density, likelihood = log_prior(form, prior, y[0], here, now[0]), filter_states(form, now[0], y, now[1], now[2])
    for i in range(count):
        for block in range(blocks):
            low, high = ((first, size), (1, first), (0, 1), (0, size))[block]
            width, correction = widths[i, block] * math.exp(here[size - 1]), 0.0
            for j in range(size):
                trial[j] = here[j] + (noise[i, j] if block == 0 and j >= first else 0.0)
            if block == 3:
                for j in range(size):
                    trial[j] = jumps[i, j]
                correction = log_mixture(walker.mixture, here) - log_mixture(walker.mixture, trial)
            elif block:
                _regress(form, y, now, block, table, fit)
                _propose(fit, noise[i, low:high], width, trial[low:high])
                correction = -_log_proposal(fit, trial[low:high], width)
            new_density = log_prior(form, prior, y[0], trial, then[0])
            if not new_density > -math.inf:
                continue
            new_likelihood = filter_states(form, then[0], y, then[1], then[2])
            if 0 < block < 3:
                _regress(form, y, then, block, table, fit)
                correction += _log_proposal(fit, here[low:high], width)
            if new_density + new_likelihood + correction + slack[i, block] > density + likelihood:
                here, trial, now, then = trial, here, then, now
                density, likelihood = new_density, new_likelihood
                moved[i] += 1 / blocks
        for j in range(size):
            draws[i, j] = here[j]
        logs[i, QAR_PRIOR], logs[i, QAR_LIKELIHOOD] = density, likelihood
    return draws, logs, moved


@leaf
def _regress(form: Form, y: Floats, work: Floats, block: int, table: Floats, fit: Floats) -> None:
    """Leave in `fit` the lower root L of X'X, and below it the row L^-1 X'y."""
    raw, s, h, lags, count = work[0], work[1], work[2], form.lags, table.shape[1]
    n = sigma_position(form) - form.q - 1 if block == 1 else 1
    # Slices and scalars are taken outside the loops, which lets them run in vector instructions.
    weights, rest, phi0, volatility = work[3], 1.0, raw[0], h[lags:]
    for t in range(count):
        weights[t] = 1 / volatility[t]
    if block == 1:
        row = form.p
        for lag in range(form.p + 1):
            out, series, state = table[lag - 1 if lag else n], y[lags - lag :], s[lags - lag :]
            for t in range(count):
                out[t] = (series[t] - phi0) * weights[t]
            for other in range(lag, form.p + 1 if form.pairs and lag else 0):
                out, earlier = table[row], s[lags - other :]
                for t in range(count):
                    out[t] = state[t] * earlier[t] * weights[t]
                row += 1
    else:  # The left side of (11) is the current phi0's fit, plus the shock that moved s.
        for lag in range(1, form.p + 1):
            rest -= raw[lag]
        regressor, out, state = table[0], table[1], s[lags:]
        for t in range(count):
            regressor[t], out[t] = rest * weights[t], phi0 * rest * weights[t] + state[t]
        for lag in range(1, form.p + 1):
            slope, state = raw[lag], s[lags - lag :]
            for t in range(count):
                out[t] -= slope * state[t]
    for a in range(n + 1):
        for b in range(min(a + 1, n)):
            total = dot(table[a], table[b])
            for k in range(b):
                total -= fit[a, k] * fit[b, k]
            fit[a, b] = math.sqrt(total) if a == b else total / fit[b, b]


@leaf
def _propose(fit: Floats, noise: Floats, width: float, out: Floats) -> None:
    n = len(out)
    for a in range(n - 1, -1, -1):
        total = fit[n, a] + width * noise[a]
        for b in range(a + 1, n):
            total -= fit[b, a] * out[b]
        out[a] = total / fit[a, a]


@leaf
def _log_proposal(fit: Floats, x: Floats, width: float) -> float:
    n, total = len(x), 0.0
    for a in range(n):
        gap = -fit[n, a]
        for b in range(a, n):
            gap += fit[b, a] * x[b]
        total += math.log(fit[a, a]) - (gap / width) ** 2 / 2
    return total
