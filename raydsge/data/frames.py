"""A user's own DataFrame as the table that `load_data` would have read from its file."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from raydsge.data.dates import natural_frequency, period_index, spelled, unbroken
from raydsge.data.layout import plain
from raydsge.errors import UserError


def as_table(frame: pd.DataFrame, wanted: Collection[str], name: str) -> pd.DataFrame:
    """Its dates, which may be text, are the index or a column. Other columns of text are dropped, unless `wanted`."""
    if not isinstance(frame, pd.DataFrame):
        raise UserError(
            f"The data must be a pandas DataFrame, not a {type(frame).__name__}. load_data reads one from a file."
        )
    if frame.empty:
        raise UserError(f"{name} is empty. Give it a column for each observable, and a row for each period.")
    candidates = [frame.index, *(pd.Index(values) for _, values in frame.items())]
    dates = next((found for found in map(_dates, candidates) if found is not None), None)
    used, columns = set(map(plain, wanted)), {}
    for label, values in frame.items():
        numbers, column = _numbers(values), str(label)
        bad = np.flatnonzero(values.notna().to_numpy() & ~np.isfinite(numbers))
        if plain(column) in used and column in columns:
            raise UserError(f"{name} has two columns '{column}'. Drop one.")
        if plain(column) in used and len(bad):
            raise UserError(
                f"{name}, row {frame.index[bad[0]]}, column '{column}': '{values.iloc[bad[0]]}' is not a finite "
                "number. Correct it, or make it NaN."
            )
        if not len(bad):
            columns[column] = numbers
    table = pd.DataFrame(columns, pd.RangeIndex(len(frame)) if dates is None else dates.rename("date"))
    table = table if dates is None else unbroken(table, name)
    table.attrs = dict(frame.attrs)
    return table


def _dates(labels: pd.Index) -> pd.PeriodIndex | None:
    if isinstance(labels, pd.MultiIndex) or labels.hasnans:
        return None
    if isinstance(labels, pd.DatetimeIndex):
        return natural_frequency(labels.tz_localize(None).to_period("D"))
    if isinstance(labels, pd.PeriodIndex):
        return labels
    if not all(isinstance(label, str) for label in labels):
        return None
    dates = [date for label in labels if (date := spelled(label))]
    return period_index(dates) if len(dates) == len(labels) and len({date[0] for date in dates}) == 1 else None


def _numbers(values: pd.Series) -> np.ndarray:
    if values.dtype.kind in "Mmc" or isinstance(values.dtype, pd.PeriodDtype):
        return np.full(len(values), np.nan)
    return pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
