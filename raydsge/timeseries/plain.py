"""The plain twins of the ARMA and the QAR likelihood. They explain those kernels, and check them."""

import math

import numpy as np
from scipy import linalg, signal

from raydsge.numerics.jit import Floats, Integers
from raydsge.timeseries.qar import FLOOR, Form


def arma_log_likelihood(orders: Integers, partials: Floats, sigma: float, y: Floats) -> float:
    """y[t] = x[t] + ma[1] x[t-1] + ..., where x is the pure autoregression with the partial autocorrelations a.

    The sample and the q values of x before it, b, give every x. The k-th of those, given the earlier ones, has the
    coefficients of the Durbin-Levinson recursion, and the variance  v[k] = sigma^2 / prod over j >= k of (1 - a[j]^2).
    So the standardised innovations are e + Z b, and integrating b out leaves

        -2 log p(y) = T log 2 pi + sum log v + log det Z'Z + min over b of |e + Z b|^2.
    """
    p, q = orders
    lags, ma = _polynomials(partials[0, :p]), _polynomials(partials[1, :q])[-1]
    before = np.eye(q, q + 1)  # A column for each element of b, then one for the sample.
    inputs = np.vstack([signal.lfilter(ma, 1, before, axis=0) if q else before, np.outer(y, np.eye(q + 1)[-1])])
    x = signal.lfilter([1.0], ma, inputs, axis=0)
    innovations, variances = signal.lfilter(lags[-1], 1, x, axis=0), np.full(len(x), sigma**2)
    for k in range(min(p, len(x))):
        innovations[k] = lags[k] @ x[k::-1]
        variances[k] /= np.prod((1 - partials[0, k:p]) * (1 + partials[0, k:p]))
    sizes = linalg.qr(innovations / np.sqrt(variances)[:, None], mode="r")[0].diagonal() ** 2
    return -float(len(y) * math.log(2 * math.pi) + np.log(variances).sum() + np.log(sizes[:q]).sum() + sizes[q]) / 2


def _polynomials(partials: Floats) -> list[Floats]:
    """The lag polynomials of each order:  A[k+1](L) = A[k](L) - a[k] L^(k+1) A[k](1/L)."""
    found: list[Floats] = [np.ones(1)]
    for partial in partials:
        longer = np.append(found[-1], 0.0)
        found.append(longer - partial * longer[::-1])
    return found


def qar_log_likelihood(form: Form, raw: Floats, y: Floats) -> float:
    """Of y after its first `form.lags` values. Each one reveals its shock, and so the next s:

    y[t] = phi0 + phi1' (earlier y - phi0) + s' phi2 s + h(gamma' s) sigma u[t],   s[t] = phi1' s + sigma u[t]
    """
    phi0, phi1, phi2, gamma, sigma = form.split(raw)
    gaps, total = y - phi0, 0.0
    s = raw[-1:] if form.sampled_start else gaps[: form.lags][::-1]  # the latest first
    for t in range(form.lags, len(y)):
        h = (1 - FLOOR) * np.exp(gamma @ s / (1 - FLOOR)) + FLOOR if form.standardised else 1 + gamma @ s
        u = (gaps[t] - phi1 @ gaps[t - form.lags : t][::-1] - s @ phi2 @ s) / (h * sigma)
        total -= (math.log(2 * math.pi) + u * u) / 2 + np.log(abs(h * sigma))
        s = np.append(phi1 @ s + sigma * u, s[:-1])
    return float(total) if np.isfinite(total) else -math.inf
