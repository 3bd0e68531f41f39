"""Posterior predictive checks: samples simulated from a model, and where the data lie among their statistics."""

import numpy as np
import pandas as pd

from raydsge.analysis.simulation import simulate
from raydsge.errors import Verdict
from raydsge.numerics.jit import Floats
from raydsge.numerics.linalg import semidefinite_root
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.unit_roots import without_idle_roots
from raydsge.timeseries.autoregression import autocorrelations

#: Periods between the steady state and the sample: enough to forget it at a root of 0.999.
WARM_UP = 2000
MOMENTS = ["mean", "sd", "autocorrelation"]
#: A statistic is flagged when the data lie outside the central 90% of its predictive distribution.
TAIL = 0.05


def simulate_observables(solver: Solver, values: Floats, periods: int, rng: np.random.Generator) -> Floats | Verdict:
    """A pruned sample with measurement errors and without trends. The random numbers do not depend on the parameters.

    A model with a unit root never forgets its start, so its sample begins at the steady state.
    """
    model, count = solver.model, len(solver.model.observed)
    shocks, errors = rng.standard_normal((WARM_UP + periods, len(model.shocks))), rng.standard_normal((periods, count))
    if (covariance := model.parameters.error_covariance(values)) is None:
        return Verdict.INVALID_COVARIANCE
    rule = solver.attempt(values)
    if isinstance(rule, Verdict):
        return rule
    if not rule.stationary and (idle := without_idle_roots(rule, model.observed)):
        rule = idle
    root = np.zeros((count, count))
    semidefinite_root(covariance, root)
    path = rule.steady + simulate(rule, shocks[0 if rule.stationary else WARM_UP :] @ rule.shock_root.T)[-periods:]
    return path[:, model.observed] + errors @ root.T


def sample_moments(y: Floats) -> list[float]:
    return [y.mean(), y.std(ddof=1), autocorrelations(y, 1)[1]]


def locate(actual: pd.Series, simulated: pd.DataFrame) -> pd.DataFrame:
    """A row for each statistic. `tail_probability` is the share of the draws beyond the data, on their side."""
    bands = simulated.quantile([0.05, 0.5, 0.95]).T.set_axis(["q05", "q50", "q95"], axis=1)
    below = simulated.le(actual).mean()
    tail = np.minimum(below, simulated.ge(actual).mean())
    error = np.sqrt(below * (1 - below) / max(len(simulated), 1))
    table = bands.assign(share_below=below, tail_probability=tail, mc_error=error, flagged=tail < TAIL)
    table.insert(0, "data", actual)
    return table
