"""Binding a model to a table of data: the one step between names and arrays."""

import math
import warnings

import numpy as np
import pandas as pd

from raydsge.data.selection import select_columns
from raydsge.errors import UserError
from raydsge.filters.observations import Observations
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats


def observe(model: Dsge, table: pd.DataFrame, name: str, presample: int) -> Observations:
    if not model.observables:
        raise UserError(f"{model.name} observes nothing. Name the observed variables in a 'varobs' statement.")
    data = Observations(*select_columns(table, model.observables, name), presample)
    for column in np.array(model.observables)[np.isnan(data.values).all(axis=0)]:
        warnings.warn(f"{name} has no value of {column} in this sample.", stacklevel=3)
    return data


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
