"""The derivatives of the Kalman log-likelihood, by undoing a textbook filter's steps from the last to the first.

`state_space` has the model and the start. Given the past, the states are  b = m + A d + N(0, P),  with d wholly
unknown. Each period predicts (b, y), with a mean a, a covariance J and a response U to d. Then it takes one observable
k at a time, with the surprise v = y[k] - a[k]:

    if it reveals a part of d:   w = U U[k]' / |U[k]|^2,  and the likelihood gains only a constant
    otherwise:                   w = J[:, k] / J[k, k],   and it gains -(log(2 pi J[k, k]) + v^2 / J[k, k]) / 2
    then, with L = I - w e[k]':  a <- a + w v,   J <- L J L',   and if it revealed,  U <- L U.

This is the twin of `kalman_score`. It also takes the periods of a start that is not stationary.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.filters.state_space import StateSpace
from raydsge.numerics.jit import Floats


class Belief(NamedTuple):
    """m, P and A; or the derivatives in those."""

    mean: Floats
    covariance: Floats
    unknown: Floats


class Score(NamedTuple):
    """Derivatives. Those in a covariance are symmetric: a change of the matrix counts in both of a pair's places."""

    gain: Floats
    noise: Floats  # in the shocks' part of the loading times its transpose
    errors: Floats  # in the measurement errors' covariance
    data: Floats  # zero at a missing value


class _Update(NamedTuple):
    row: int
    weights: Floats  # w
    surprise: float
    covariances: Floats  # J[:, k]
    response: Floats | None  # U[k], if it reveals


class Run:
    """The filter over some first periods, with all that its derivatives need."""

    def __init__(self, system: StateSpace, start: Floats, data: Floats, presample: int) -> None:
        """`start` is the first P."""
        self._system, self._presample, nb = system, presample, system.states
        self._periods: list[tuple[Belief, list[_Update]]] = []
        self._hidden, self.log_likelihood = system.split.drifting.shape[1], 0.0
        self.last = Belief(np.zeros(nb), start, system.split.drifting)
        for period, values in enumerate(data):
            (gain, loading), (mean, covariance, unknown) = system.at(period), self.last
            joint = Belief(gain @ mean, gain @ covariance @ gain.T + loading @ loading.T, gain @ unknown)
            left = [k for k in system.ranking if not math.isnan(values[k])]
            updates = [update for k in left if (update := self._reveal(joint, k, values[k]))]
            revealed = {update.row - nb for update in updates}
            updates += [self._condition(joint, k, values[k]) for k in left if k not in revealed]
            if period >= presample:
                self.log_likelihood += sum(map(_log_density, updates))
            self._periods.append((self.last, updates))
            covariance = joint.covariance[:nb, :nb]
            self.last = Belief(joint.mean[:nb], (covariance + covariance.T) / 2, joint.unknown[:nb])

    def _reveal(self, joint: Belief, k: int, value: float) -> _Update | None:
        split, row = self._system.split, self._system.states + k
        if not (self._hidden and np.linalg.norm(response := joint.unknown[row].copy()) > split.unseen * split.units[k]):
            return None
        weights = joint.unknown @ response / (response @ response)
        update = _Update(row, weights, value - joint.mean[row], joint.covariance[row].copy(), response)
        joint.mean[:] += weights * update.surprise
        joint.covariance[:] -= np.outer(weights, update.covariances)
        joint.covariance[:] -= np.outer(joint.covariance[:, row], weights)
        joint.unknown[:] -= np.outer(weights, response)
        self._hidden -= 1
        return update

    def _condition(self, joint: Belief, k: int, value: float) -> _Update:
        row = self._system.states + k
        covariances = joint.covariance[row].copy()
        update = _Update(row, covariances / covariances[row], value - joint.mean[row], covariances, None)
        joint.mean[:] += update.weights * update.surprise
        joint.covariance[:] -= np.outer(update.weights, covariances)
        return update

    def backward(self, later: Belief | None = None) -> tuple[Score, Belief]:
        """The derivatives, and those in the start. `later` has those of the later periods' likelihood in `last`."""
        system, nb, size = self._system, self._system.states, len(self._system.gain)
        found = later or Belief(*map(np.zeros_like, self.last))
        data = np.zeros((len(self._periods), size - nb))
        score = Score(np.zeros((size, nb)), np.zeros((size, size)), np.zeros((size - nb, size - nb)), data)
        for period, (before, updates) in reversed(list(enumerate(self._periods))):
            joint = Belief(np.zeros(size), np.zeros((size, size)), np.zeros((size, before.unknown.shape[1])))
            joint.mean[:nb], joint.covariance[:nb, :nb], joint.unknown[:nb] = found
            for update in reversed(updates):
                data[period, update.row - nb] = _undo(joint, update, period >= self._presample)
            score.errors[:] += joint.covariance[nb:, nb:]
            gain = system.at(period)[0]
            if period or system.wide is None:
                score.noise[:] += joint.covariance
                score.gain[:] += np.outer(joint.mean, before.mean) + joint.unknown @ before.unknown.T
                score.gain[:] += 2 * joint.covariance @ gain @ before.covariance
            found = Belief(joint.mean @ gain, gain.T @ joint.covariance @ gain, gain.T @ joint.unknown)
        return score, found


def _log_density(update: _Update) -> float:
    if update.response is not None:
        return -math.log(2 * math.pi) / 2
    variance = update.covariances[update.row]
    return float(-(np.log(2 * math.pi * variance) + update.surprise**2 / variance) / 2)


def _undo(joint: Belief, update: _Update, is_scored: bool) -> float:
    """From the derivatives in a, J and U after an update to those before it. Returns that in the observed value."""
    (mean, covariance, unknown), (k, weights, surprise, covariances, response) = joint, update
    in_value = weights @ mean
    if response is not None:
        in_weights = mean * surprise - 2 * covariance @ (covariances - weights * covariances[k]) - unknown @ response
        unknown += np.outer(in_weights, response / (response @ response))
        unknown[k] -= weights @ unknown
    mean[k] -= in_value
    covariance[k] -= weights @ covariance
    covariance[:, k] -= covariance @ weights
    if response is not None:
        return float(in_value)
    scaled = surprise / covariances[k]
    covariance[k] += scaled * mean / 2
    covariance[:, k] += scaled * mean / 2
    if is_scored:
        mean[k] += scaled
        covariance[k, k] += (scaled**2 - 1 / covariances[k]) / 2
    return float(in_value - scaled * is_scored)
