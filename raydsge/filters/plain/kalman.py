"""The textbook Kalman filter and smoother. `state_space` has the model and the start.

With T and Z the rows of the gain for b and y, R and H those of the loading, and b[t-1] ~ N(m, P) given the past:

    v = y[t] - Z m                          the surprise
    F = Z P Z' + H H'                       its covariance
    K = (T P Z' + R H') inverse(F)          the gain
    m <- T m + K v,     P <- T P T' + R R' - K F K'
    log p(y[t] | past) = -(log det(2 pi F) + v' inverse(F) v) / 2

The smoother runs backward from r = 0 (de Jong, 1989; Koopman, 1993):

    e = inverse(F) v - K' r,     E w[t] = R' r + H' e,     r <- T' r + Z' e,     and at the end  E b[0] = P r.

Unknown levels d are carried as further columns of m and v, and are found by least squares (de Jong, 1991).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from raydsge.filters.state_space import Inference, StateSpace
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.lyapunov import plain_covariance

#: Log-likelihoods that differ by less agree, whatever the rounding.
AGREEMENT = 1e-4
_SINGULAR = 1e-14  # of an observable's forecast variance, what is left given the others
_JITTER = 2e-15  # some ten units in the last place


class _Step(NamedTuple):
    seen: Integers  # the rows of the observables that have a value
    root: Floats  # the lower root of F
    surprise: Floats  # inverse(root) v, with a column for the data, then one for each element of d
    gain: Floats  # K root


class _Pass(NamedTuple):
    start: Floats  # the first P
    steps: list[_Step]
    mean: Floats
    covariance: Floats


def _forward(system: StateSpace, data: Floats, rng: np.random.Generator | None = None) -> _Pass:
    """Raises LinAlgError at a singular F. With `rng`, each covariance is disturbed as rounding would disturb it."""
    nb, (drifting, lift, _, units, _) = system.states, system.split
    # As d is unknown anyway, a variance along it changes no result. It keeps F regular where d is observed exactly.
    spread = np.linalg.norm(system.loading[nb:] / units[:, np.newaxis]) or 1.0
    start = lift @ plain_covariance(*system.stationary_part()) @ lift.T + spread**2 * drifting @ drifting.T
    mean, covariance, steps = np.column_stack([np.zeros(nb), drifting]), start, []
    for period, (values, present) in enumerate(zip(data, ~np.isnan(data), strict=True)):
        gain, loading = system.at(period)
        covariance = covariance if rng is None else covariance * rng.normal(1.0, _JITTER, covariance.shape)
        ahead, joint = gain @ mean, gain @ covariance @ gain.T + loading @ loading.T
        joint = joint if rng is None else joint * rng.normal(1.0, _JITTER, joint.shape)
        joint, seen = (joint + joint.T) / 2, nb + present.nonzero()[0]
        surprise, root = -ahead[seen], np.linalg.cholesky(joint[seen][:, seen])
        surprise[:, 0] += values[seen - nb]
        if not (root.diagonal() ** 2 > _SINGULAR * joint[seen, seen]).all():
            raise np.linalg.LinAlgError
        solved = blas.dtrsm(1.0, root, np.hstack([joint[seen, :nb], surprise]), lower=True)  # inverse(root) times those
        step = _Step(seen, root, solved[:, nb:], solved[:, :nb].T)
        mean, covariance = ahead[:nb] + step.gain @ step.surprise, joint[:nb, :nb] - step.gain @ step.gain.T
        steps.append(step)
    return _Pass(start, steps, mean, covariance)


def _revealing(system: StateSpace, data: Floats) -> Floats:
    """A basis for what the data reveal of d: each vector moves one of the first observations to do so by one."""
    moved, rows = system.split.drifting, np.zeros((0, system.split.drifting.shape[1]))
    units: list[float] = []
    for values in data:
        if len(rows) == moved.shape[1]:
            break
        moved, responses = np.split(system.gain @ moved, [system.states])
        for k in system.ranking[~np.isnan(values[system.ranking])]:
            row = responses[k] / system.split.units[k]
            if len(rows) < len(row) and np.linalg.norm(row - row @ np.linalg.pinv(rows) @ rows) > system.split.unseen:
                rows, units = np.vstack([rows, row]), [*units, system.split.units[k]]
    return np.linalg.pinv(rows) / units


def _levels(system: StateSpace, steps: list[_Step], data: Floats) -> tuple[Floats, Floats, float]:
    """(1, d) and a root of its covariance, and the log-likelihood."""
    surprises, basis = np.vstack([step.surprise for step in steps]), _revealing(system, data)
    orthogonal, triangle = np.linalg.qr(surprises[:, 1:] @ basis)
    root = np.vstack([np.zeros(basis.shape[1]), basis @ np.linalg.inv(triangle)])
    weights = np.eye(len(root))[0] - root @ orthogonal.T @ surprises[:, 0]
    deviations = np.concatenate([np.abs(triangle.diagonal()), *(step.root.diagonal() for step in steps)])
    squares = np.sum((surprises @ weights) ** 2)
    return weights, root, float(-np.log(deviations).sum() - (len(surprises) * math.log(2 * math.pi) + squares) / 2)


def log_likelihood(
    system: StateSpace, data: Floats, presample: int = 0, rng: np.random.Generator | None = None
) -> float:
    """Of the periods after the presample, given the presample. It is -inf if an F is singular."""
    try:
        with np.errstate(all="ignore"):
            steps = _forward(system, data, rng).steps
            value = _levels(system, steps, data)[2]
            value -= _levels(system, steps[:presample], data[:presample])[2] if presample else 0.0
    except (np.linalg.LinAlgError, ValueError):
        return -math.inf
    return value if math.isfinite(value) else -math.inf


def infer(system: StateSpace, data: Floats) -> Inference:
    start, steps, mean, covariance = _forward(system, data)
    (weights, root, _), r, normals = _levels(system, steps, data), np.zeros(system.states), []
    for period, step in reversed(list(enumerate(steps))):
        (gain, loading), score = system.at(period), np.zeros(len(system.gain))
        score[: system.states] = r
        score[step.seen] = linalg.solve_triangular(step.root.T, step.surprise @ weights - step.gain.T @ r)
        normals.append(score @ loading)
        r = score @ gain
    initial = start @ r + system.split.drifting @ weights[1:]
    return Inference(initial, normals[::-1], mean @ weights, covariance + (mean @ root) @ (mean @ root).T)


@dataclass(frozen=True, eq=False)
class Twin:
    """The textbook filter's answer at one point. With no `system`, the model was rejected before any filter ran."""

    system: StateSpace | None = None
    data: Floats | None = None
    presample: int = 0

    @cached_property
    def log_likelihood(self) -> float:
        return self._value(None)

    @cached_property
    def rounding(self) -> float:
        """How far rounding alone may move it: ten times the most by which three disturbed passes do."""
        rng = np.random.default_rng(0)
        values = [self.log_likelihood, *(self._value(rng) for _ in range(3))]
        return 0.0 if max(values) == -math.inf else 10 * (max(values) - min(values))

    def agrees(self, value: float) -> bool:
        """The textbook filter cannot contradict a value if rounding has ruined it, as a singular F then shows."""
        if (
            value == self.log_likelihood
            or abs(value - self.log_likelihood) <= AGREEMENT + 1e-10 * abs(value) < math.inf
        ):
            return True
        if self.log_likelihood == -math.inf and self.system is not None:
            return math.isfinite(value)
        return self.rounding > 1 if value == -math.inf else abs(value - self.log_likelihood) <= self.rounding

    def _value(self, rng: np.random.Generator | None) -> float:
        if self.system is None or self.data is None:
            return -math.inf
        return log_likelihood(self.system, self.data, self.presample, rng)
