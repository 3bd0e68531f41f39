"""Splitting a rule's states into a part with unit roots and a stationary part."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.qz import STATIONARY_BELOW
from raydsge.solvers.rule import Rule

# In natural units: the least and the most that a response to a unit root must exceed, to count.
_UNSEEN = (1e-8, 1e-4)


class Split(NamedTuple):
    """The states are  drifting @ d + lift @ z,  where z = project @ states is a stationary process of its own."""

    drifting: Floats  # (states, unit roots), orthonormal in natural units
    lift: Floats  # (states, other roots)
    project: Floats  # (other roots, states)
    units: Floats  # of every variable. With no unit root, nothing needs them and they are ones.
    unseen: float = _UNSEEN[0]  # a smaller response to `drifting`, in those units, is none

    @classmethod
    def stationary(cls, states: int, variables: int) -> "Split":
        return cls(np.zeros((states, 0)), np.eye(states), np.eye(states), np.ones(variables))


def split_states(rule: Rule) -> Split:
    if rule.stationary:
        return Split.stationary(len(rule.states), len(rule.steady))
    units = rule.units()
    own = units[rule.states, np.newaxis]
    form, basis, count = linalg.schur(
        rule.transition / own * own.T, sort=lambda re, im: np.hypot(re, im) >= STATIONARY_BELOW, check_finite=False
    )
    # A root a little off the circle counts as on it. Its first difference then responds a little, yet is stationary.
    gap = np.abs(np.abs(np.linalg.eigvals(form[:count, :count])) - 1).max(initial=0.0)
    unseen = float(np.clip(1e6 * gap, *_UNSEEN))
    return Split(own * basis[:, :count], own * basis[:, count:], (basis[:, count:] / own).T, units, unseen)


def drifting_variables(rule: Rule, split: Split) -> np.ndarray:
    """Which variables respond to a unit root."""
    responses = rule.first[:, : len(rule.states)] @ split.drifting
    return np.linalg.norm(responses, axis=1) > split.unseen * split.units


def revealed_roots(rule: Rule, split: Split, observed: Integers) -> Floats:
    """The combinations of the unit roots' basis that ever reach one of the `observed` variables."""
    moved, seen = split.drifting, []
    if not (moved.size and len(observed)):
        return moved[:, :0]
    for _ in range(moved.shape[1]):
        seen.append(rule.first[observed, : len(moved)] @ moved / split.units[observed, np.newaxis])
        moved = rule.transition @ moved
    _, sizes, directions = np.linalg.svd(np.vstack(seen), full_matrices=False)
    return split.drifting @ directions[sizes > split.unseen].T


def bends_with(rule: Rule, split: Split, second: Floats, directions: Floats) -> np.ndarray:
    """Which variables' second-order terms depend on these directions of the states, each a natural unit long."""
    nb, units, spread = len(rule.states), split.units, np.linalg.norm(rule.shock_root, axis=1)
    # Second derivatives become comparable with first ones at the typical size of the states.
    typical = np.abs(rule.loading / units[:, np.newaxis]).max(initial=0.0)
    sizes = np.append(typical * units[rule.states], spread)
    return np.linalg.norm(sizes[:, np.newaxis] * (second[:, :, :nb] @ directions), axis=(1, 2)) > split.unseen * units


def without_idle_roots(rule: Rule, observed: Integers) -> Rule | None:
    """The stationary rule that is left without the states that drift, if no `observed` variable depends on those.

    A variable that does depend on them gets a steady state of NaN.
    """
    split, nb = split_states(rule), len(rule.states)
    lost, count = drifting_variables(rule, split), -1
    while lost.sum() > count:
        directions, count = np.diag(split.units[rule.states])[:, lost[rule.states]], lost.sum()
        lost |= np.linalg.norm(rule.first[:, :nb] @ directions, axis=1) > split.unseen * split.units
        if rule.second is not None:
            lost |= bends_with(rule, split, rule.second, directions)
    if lost[observed].any():
        return None
    kept = np.flatnonzero(np.append(~lost[rule.states], np.ones(len(rule.shock_root), dtype=bool)))
    second = None if rule.second is None else np.ascontiguousarray(rule.second[:, kept][:, :, kept])
    steady, first = np.where(lost, np.nan, rule.steady), np.ascontiguousarray(rule.first[:, kept])
    return Rule(steady, rule.states[~lost[rule.states]], first, rule.shock_root, True, second, rule.risk)
