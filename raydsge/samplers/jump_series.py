"""Reversible jump for one series: the whole chain is compiled."""

import math

import numpy as np

from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.samplers import jump_moves
from raydsge.samplers.jump_moves import Moves, propose
from raydsge.timeseries.arma import gaussian, innovations, workspace


@kernel
def log_sigma_prior(sigma: float, scale: float) -> float:
    """(sigma / scale)^2 is inverse gamma with shape 1 and scale 1."""
    return math.log(2 * scale**2 / sigma**3) - (scale / sigma) ** 2


@kernel
def run_series(
    moves: Moves,
    y: Floats,
    scale: float,
    power: float,
    orders: Integers,
    partials: Floats,
    sigma: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Integers, Floats, Floats]:
    """Each draw's orders; its partials; and its sigma, log-likelihood and whether it moved.

    The likelihood is raised to `power`. Unless the move is the paper's, sigma is then drawn from its conditional.
    """
    all_orders, all_partials = np.empty((count, 2), dtype=np.int64), np.empty((count, 2, partials.shape[1]))
    rest, work, scratch = np.empty((count, 3)), workspace(len(y)), jump_moves.workspace()
    here_orders, here = orders.copy(), partials.copy()
    fit = innovations(here_orders, here, y, work) if power else (0.0, 0.0)
    for i in range(count):
        there_orders, there = all_orders[i], all_partials[i]
        _copy(here_orders, here, there_orders, there)
        moved, gain = propose(moves, there_orders, there, sigma, scratch, rng)
        new = fit
        if gain > -math.inf:
            gain += log_sigma_prior(moved, scale) - log_sigma_prior(sigma, scale)
            if power:
                new = innovations(there_orders, there, y, work)
                gain += power * (gaussian(len(y), moved, *new) - gaussian(len(y), sigma, *fit))
        accepted = gain + rng.standard_exponential() > 0
        if accepted:
            _copy(there_orders, there, here_orders, here)
            fit, sigma = new, moved
        else:
            _copy(here_orders, here, there_orders, there)
        if not moves.paper:
            sigma = math.sqrt((scale**2 + power * fit[1] / 2) / rng.standard_gamma(1 + power * len(y) / 2))
        rest[i, 0], rest[i, 1], rest[i, 2] = sigma, gaussian(len(y), sigma, *fit) if power else 0.0, accepted
    return all_orders, all_partials, rest


@kernel
def _copy(orders: Integers, partials: Floats, to_orders: Integers, to_partials: Floats) -> None:
    for side in range(2):
        to_orders[side] = orders[side]
        for k in range(partials.shape[1]):
            to_partials[side, k] = partials[side, k]
