"""Choosing a sample window and the observed columns from a table."""

import re
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from raydsge.data.dates import natural_frequency, parse_period, unbroken
from raydsge.data.layout import plain
from raydsge.data.lengths import of_one_length
from raydsge.errors import RoutineNote, UserError, listing, suggest
from raydsge.numerics.jit import Floats


def select_window(table: pd.DataFrame, window: str | None, name: str, setting: str = "data.window") -> pd.DataFrame:
    """The rows from FIRST to LAST in "FIRST:LAST". Either may be left out. Rows count from 1."""
    if window is None:
        return table
    dated = isinstance(table.index, pd.PeriodIndex)
    axis = table.index if dated else pd.RangeIndex(1, len(table) + 1)
    span = f"{axis[0]}:{axis[-1]}" if dated else f"1:{len(table)} (it has no dates, so give row numbers)"
    ends = window.split(":")
    bounds: list[Any] = [_bound(text, axis, side) for text, side in zip(ends, ("start", "end"), strict=False)]
    if len(ends) != 2 or any(bound is None for bound in bounds):
        raise UserError(f"{setting}={window} is not of the form FIRST:LAST. {name} covers {span}.")
    first, last = bounds
    if not (axis[0] <= first <= axis[-1] and axis[0] <= last <= axis[-1]):
        raise UserError(f"{setting}={window} reaches outside the data. Keep it within {name}'s {span}.")
    if first > last:
        raise UserError(f"{setting}={window} runs backwards. Give the earlier period first.")
    return table.set_axis(axis).loc[first:last]


def _bound(text: str, axis: pd.Index, side: str) -> pd.Period | int | None:
    if not text.strip():
        return axis[0 if side == "start" else -1]
    if not isinstance(axis, pd.PeriodIndex):
        return int(text) if re.fullmatch(r"[0-9]{1,9}", text.strip()) else None
    if re.fullmatch(r"[1-9][0-9]{0,2}", text.strip()):  # too small for a year, so a row
        return axis[int(text) - 1] if int(text) <= len(axis) else axis[-1] + 1
    period = parse_period(text)
    return None if period is None else period.asfreq(axis.freq, side)


def with_names(table: pd.DataFrame, wanted: Iterable[str], name: str) -> pd.DataFrame:
    """A wanted column that is absent may be the only one that differs from it in case, spaces or underscores."""
    wanted, renamed = set(wanted), {}
    table = of_one_length(table, wanted, name)
    for column in sorted(wanted - set(table.columns)):
        similar = [other for other in table.columns if other not in wanted and plain(str(other)) == plain(column)]
        if len(similar) == 1 and sum(plain(other) == plain(column) for other in wanted) == 1:
            renamed[similar[0]] = column
    if renamed:
        said = listing(f"{old!r} is read as {new}" for old, new in renamed.items())
        warnings.warn(f"{name}: {said}.", RoutineNote, stacklevel=4)
    return table.rename(columns=renamed) if renamed else table


def select_columns(table: pd.DataFrame, columns: Sequence[str], name: str) -> tuple[Floats, tuple[str, ...]]:
    """The columns as an array with a row for every period, and the periods' labels."""
    if not isinstance(table, pd.DataFrame):
        raise UserError(f"The data must be a pandas DataFrame, not a {type(table).__name__}. See load_data.")
    table = with_names(table, columns, name)
    missing = [column for column in columns if column not in table.columns]
    if missing:
        others = [str(column) for column in table.columns if column not in columns]
        raise UserError(
            f"{name} has no column {listing(missing)}, which the model observes. Rename a column, or change "
            f"'varobs'. {suggest(missing[0], others)}".rstrip()
        )
    table = table[list(columns)]
    if table.shape[1] > len(columns):
        raise UserError(f"{name} has two columns '{table.columns[table.columns.duplicated()][0]}'. Drop one.")
    if table.isna().all(axis=None):
        raise UserError(f"{name} holds no value of {listing(columns)} in this sample. Choose another window.")
    if isinstance(table.index, pd.DatetimeIndex):
        table = table.set_axis(natural_frequency(table.index.tz_localize(None).to_period("D")))
    if isinstance(table.index, pd.PeriodIndex):
        table = unbroken(table, name)
    values = np.empty(table.shape)
    for i, column in enumerate(columns):
        numbers = pd.to_numeric(table[column], errors="coerce")
        values[:, i] = numbers.to_numpy(dtype=float, na_value=np.nan)
        bad = np.flatnonzero(table[column].notna().to_numpy() & ~np.isfinite(values[:, i]))
        if len(bad):
            raise UserError(
                f"{name}, period {table.index[bad[0]]}, column '{column}': '{table[column].iloc[bad[0]]}' is "
                "not a finite number. Correct it, or make it NaN."
            )
    return values, tuple(map(str, table.index))


def prepared(table: pd.DataFrame, columns: Sequence[str], name: str, log: bool, demean: bool) -> pd.DataFrame:
    """The table with these columns in logs, and then less their means: Dynare's `loglinear` and `prefilter`."""
    if not (log or demean):
        return table
    table = with_names(table, columns, name)
    select_columns(table, columns, name)
    series = table[list(columns)].astype(float)
    for row, column in np.argwhere(series.to_numpy() <= 0)[: int(log)]:
        raise UserError(
            f"{name}, period {series.index[row]}, column '{columns[column]}': loglinear takes the log of "
            f"{series.iat[row, column]:g}. If the data are in logs already, set data.logdata=true."
        )
    series = np.log(series) if log else series
    return table.assign(**(series - series.mean() if demean else series))


def unbroken_series(table: pd.DataFrame, column: str, name: str, user: str) -> tuple[Floats, tuple[str, ...]]:
    """A column without its missing ends, and its periods. `user` names what cannot take a gap or a constant."""
    if column not in table.columns:
        raise UserError(f"{name} has no series '{column}'. {suggest(column, map(str, table.columns))}")
    values, periods = select_columns(table, [column], name)
    present = np.flatnonzero(~np.isnan(values[:, 0]))
    y, dated = values[present, 0], isinstance(table.index, pd.PeriodIndex)
    if len(gaps := present[:-1][np.diff(present) > 1] + 1):
        where = periods[gaps[0]] if dated else f"row {periods[gaps[0]]}"
        raise UserError(
            f"{name}: '{column}' is missing in {where}. {user} cannot cross a gap. Fill it, or choose a "
            "data.window on one side of it."
        )
    if len(y) > 1 and np.ptp(y) <= 1e-12 * np.abs(y).max():
        raise UserError(f"{name}: '{column}' is constant in the sample. Choose another series or data.window.")
    if len(y) < len(values):
        warnings.warn(f"'{column}' has values from {periods[present[0]]} to {periods[present[-1]]} only.", stacklevel=2)
    return y, periods[present[0] : present[-1] + 1]
