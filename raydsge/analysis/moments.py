"""Unconditional moments, without measurement error. A variable with a unit root gets NaN."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats
from raydsge.numerics.linalg import stationary_covariance
from raydsge.solvers.qz import UNIT_CIRCLE
from raydsge.solvers.rule import Rule


class Moments(NamedTuple):
    """The mean is that of the pruned rule. The others are first-order moments at either order."""

    mean: Floats
    sd: Floats
    autocorrelation: Floats  # at one lag
    shares: Floats  # (variables, shocks), in percent; correlated shocks are orthogonalised in order


def moments(rule: Rule) -> Moments:
    nb = len(rule.states)
    basis, drifting = _stationary_part(rule)
    transition = basis.T @ rule.transition @ basis
    gain, loading = rule.first[:, :nb] @ basis, rule.loading
    impact = basis.T @ loading[rule.states]
    by_shock, covariance = loading**2, np.zeros_like(transition)
    for k, column in enumerate(impact.T):
        part = stationary_covariance(transition, np.outer(column, column))
        by_shock[:, k] += ((gain @ part) * gain).sum(axis=1)
        covariance += part
    variance = np.where(drifting, np.nan, by_shock.sum(axis=1).clip(0))
    lagged = (gain * (gain @ covariance @ transition.T + loading @ impact.T)).sum(axis=1)
    # What is left of a constant variable's variance is rounding error, and has no shares.
    moving = np.where(variance > 1e-28 * np.nanmax(variance, initial=0.0), variance, np.nan)
    mean = np.where(drifting, np.nan, rule.steady + _mean_shift(rule, covariance))
    return Moments(mean, np.sqrt(variance), lagged / moving, 100 * by_shock / moving[:, None])


def _stationary_part(rule: Rule) -> tuple[Floats, np.ndarray]:
    """A basis for the stationary combinations of states, and which variables load on the others."""
    nb = len(rule.states)
    if rule.stationary:
        return np.eye(nb), np.zeros(len(rule.steady), dtype=bool)
    _, basis, count = linalg.schur(rule.transition, sort=lambda re, im: np.hypot(re, im) >= 1 - UNIT_CIRCLE)
    return basis[:, count:], np.abs(rule.first[:, :nb] @ basis[:, :count]).max(axis=1, initial=0.0) > 1e-9


def _mean_shift(rule: Rule, covariance: Floats) -> Floats | float:
    if rule.second is None or rule.risk is None:
        return 0.0
    if not rule.stationary:
        return np.nan
    nb = len(rule.states)
    joint = linalg.block_diag(covariance, rule.shock_root @ rule.shock_root.T)
    push = rule.risk + np.tensordot(rule.second, joint) / 2
    return push + rule.first[:, :nb] @ np.linalg.solve(np.eye(nb) - rule.transition, push[rule.states])
