"""The Kalman filter's last state, and the smoother of states, shocks and measurement errors, for a linear rule.

This is the disturbance smoother of de Jong (1989) and Koopman (1993). It never inverts the states' covariance, which
may be singular. States with a unit root start from an unknown constant, which is estimated by generalised least
squares: the exact diffuse start.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.linalg import stationary_covariance
from raydsge.solvers.qz import UNIT_CIRCLE
from raydsge.solvers.rule import Rule


class Smoothed(NamedTuple):
    """Means given the whole sample, as deviations from the steady state."""

    initial: Floats  # the states before the first period
    shocks: Floats  # (periods, shocks), in their own units
    errors: Floats  # (periods, observables)


def start_distribution(rule: Rule) -> tuple[Floats, Floats]:
    """The covariance of the states' stationary part, and a basis for the part that has unit roots."""
    transition, impact = np.ascontiguousarray(rule.transition), rule.loading[rule.states]
    if rule.stationary:
        return stationary_covariance(transition, impact @ impact.T), np.zeros((len(transition), 0))
    _, basis, count = linalg.schur(transition, sort=lambda re, im: np.hypot(re, im) >= 1 - UNIT_CIRCLE)
    rest = basis[:, count:]
    inner = stationary_covariance(rest.T @ transition @ rest, rest.T @ impact @ impact.T @ rest)
    return rest @ inner @ rest.T, basis[:, :count]


def joint_system(rule: Rule, rows: Integers, errors: Floats) -> tuple[Floats, Floats]:
    """How `rows`, the states and then the observables, depend on the last states, and the covariance of the rest."""
    nb, loading = len(rule.states), rule.loading[rows]
    noise = loading @ loading.T
    noise[nb:, nb:] += errors
    return rule.first[rows, :nb], noise


class Filtered:
    """One pass forward. Means have a column for the data, then one for each unknown constant."""

    def __init__(self, rule: Rule, observed: Integers, errors: Floats, data: Floats) -> None:
        self.rule, self.errors, nb = rule, errors, len(rule.states)
        rows = np.concatenate([rule.states, observed])
        gain, noise = joint_system(rule, rows, errors)
        self.gain, self.loading = gain, rule.loading[rows]
        self.start, self.drifting = covariance, drifting = start_distribution(rule)
        mean = np.column_stack([np.zeros(nb), drifting])
        squares, self.steps = np.zeros((mean.shape[1],) * 2), []
        # A combination of observables that is known exactly gets a trace of noise, and so no say.
        scale = (gain @ (covariance + drifting @ drifting.T * np.trace(noise)) @ gain.T + noise).diagonal()
        noise[nb:, nb:] += np.diag(1e-13 * scale[nb:] + 1e-300)
        for values in data - rule.steady[observed]:
            seen = nb + np.flatnonzero(values == values)
            joint, ahead = gain @ covariance @ gain.T + noise, gain @ mean
            surprise = -ahead[seen]
            surprise[:, 0] += values[seen - nb]
            cross = joint[seen, :nb]
            solved = np.linalg.solve(joint[seen][:, seen], np.hstack([cross, surprise]))
            mean, covariance = ahead[:nb] + cross.T @ solved[:, nb:], joint[:nb, :nb] - cross.T @ solved[:, :nb]
            covariance = (covariance + covariance.T) / 2
            squares += surprise.T @ solved[:, nb:]
            self.steps.append((seen, solved))
        spread = np.linalg.pinv(squares[1:, 1:], 1e-14, hermitian=True)
        self.weights = np.append(1.0, -spread @ squares[1:, 0])
        #: The states after the last period.
        self.mean, self.covariance = mean @ self.weights, covariance + mean[:, 1:] @ spread @ mean[:, 1:].T

    def smooth(self) -> Smoothed:
        nb = len(self.rule.states)
        scores, ahead = np.zeros((len(self.steps), len(self.gain))), np.zeros(nb)
        for score, (seen, solved) in zip(scores[::-1], self.steps[::-1], strict=True):
            score[:nb], score[seen] = ahead, solved[:, nb:] @ self.weights - solved[:, :nb] @ ahead
            ahead = score @ self.gain
        initial = self.start @ ahead + self.drifting @ self.weights[1:]
        return Smoothed(initial, scores @ self.loading @ self.rule.shock_root.T, scores[:, nb:] @ self.errors)
