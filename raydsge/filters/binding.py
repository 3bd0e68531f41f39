"""Binding a model to a table of data: the one step between names and arrays."""

import math
import warnings

import numpy as np
import pandas as pd

from raydsge.data.selection import select_columns
from raydsge.errors import UserError
from raydsge.filters.observations import Observations
from raydsge.model.dsge import Dsge
from raydsge.model.steady_state import SteadyState
from raydsge.numerics.jit import Floats


def observe(
    model: Dsge,
    table: pd.DataFrame,
    name: str,
    presample: int,
    lik_init: int = 1,
    first: int | None = 1,
    centred: bool = False,
) -> Observations:
    """The trends count from `first`, or from the middle of a `centred` sample. None switches them off."""
    if not model.observables:
        raise UserError(f"{model.name} observes nothing. Name the observed variables in a 'varobs' statement.")
    values, periods = select_columns(table, model.observables, name)
    times = None
    if model.description.trends and first is not None:
        times = np.arange(len(values)) + ((1 - len(values)) / 2 if centred else float(first))
    data = Observations(values, periods, presample, lik_init, times)
    for column in np.array(model.observables)[np.isnan(data.values).all(axis=0)]:
        warnings.warn(f"{name} has no value of {column} in this sample.", stacklevel=3)
    return data


def require_zero_means(model: Dsge, values: Floats) -> None:
    """Demeaned data cannot fit an observable with a constant."""
    steady = SteadyState(model)
    for i in np.flatnonzero(np.abs(steady.levels[model.observed]) > 1e-9) if steady.find(values) else ():
        raise UserError(
            f"{model.name}: prefilter demeans the data, but {model.observables[i]} has a steady state of "
            f"{steady.levels[model.observed[i]]:.3g}. Remove its constant, or set data.prefilter=false."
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
