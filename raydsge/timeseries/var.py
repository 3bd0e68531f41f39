"""The benchmarks of a forecast: vector autoregressions around the sample mean, and the random walk."""

from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats


class Var(NamedTuple):
    mean: Floats
    lags: Floats  # (order, variables, variables)
    covariance: Floats

    def forecast(self, history: Floats, horizon: int) -> tuple[Floats, Floats]:
        """Means and covariances, which ignore the error in the estimates."""
        order, count, _ = self.lags.shape
        companion = np.vstack([np.hstack(list(self.lags)), np.eye((order - 1) * count, order * count)])
        responses = np.array([np.linalg.matrix_power(companion, h)[:count, :count] for h in range(horizon)])
        covariances = (responses @ self.covariance @ responses.transpose(0, 2, 1)).cumsum(axis=0)
        return self.simulate(np.zeros((horizon, 1, count)), history)[:, 0], covariances

    def simulate(self, normals: Floats, history: Floats) -> Floats:
        """`normals` is (periods, paths, variables), and `history` has a row for each of the last periods."""
        root, gaps = np.linalg.cholesky(self.covariance), list(history[-len(self.lags) :] - self.mean)
        for shocks in normals:
            gaps.append(shocks @ root.T + sum(gaps[-1 - lag] @ matrix.T for lag, matrix in enumerate(self.lags)))
        return self.mean + np.array(gaps[len(self.lags) :])


def fit_var(y: Floats, order: int) -> Var:
    """By least squares. statsmodels' estimator would refuse a single series."""
    gaps, count = y - y.mean(axis=0), y.shape[1]
    regressors = np.hstack([gaps[order - lag : -lag] for lag in range(1, order + 1)])
    sizes = np.linalg.norm(regressors, axis=0)
    sizes[sizes == 0] = 1.0
    # Unscaled, a series in small units would count as zero beside one in large units.
    slopes = np.linalg.lstsq(regressors / sizes, gaps[order:])[0] / sizes[:, np.newaxis]
    residuals = gaps[order:] - regressors @ slopes
    covariance = residuals.T @ residuals / (len(residuals) - order * count)
    return Var(y.mean(axis=0), slopes.reshape(order, count, count).transpose(0, 2, 1), covariance)


def random_walk(y: Floats) -> Var:
    changes = np.diff(y, axis=0)
    return Var(y.mean(axis=0), np.eye(y.shape[1])[np.newaxis], changes.T @ changes / len(changes))


def least_periods(variables: int, order: int) -> int:
    """That leave the residuals a covariance matrix of full rank, with a few to spare."""
    return order + variables * (order + 1) + 4
