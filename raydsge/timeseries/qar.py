"""The quadratic autoregression of Aruoba, Bocola and Schorfheide (2017), and its recursion.

    y[t] = phi0 + sum phi1[l] (y[t-l] - phi0) + sum phi2[l, m] s[t-l] s[t-m] + h(sum gamma[l] s[t-l]) sigma u[t]
    s[t] = sum phi1[l] s[t-l] + sigma u[t]

The raw form, their (9) and (18), has h(x) = 1 + x. In the standardised form, phi2 and gamma multiply s over its
standard deviation (12), and h is the positive function of (17).

A point holds phi0, phi1, phi2, gamma, log sigma, then the initial s if that is sampled. Its `raw` coefficients
are those of the equations above, in the same order.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats, inlined, kernel, leaf
from raydsge.timeseries.autoregression import innovation_share

#: The least conditional standard deviation in (17), as a share of sigma.
FLOOR = 0.1


class Form(NamedTuple):
    p: int
    q: int
    standardised: bool
    pairs: int  # quadratic terms
    lags: int  # leading observations that are conditioned on
    sampled_start: bool  # whether the initial s is a parameter. If not, it is y - phi0.

    @classmethod
    def of(cls, p: int = 1, q: int = 1, standardised: bool = True) -> "Form":
        return cls(p, q, standardised, p * (p + 1) // 2, max(p, q), standardised and max(p, q) == 1)

    @property
    def linear(self) -> "Form":
        """The autoregression with phi2 = gamma = 0, on the same observations."""
        return self._replace(q=0, pairs=0)

    @property
    def names(self) -> list[str]:
        lags = range(1, self.p + 1)
        groups = {
            "phi1": [f"{lag}" for lag in lags],
            "phi2": [f"{a}_{b}" for a in lags for b in lags if a <= b][: self.pairs],
            "gamma": [f"{lag + 1}" for lag in range(self.q)],
        }
        slopes = [name if len(ends) == 1 else f"{name}_{end}" for name, ends in groups.items() for end in ends]
        return ["phi0", *slopes, "sigma2", *["s0"] * self.sampled_start]

    def parameters(self, points: Floats) -> Floats:
        """The values of `names`."""
        values, at = points.copy(), sigma_position(self)
        values[..., at] = np.exp(2 * values[..., at])
        return values

    def raw(self, point: Floats) -> Floats:
        coefficients = np.empty(len(point))
        if not fill_raw(self, np.array(point, dtype=float), coefficients):
            raise ValueError("The QAR is not stationary.")
        return coefficients

    def split(self, raw: Floats) -> tuple[float, Floats, Floats, Floats, float]:
        """phi0, phi1, phi2 as an upper triangle, gamma and sigma. Each array is padded to `lags`."""
        phi1, phi2, gamma = np.zeros(self.lags), np.zeros((self.lags, self.lags)), np.zeros(self.lags)
        at = sigma_position(self)
        phi1[: self.p], gamma[: self.q] = raw[1 : 1 + self.p], raw[at - self.q : at]
        if self.pairs:
            phi2[np.triu_indices(self.p)] = raw[1 + self.p : at - self.q]
        return raw[0], phi1, phi2, gamma, raw[at]


@inlined
def sigma_position(form: Form) -> int:
    return 1 + form.p + form.pairs + form.q


@leaf
def fill_raw(form: Form, point: Floats, raw: Floats) -> float:
    """Returns the variance of s, or zero if s is not stationary."""
    at = sigma_position(form)
    for i in range(form.p):
        raw[i] = point[1 + i]
    share = innovation_share(raw[: form.p])
    if share == 0.0:
        return 0.0
    for i in range(len(point)):
        raw[i] = point[i]
    raw[at] = math.exp(point[at])
    variance = raw[at] * raw[at] / share
    if form.standardised:
        for i in range(1 + form.p, at):
            raw[i] /= variance if i < at - form.q else math.sqrt(variance)
    return variance


@inlined
def _predict(form: Form, raw: Floats, y: Floats, s: Floats, t: int) -> tuple[float, float, float]:
    """The conditional means of y[t] and s[t], and h."""
    mean, state, x, i = raw[0], 0.0, 0.0, 1 + form.p
    for lag in range(1, form.p + 1):
        mean += raw[lag] * (y[t - lag] - raw[0])
        state += raw[lag] * s[t - lag]
        for other in range(lag, form.p + 1 if form.pairs else 0):
            mean += raw[i] * s[t - lag] * s[t - other]
            i += 1
    for lag in range(form.q):
        x += raw[i + lag] * s[t - 1 - lag]
    return mean, state, (1 - FLOOR) * math.exp(x / (1 - FLOOR)) + FLOOR if form.standardised else 1 + x


@leaf
def filter_states(form: Form, raw: Floats, y: Floats, s: Floats, h: Floats) -> float:
    """Fill s and h, and return the log-likelihood of y[lags:]."""
    at = sigma_position(form)
    for t in range(form.lags):
        s[t], h[t] = raw[at + 1] if form.sampled_start else y[t] - raw[0], math.nan
    squares, logs, product = 0.0, 0.0, 1.0
    for t in range(form.lags, len(y)):
        mean, state, h[t] = _predict(form, raw, y, s, t)
        shock = (y[t] - mean) / h[t]
        s[t] = state + shock
        squares += shock * shock
        product *= h[t]
        if t % 32 == 0:
            logs, product = logs + math.log(abs(product)), 1.0
    return gaussian(len(y) - form.lags, raw[at], squares, logs + math.log(abs(product)))


@inlined
def gaussian(count: int, sigma: float, squares: float, logs: float) -> float:
    value = -count * math.log(math.sqrt(2 * math.pi) * sigma) - logs - squares / (2 * sigma * sigma)
    return value if abs(value) < math.inf else -math.inf


@kernel
def simulate(form: Form, raw: Floats, shocks: Floats, start: Floats) -> Floats:
    """y after standard normal `shocks`. `start` holds the earlier values of s, and of y - phi0, oldest first."""
    s = np.concatenate((start, np.empty(len(shocks))))
    y, sigma = raw[0] + s, raw[sigma_position(form)]
    for t in range(len(start), len(y)):
        mean, state, h = _predict(form, raw, y, s, t)
        shock = sigma * shocks[t - len(start)]
        y[t], s[t] = mean + h * shock, state + shock
    return y[len(start) :]
