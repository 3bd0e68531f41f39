"""Summaries and convergence diagnostics of chains, after Vehtari et al. (2021), through ArviZ."""

import warnings
from types import ModuleType

import numpy as np
import pandas as pd

from raydsge.numerics.jit import Floats

RHAT_LIMIT = 1.05
ESS_FLOOR = 100


def arviz() -> ModuleType:
    """ArviZ, which is slow to import and announces its next version when it is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        import arviz as module

    module.Numba.disable_numba()  # Its own kernels would compile again in every process.
    return module


def effective_size(series: Floats) -> float:
    """The bulk effective sample size of (chains, draws). A series that never moved counts once."""
    if series.shape[1] < 4 or np.ptp(series) == 0:
        return 1.0
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(arviz().ess(series))


def rhat(series: Floats) -> float:
    """The rank-normalised split R-hat of (chains, draws). A lone chain is compared with itself."""
    if len(series) == 1:
        series = series[0, series.shape[1] % 2 :].reshape(2, -1)
    if series.shape[1] < 4:
        return np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        return float(arviz().rhat(series))


def summarise(draws: Floats, names: list[str]) -> pd.DataFrame:
    """A row for each parameter, from draws of shape (chains, draws, parameters)."""
    rows = []
    for name, series in zip(names, np.moveaxis(draws, 2, 0), strict=True):
        quantiles = np.quantile(series, [0.05, 0.5, 0.95])
        rows.append([name, series.mean(), series.std(), *quantiles, effective_size(series), rhat(series)])
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd", "q05", "q50", "q95", "ess", "rhat"])


def unconverged(summary: pd.DataFrame) -> list[str]:
    """The parameters that fail either test."""
    return list(summary["parameter"][~((summary["rhat"] <= RHAT_LIMIT) & (summary["ess"] >= ESS_FLOOR))])
