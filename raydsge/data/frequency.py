"""Averaging series to a lower frequency. A period that the observations do not cover stays missing."""

import numpy as np
import pandas as pd

from raydsge.data.dates import natural_frequency
from raydsge.errors import UserError

FREQUENCIES = {"monthly": "M", "quarterly": "Q", "annual": "Y"}
_MONTHS = {"D": 0, "M": 1, "Q": 3, "Y": 12}
# Beyond a series' usual spacing, the days that a long weekend takes from a period's ends, or a closure from within.
_WEEKEND, _CLOSURE = 3, 6


def is_finer(index: pd.Index, frequency: str) -> bool:
    return isinstance(index, pd.PeriodIndex) and _MONTHS[index.freqstr[0]] < _MONTHS[frequency]


def average(table: pd.DataFrame, frequency: str, name: str) -> pd.DataFrame:
    """Each column is judged by its own spacing, since one table may hold daily, monthly and quarterly series."""
    if not isinstance(table.index, pd.PeriodIndex):
        raise UserError(f"{name} has no dates, so it cannot be averaged. Add dates, or leave out data.frequency.")
    axis = pd.period_range(table.index[0].asfreq(frequency), table.index[-1].asfreq(frequency), name="date")
    return pd.DataFrame({column: _average(table[column], frequency, name).reindex(axis) for column in table}, axis)


def _average(series: pd.Series, frequency: str, name: str) -> pd.Series:
    own = series.dropna()
    if len(own) > 2:
        own = own.set_axis(natural_frequency(own.index))
    months = _MONTHS[own.index.freqstr[0]]
    if months > _MONTHS[frequency]:
        raise UserError(
            f"{name}: '{series.name}' has a value only every {months} months, which is too seldom. Choose another "
            "series, or a lower data.frequency."
        )
    groups = own.groupby(own.index.asfreq(frequency))
    if months or own.empty:
        return groups.mean().where(groups.count() * months == _MONTHS[frequency])
    spacing = np.median(np.diff(own.index.asi8)) if len(own) > 1 else 1
    return groups.mean().where([_covers(part.index.asi8, period, spacing) for period, part in groups])


def _covers(days: np.ndarray, period: pd.Period, spacing: float) -> bool:
    ends = max(days[0] - period.asfreq("D", "start").ordinal, period.asfreq("D", "end").ordinal - days[-1])
    return ends < spacing + _WEEKEND and np.diff(days).max(initial=0) <= spacing + _CLOSURE
