"""The one way from a model, a table and options to observations. Every study and every Python method takes it.

What it takes out of the data, `Observations` can put back.
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.data.selection import prepared, select_columns
from raydsge.errors import UserError
from raydsge.filters.observations import Observations
from raydsge.model.dsge import Dsge
from raydsge.model.steady_state import SteadyState
from raydsge.numerics.hp import hp_cycle
from raydsge.numerics.jit import Floats


@dataclass(frozen=True)
class Options:
    """The first four are Dynare's. Its `loglinear` belongs to the model."""

    presample: int = 0
    lik_init: int = 1
    prefilter: bool = False
    logdata: bool = False
    trends: bool = True  # whether `observation_trends` applies
    error_share: float | None = None  # of each series' variance, for its measurement error
    hp: float | None = None  # the smoothing of an HP filter, which the likelihood must apply to the model too


class Binding(NamedTuple):
    model: Dsge
    data: Observations
    values: Floats  # the whole parameter vector


def bind(
    model: Dsge,
    table: pd.DataFrame,
    name: str,
    options: Options,
    params: Mapping[str, float] | None = None,
    skipped: int = 0,
) -> Binding:
    """`name` stands for the table in messages. `skipped` counts the source's rows before it, which trends count too."""
    logged = model.description.source.in_logs and not options.logdata
    table = prepared(table, model.observables, name, logged, False)
    data = observe(model, table, name, options.presample, options.lik_init)
    values, means, times = data.values, None, None
    if options.prefilter:
        means = pd.DataFrame(values).mean().fillna(0.0).to_numpy()
        values = values - means
    if options.hp:  # It takes out any straight line, and so the trends.
        require_complete(model, data, name, "the HP filter")
        values = np.column_stack([hp_cycle(series, options.hp) for series in values.T])
    elif model.description.trends and options.trends:
        # The sample's mean holds the trend's, so after prefilter time counts from the middle.
        times = np.arange(len(values)) + ((1 - len(values)) / 2 if options.prefilter else skipped + 1.0)
    data = replace(data, values=values, times=times, means=means, logged=logged)
    vector = model.parameters.changed(with_error_share(model, model.calibration, data, options.error_share), params)
    if options.prefilter:
        _require_zero_means(model, vector, data)
    return Binding(model, data, vector)


def observe(model: Dsge, table: pd.DataFrame, name: str, presample: int, lik_init: int = 1) -> Observations:
    """The observables' columns as they stand."""
    if not model.observables:
        raise UserError(f"{model.name} observes nothing. Name the observed variables in a 'varobs' statement.")
    data = Observations(*select_columns(table, model.observables, name), presample, lik_init)
    for column in np.array(model.observables)[np.isnan(data.values).all(axis=0)]:
        warnings.warn(f"{name} has no value of {column} in this sample.", stacklevel=3)
    return data


def require_complete(model: Dsge, data: Observations, name: str, user: str) -> None:
    for row, column in np.argwhere(np.isnan(data.values))[:1]:
        raise UserError(
            f"{name}: '{model.observables[column]}' is missing in {data.periods[row]}, and {user} needs every value. "
            "Choose another data.window, or filter=kalman without arma.hp."
        )


def _require_zero_means(model: Dsge, values: Floats, data: Observations) -> None:
    """Demeaned data cannot fit an observable with a constant."""
    steady, sizes = SteadyState(model), np.abs(np.nan_to_num(data.values)).max(axis=0)
    if not steady.find(values):
        return
    levels = steady.levels[model.observed]
    for i in np.flatnonzero((np.abs(levels) > 1e-7 * sizes) & (sizes > 0)):
        raise UserError(
            f"{model.name}: prefilter demeans the data, but {model.observables[i]} has a steady state of "
            f"{levels[i]:.3g}. Remove its constant, or set data.prefilter=false."
        )


def with_error_share(model: Dsge, values: Floats, data: Observations, share: float | None) -> Floats:
    """`values` with each measurement error's variance set to a share of its series' sample variance."""
    if share is None:
        return values
    if not 0 <= share < math.inf:
        raise UserError(f"The measurement error share must be zero or positive, not {share!r}.")
    values = values.copy()
    for i, name in enumerate(model.observables):
        series = data.values[~np.isnan(data.values[:, i]), i]
        if len(series) and np.ptp(series) == 0:
            raise UserError(
                f"{name} does not vary in the sample, so a share of its variance is zero. Widen the window, "
                "or give its measurement error in the model file."
            )
        if len(series):
            values[model.parameters.error_block + i] = math.sqrt(share * series.var(ddof=1))
    return values
