"""What a model says of a sample's past: `model.smooth` and `model.decompose`."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.analysis.decomposition import History, check_method, find_episode, group_shocks, long_table
from raydsge.data.dates import parse_period
from raydsge.errors import UserError
from raydsge.filters.binding import observe
from raydsge.filters.likelihood import Likelihood, Method
from raydsge.model.dsge import Dsge


class Smoothing(NamedTuple):
    """Means given the whole sample. `initial` has the states before it, as deviations from the steady state."""

    variables: pd.DataFrame
    shocks: pd.DataFrame
    measurement_errors: pd.DataFrame
    initial: pd.Series


def _history(
    model: Dsge, data: pd.DataFrame, params: Mapping[str, float] | None, names: Sequence[str]
) -> tuple[History, pd.Index]:
    outputs, observations = model.variable_positions(names, "variables"), observe(model, data, "The data", 0)
    history = History(
        Likelihood(model, observations, Method()), model.parameters.changed(model.calibration, params), outputs
    )
    if isinstance(data.index, pd.PeriodIndex | pd.DatetimeIndex):
        return history, pd.PeriodIndex([parse_period(label) for label in observations.periods], name="date")
    return history, data.index


def smooth(model: Dsge, data: pd.DataFrame, params: Mapping[str, float] | None) -> Smoothing:
    history, dates = _history(model, data, params, model.variables)
    initial, shocks, errors = history.smoothed
    return Smoothing(
        pd.DataFrame(history.rule.steady[history.outputs] + history.whole.sum(axis=2), dates, model.variables),
        pd.DataFrame(shocks, dates, model.shocks),
        pd.DataFrame(errors, dates, model.observables),
        pd.Series(initial, model.graph.state_labels),
    )


def decompose(
    model: Dsge,
    data: pd.DataFrame,
    episode: Sequence | None,
    method: str,
    params: Mapping[str, float] | None,
    variables: Sequence[str] | None,
    groups: Mapping[str, Sequence[str]] | None,
) -> pd.DataFrame:
    check_method(method)
    ends = episode.split(":") if isinstance(episode, str) else episode
    if ends is not None and np.shape(ends) != (2,):
        raise UserError(f"An episode is its first and last period, such as ('1979Q3', '1987Q3'), not {episode!r}.")
    members = {label: [shocks] if isinstance(shocks, str) else shocks for label, shocks in (groups or {}).items()}
    names = [variables] if isinstance(variables, str) else list(model.variables if variables is None else variables)
    (labels, matrix), (history, dates) = group_shocks(model, members, "groups"), _history(model, data, params, names)
    rows = range(len(dates)) if ends is None else find_episode(list(map(str, dates)), ends[0], ends[1], "The episode")
    return long_table(dates[rows], names, labels, value=history.episode(rows, method) @ matrix)
