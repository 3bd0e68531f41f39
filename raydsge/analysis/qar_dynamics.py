"""What a QAR's coefficients imply: moments, impulse responses, and paths of volatility and elasticity."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats
from raydsge.timeseries.qar import FLOOR, Form, filter_states


def moments(form: Form, raw: Floats, lags: int = 1) -> tuple[float, Floats]:
    """The mean, and the autocovariances from lag 0, in closed form for any orders.

    With x the last values of s, the vector (last values of y, vec(x x')) is a linear autoregression whose
    innovations are uncorrelated over time. For a QAR(1,1) in the raw form this gives appendix A.1.
    """
    phi0, phi1, phi2, gamma, sigma = form.split(raw)
    n, companion = form.lags, linalg.companion(np.append(1.0, -phi1))
    impact = sigma * np.eye(n)[0]
    states = linalg.solve_discrete_lyapunov(companion, np.outer(impact, impact))
    # E[h^2] and E[h'], which gives the covariance of h and x by Stein's lemma.
    power, slope = 1 + gamma @ states @ gamma, 1.0
    if form.standardised:
        slope = np.exp(gamma @ states @ gamma / (1 - FLOOR) ** 2 / 2)
        power = (1 - FLOOR) ** 2 * slope**4 + 2 * FLOOR * (1 - FLOOR) * slope + FLOOR**2
    transition = linalg.block_diag(companion, np.kron(companion, companion))
    transition[0, n:] = phi2.ravel()
    cross = np.kron(companion, impact[:, None]) + np.kron(impact[:, None], companion)
    squares, between = np.kron(impact, impact), np.outer(impact, cross @ states @ gamma * slope)
    noise = np.block(
        [
            [power * np.outer(impact, impact), between],
            [between.T, cross @ states @ cross.T + 2 * np.outer(squares, squares)],
        ]
    )
    column, covariances = linalg.solve_discrete_lyapunov(transition, noise)[:, 0], []
    for _ in range(lags + 1):
        covariances.append(column[0])
        column = transition @ column
    return phi0 + (phi2 * states).sum() / (1 - phi1.sum()), np.array(covariances)


def response(form: Form, raw: Floats, state: Floats, shock: float, periods: int) -> Floats:
    """E[y | u = shock] - E[y | u = 0], from the impact on. `state` holds the last values of s, newest first.

    Its odd part is (15). Its even part, phi2 (sigma shock)^2 after one period, makes the two signs differ.
    """
    _, phi1, phi2, gamma, sigma = form.split(raw)
    companion, x = linalg.companion(np.append(1.0, -phi1)), gamma @ state
    h = (1 - FLOOR) * np.exp(x / (1 - FLOOR)) + FLOOR if form.standardised else 1 + x
    moved, base = sigma * shock * np.eye(form.lags)[0], companion @ state
    y, path = h * moved, []
    for _ in range(periods):
        path.append(y[0])
        y = companion @ y
        y[0] += (base + moved) @ phi2 @ (base + moved) - base @ phi2 @ base
        moved, base = companion @ moved, companion @ base
    return np.array(path)


class Paths(NamedTuple):
    states: Floats
    volatility: Floats  # the standard deviation of y[t] given the past
    elasticity: Floats  # the mean derivative of y[t + 1] with respect to u[t]


def paths(form: Form, raw: Floats, y: Floats) -> Paths:
    """The leading periods that are conditioned on have no volatility or elasticity."""
    _, phi1, phi2, _, sigma = form.split(raw)
    s, h = np.empty(len(y)), np.empty(len(y))
    filter_states(form, raw, y, s, h)
    return Paths(s, sigma * np.abs(h), sigma * (phi1[0] * h + np.convolve(s, (phi2 + phi2.T)[0])[: len(y)]))


def extreme_states(form: Form, states: Floats) -> tuple[Floats, Floats]:
    """The last values of s where its two-period average is lowest, and highest (the paper's footnote 7)."""
    smooth = (states[1:] + states[:-1]) / 2
    windows = np.lib.stride_tricks.sliding_window_view(smooth, form.lags)[:, ::-1]
    return windows[windows[:, 0].argmin()], windows[windows[:, 0].argmax()]
