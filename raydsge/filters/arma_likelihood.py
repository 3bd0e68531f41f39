"""The likelihood of a model with ARMA shocks: by the Kalman filter, or from its autocovariances."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.filters import spectral
from raydsge.filters.kalman import STATIONARY, kalman_log_likelihood
from raydsge.filters.observations import Observations
from raydsge.filters.plain.kalman import Twin
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.linalg import pivoted_root
from raydsge.solvers.arma_shocks import Endogenous, EndogenousSolver, Process, state_space
from raydsge.timeseries.arma import MOST, coefficients


class Structure(NamedTuple):
    """All that does not change with the processes' orders, coefficients and standard deviations."""

    endogenous: Endogenous
    error_root: Floats  # with a column for each error that has a variance
    data: Floats  # less the steady state and the trends, unless the HP filter has removed it


class ArmaLikelihood:
    """With `smoothing`, the data must be HP cycles, and the model passes through the same filter.

    That needs `toeplitz`: the filter's zeros on the unit circle make the Kalman filter's covariances unstable.
    """

    def __init__(
        self, model: Dsge, data: Observations, processes: Sequence[Process], toeplitz: bool, smoothing: float | None
    ) -> None:
        self.model, self.data, self.processes, self.toeplitz = model, data, processes, toeplitz
        self.solver, self.smoothing = EndogenousSolver(model, processes), smoothing
        self.shocks = np.array([process.shock for process in processes], dtype=np.int64)
        #: Where the processes' standard deviations stand in the parameter vector.
        self.sigmas = model.parameters.shock_block + self.shocks

    def structure(self, values: Floats) -> Structure | Verdict:
        model, values = self.model, values.copy()
        values[self.sigmas] = 1.0  # `system` scales their rows of the root.
        if (covariance := model.parameters.error_covariance(values)) is None:
            return Verdict.INVALID_COVARIANCE
        solved = self.solver.attempt(values)
        if isinstance(solved, Verdict):
            return solved
        centred = self.data.detrended(self.solver.solver.trend_slopes()).values - (
            0.0 if self.smoothing else solved.steady[model.observed]
        )
        root = pivoted_root(covariance)
        return Structure(solved, np.ascontiguousarray(root[:, root.any(axis=0)]), centred)

    def system(self, structure: Structure, orders: Integers, partials: Floats, sigmas: Floats) -> Floats:
        """The observables' state space, with measurement errors and any filter."""
        _, rule, states, forward, root = structure.endogenous
        all_orders, lags = lag_table(len(root), self.shocks, orders, partials)
        system = state_space(rule, states, forward, self.model.observed, all_orders, lags)
        system = _with_noise(system, root, self.shocks, sigmas, structure.error_root)
        if self.smoothing:
            return spectral.with_hp_gain(system, len(self.model.observed), *spectral.hp_factor(self.smoothing))
        return system

    def __call__(
        self, structure: Structure, orders: Integers, partials: Floats, sigmas: Floats
    ) -> tuple[float, Verdict]:
        system, data, presample = self.system(structure, orders, partials, sigmas), structure.data, self.data.presample
        count, size = data.shape[1], len(system)
        if self.toeplitz:
            value = spectral.log_likelihood(system, data, presample)
        else:
            root, errors = np.eye(system.shape[1] - size + count), np.zeros((count, count))
            value = kalman_log_likelihood(
                np.zeros(size), system, root, np.arange(size), errors, data, presample, STATIONARY
            )
            if value != value:
                value = spectral.square_root_log_likelihood(system, data, presample)
        if -math.inf < value < math.inf:
            return value, Verdict.OK
        return -math.inf, Verdict.SINGULAR_FORECAST if value != value else Verdict.NUMERICAL_FAILURE

    def plain(self, structure: Structure, orders: Integers, partials: Floats, sigmas: Floats) -> Twin:
        """The same by the textbook Kalman filter."""
        system = self.system(structure, orders, partials, sigmas)
        if not np.isfinite(system).all():
            return Twin()
        return Twin(spectral.as_state_space(system, structure.data.shape[1]), structure.data, self.data.presample)


@kernel
def lag_table(count: int, shocks: Integers, orders: Integers, partials: Floats) -> tuple[Integers, Floats]:
    """The orders and lags that `state_space` takes, for all `count` shocks. The others are white noise."""
    all_orders, lags, values = (
        np.zeros((count, 2), dtype=np.int64),
        np.zeros((count, 2, MOST + 1)),
        coefficients(partials),
    )
    for k in range(count):
        lags[k, 1, 0] = 1.0
    for i in range(len(shocks)):
        for side in range(2):
            all_orders[shocks[i], side] = orders[i, side]
            for j in range(orders[i, side]):
                lags[shocks[i], side, j + side] = values[i, side, j]
    return all_orders, lags


@kernel
def _with_noise(system: Floats, root: Floats, shocks: Integers, sigmas: Floats, error_root: Floats) -> Floats:
    """The same system in independent shocks of unit variance, the measurement errors last."""
    size, scales = len(system) - len(error_root), np.ones(len(root))
    for i in range(len(shocks)):
        scales[shocks[i]] = sigmas[i]
    out = np.zeros((len(system), system.shape[1] + error_root.shape[1]))
    for i in range(len(system)):
        for j in range(size):
            out[i, j] = system[i, j]
        for k in range(len(root)):
            for j in range(k + 1):
                out[i, size + j] += system[i, size + k] * scales[k] * root[k, j]
        for j in range(error_root.shape[1] if i >= size else 0):
            out[i, system.shape[1] + j] = error_root[i - size, j]
    return out
