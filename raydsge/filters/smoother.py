"""The smoothed states, shocks and measurement errors of a linear rule, in the model's own terms."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raydsge.filters.linear import Linear
from raydsge.filters.plain import kalman as plain
from raydsge.filters.state_space import Inference
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.rule import Rule


class Smoothed(NamedTuple):
    """Means given the whole sample, as deviations from the steady state."""

    before: Floats  # every variable, in the period before the first
    shocks: Floats  # (periods, shocks), in their own units
    errors: Floats  # (periods, observables)
    leap: Floats  # the part of each variable's first value that neither of those explains; only under lik_init=2


def smooth(linear: Linear, by_twin: bool = False) -> Smoothed:
    rule, data, nb, nu = linear.rule, linear.data, len(linear.rule.states), len(linear.rule.shock_root)
    if data.lik_init != 2:  # An empty period comes first, so that even the sample's first has one before it.
        padded = np.vstack([np.full(len(linear.observed), np.nan), data.values])
        linear = linear._replace(data=replace(data, values=padded))
    system = linear.system()
    found: Inference = plain.infer(system, linear.gaps) if by_twin else linear.informed().infer()
    opening, error_root = found.normals[0], system.loading[nb:, nu:]
    normals = np.reshape(found.normals[1:], (len(found.normals) - 1, system.loading.shape[1]))
    shocks, errors = normals[:, :nu] @ rule.shock_root.T, normals[:, nu:] @ error_root.T
    if system.wide is None:
        before = rule.first @ np.append(found.initial, rule.shock_root @ opening[:nu])
        return Smoothed(before, shocks, errors, np.zeros(len(before)))

    # This start gives the first period's states and observables directly, whether or not the rule could reach them.
    free = system.wide.shape[1] - error_root.shape[1]
    first = system.wide[:, :free] @ opening[:free]
    causes, leap = _causes(rule, linear.rows, first), np.zeros(len(rule.steady))
    leap[linear.rows] = first - rule.first[linear.rows] @ causes
    before = rule.first @ _causes(rule, rule.states, causes[:nb])
    before[rule.states] = causes[:nb]
    return Smoothed(before, np.vstack([causes[nb:], shocks]), np.vstack([error_root @ opening[free:], errors]), leap)


def _causes(rule: Rule, rows: Integers, values: Floats) -> Floats:
    """The earlier states that come nearest to giving `rows` these values, and the smallest shocks that help them."""
    nb, units = len(rule.states), rule.units()[:, np.newaxis]
    gain, loading = rule.first[rows, :nb] / units[rows] * units[rule.states].T, rule.loading[rows] / units[rows]
    target, inverse = values / units[rows, 0], np.linalg.pinv(gain, 1e-8)
    beyond = np.eye(len(rows)) - gain @ inverse  # what no earlier states can give
    left, sizes, right = np.linalg.svd(beyond @ loading, full_matrices=False)
    useful = sizes > 1e-8 * np.abs(loading).max(initial=0.0)
    normals = (target @ left[:, useful] / sizes[useful]) @ right[useful]
    return np.append(units[rule.states, 0] * (inverse @ (target - loading @ normals)), rule.shock_root @ normals)
