"""Unconditional moments, without measurement error. A variable with a unit root gets NaN."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats
from raydsge.numerics.lyapunov import checked_covariance
from raydsge.solvers.rule import Rule
from raydsge.solvers.unit_roots import Split, bends_with, drifting_variables, split_states


class Moments(NamedTuple):
    """The mean is that of the pruned rule. The others are first-order moments at either order."""

    mean: Floats
    sd: Floats
    autocorrelation: Floats  # at one lag
    shares: Floats  # (variables, shocks), in percent; correlated shocks are orthogonalised in order


def moments(rule: Rule) -> Moments:
    nb, split = len(rule.states), split_states(rule)
    drifting, transition = drifting_variables(rule, split), split.project @ rule.transition @ split.lift
    gain, loading = rule.first[:, :nb] @ split.lift, rule.loading
    impact = split.project @ loading[rule.states]
    by_shock, covariance = loading**2, np.zeros_like(transition)
    for k, column in enumerate(impact.T):
        part = checked_covariance(transition, column[:, np.newaxis])
        by_shock[:, k] += ((gain @ part) * gain).sum(axis=1)
        covariance += part
    variance = np.where(drifting, np.nan, by_shock.sum(axis=1).clip(0))
    lagged = (gain * (gain @ covariance @ transition.T + loading @ impact.T)).sum(axis=1)
    # What is left of a constant variable's variance is rounding error, and has no shares.
    natural = variance / rule.units() ** 2
    moving = np.where(natural > 1e-28 * np.nanmax(natural, initial=0.0), variance, np.nan)
    mean = np.where(drifting, np.nan, rule.steady + _mean_shift(rule, split, covariance))
    return Moments(mean, np.sqrt(variance), lagged / moving, 100 * by_shock / moving[:, None])


def _mean_shift(rule: Rule, split: Split, covariance: Floats) -> Floats | float:
    """The mean of the second-order part. There is none if that part depends on the level of a unit root."""
    if rule.second is None or rule.risk is None:
        return 0.0
    nb, lift, project = len(rule.states), split.lift, split.project
    # Each variable's long-run response to a lasting push on the states.
    lasting = (
        rule.first[:, :nb] @ lift @ np.linalg.solve(np.eye(len(project)) - project @ rule.transition @ lift, project)
    )
    joint = linalg.block_diag(lift @ covariance @ lift.T, rule.shock_root @ rule.shock_root.T)
    push = rule.risk + np.tensordot(rule.second, joint) / 2
    shift = push + lasting @ push[rule.states]
    if rule.stationary:
        return shift
    second = rule.second + np.tensordot(lasting, rule.second[rule.states], 1)
    return np.where(bends_with(rule, split, second, split.drifting), np.nan, shift)
