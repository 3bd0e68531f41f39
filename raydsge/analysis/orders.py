"""Summaries of draws whose ARMA orders vary."""

import itertools
import math

import numpy as np
import pandas as pd

from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.jump_moves import Moves

_BATCHES = 10  # of each chain
CRITERIA = ("AIC", "AICC", "SC")


def order_table(orders: Integers, moves: Moves) -> pd.DataFrame:
    """From (chains, draws, 2): each order's probability, its Monte Carlo error, and its range over the chains.

    The error is the larger of two estimates: from batches of each chain, and from the chains as wholes.
    """
    rows = []
    for p, q in itertools.product(range(moves.low_p, moves.high_p + 1), range(moves.low_q, moves.high_q + 1)):
        visits = (orders[..., 0] == p) & (orders[..., 1] == q)
        chains = visits.mean(axis=1)
        batches = np.array([part.mean(axis=1) for part in np.array_split(visits, min(_BATCHES, visits.shape[1]), 1)])
        error = max(means.std(ddof=1) / math.sqrt(means.size) for means in (batches, chains) if means.size > 1)
        rows.append([p, q, chains.mean(), error, chains.min(), chains.max()])
    return pd.DataFrame(rows, columns=["p", "q", "probability", "mc_error", "lowest_chain", "highest_chain"])


def disagreement(orders: Integers) -> float:
    """The largest total variation distance between one chain's order probabilities and the others'."""
    codes = orders[..., 0] * (orders.max() + 1) + orders[..., 1]
    parts = codes if len(codes) > 1 else np.array_split(codes[0], 2)
    shares = np.array([np.bincount(part, minlength=codes.max() + 1) / len(part) for part in parts])
    others = (shares.sum(axis=0) - shares) / (len(shares) - 1)
    return float(np.abs(shares - others).sum(axis=1).max() / 2)


def modal(orders: Integers) -> Integers:
    """The commonest of (draws, ...) orders."""
    distinct, counts = np.unique(orders, axis=0, return_counts=True)
    return distinct[counts.argmax()]


def chosen_by_criteria(log_likelihoods: Floats, periods: int) -> Integers:
    """The order that each of CRITERIA picks, from the highest log-likelihood of every order."""
    count = np.add.outer(*map(np.arange, log_likelihoods.shape)) + 1
    akaike = 2 * count - 2 * log_likelihoods
    corrected = akaike + 2 * count * (count + 1) / (periods - count - 1)
    schwarz = count * math.log(periods) - 2 * log_likelihoods
    return np.array([np.unravel_index(table.argmin(), table.shape) for table in (akaike, corrected, schwarz)])
