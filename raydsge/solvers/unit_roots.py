"""Splitting a rule's states into a part with unit roots and a stationary part."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.qz import UNIT_CIRCLE
from raydsge.solvers.rule import Rule

#: In natural units, a smaller response to a unit root is rounding error.
UNSEEN = 1e-8


class Split(NamedTuple):
    """The states are  drifting @ d + lift @ z,  where z = project @ states is a stationary process of its own."""

    drifting: Floats  # (states, unit roots), orthonormal in natural units
    lift: Floats  # (states, other roots)
    project: Floats  # (other roots, states)
    units: Floats  # of every variable. With no unit root, nothing needs them and they are ones.

    @classmethod
    def stationary(cls, states: int, variables: int) -> "Split":
        return cls(np.zeros((states, 0)), np.eye(states), np.eye(states), np.ones(variables))


def split_states(rule: Rule) -> Split:
    if rule.stationary:
        return Split.stationary(len(rule.states), len(rule.steady))
    units = rule.units()
    own = units[rule.states, np.newaxis]
    _, basis, count = linalg.schur(
        rule.transition / own * own.T, sort=lambda re, im: np.hypot(re, im) >= 1 - UNIT_CIRCLE, check_finite=False
    )
    return Split(own * basis[:, :count], own * basis[:, count:], (basis[:, count:] / own).T, units)


def drifting_variables(rule: Rule, split: Split) -> np.ndarray:
    """Which variables respond to a unit root."""
    responses = rule.first[:, : len(rule.states)] @ split.drifting
    return np.linalg.norm(responses, axis=1) > UNSEEN * split.units


def revealed_roots(rule: Rule, split: Split, observed: Integers) -> Floats:
    """The combinations of the unit roots' basis that ever reach one of the `observed` variables."""
    moved, seen = split.drifting, []
    if not (moved.size and len(observed)):
        return moved[:, :0]
    for _ in range(moved.shape[1]):
        seen.append(rule.first[observed, : len(moved)] @ moved / split.units[observed, np.newaxis])
        moved = rule.transition @ moved
    _, sizes, directions = np.linalg.svd(np.vstack(seen), full_matrices=False)
    return split.drifting @ directions[sizes > UNSEEN].T


def bends_with(rule: Rule, second: Floats, directions: Floats, units: Floats) -> np.ndarray:
    """Which variables' second-order terms depend on these directions of the states, each a natural unit long."""
    nb, spread = len(rule.states), np.linalg.norm(rule.shock_root, axis=1)
    # Second derivatives become comparable with first ones at the typical size of the states.
    typical = np.abs(rule.loading / units[:, np.newaxis]).max(initial=0.0)
    sizes = np.append(typical * units[rule.states], spread)
    return np.linalg.norm(sizes[:, np.newaxis] * (second[:, :, :nb] @ directions), axis=(1, 2)) > UNSEEN * units


def without_idle_roots(rule: Rule, observed: Integers) -> Rule | None:
    """The stationary rule that is left without the states that drift, if no `observed` variable depends on those.

    A variable that does depend on them gets a steady state of NaN.
    """
    split, nb = split_states(rule), len(rule.states)
    lost, count = drifting_variables(rule, split), -1
    while lost.sum() > count:
        directions, count = np.diag(split.units[rule.states])[:, lost[rule.states]], lost.sum()
        lost |= np.linalg.norm(rule.first[:, :nb] @ directions, axis=1) > UNSEEN * split.units
        if rule.second is not None:
            lost |= bends_with(rule, rule.second, directions, split.units)
    if lost[observed].any():
        return None
    kept = np.flatnonzero(np.append(~lost[rule.states], np.ones(len(rule.shock_root), dtype=bool)))
    second = None if rule.second is None else np.ascontiguousarray(rule.second[:, kept][:, :, kept])
    steady, first = np.where(lost, np.nan, rule.steady), np.ascontiguousarray(rule.first[:, kept])
    return Rule(steady, rule.states[~lost[rule.states]], first, rule.shock_root, True, second, rule.risk)
