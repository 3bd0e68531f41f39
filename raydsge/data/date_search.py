"""Which columns of a table hold its dates. Files and DataFrames are searched alike."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pandas as pd

from raydsge.data.date_column import BadDate, joined, read_dates, resembles_date
from raydsge.data.numbers import is_number

_YEARS, _QUARTERS, _MONTHS = {"year", "yr", "jahr"}, {"quarter", "qtr", "q", "quartal"}, {"month", "mon", "m"}
_COUNTS = {"", "period", "timeperiod", "time", "obs"}  # These may also head the numbers of the rows.
#: The names of a column of dates, as `layout.plain` writes them.
DATE_NAMES = {"date", "dates", "observationdate", "sasdate", "datum", "datetime", "year", "quarter", "month"}
DATE_NAMES |= {"yearquarter", "yearqtr", "yq", "qdate", *_COUNTS}
_FIRST_YEAR, _LAST_YEAR = 1600, 2100


class DateColumns(NamedTuple):
    positions: list[int]
    texts: list[str]  # for `read_dates`
    start: int = 0  # the row of the first


def find_dates(
    keys: Sequence[str], column: Callable[[int], list[str]], first: int, has_values: Callable[[int], bool]
) -> DateColumns | None:
    """`keys` are the columns' plain names. The `first` column needs no telling name. `has_values` judges a row."""
    year = next((i for i, key in enumerate(keys) if key in _YEARS), None)
    for i, key in enumerate(keys):
        if year is not None and key in _QUARTERS | _MONTHS:
            dates = joined(column(year), column(i), "Q" if key in _QUARTERS else "M")
            if sum(map(resembles_date, dates)) > len(dates) / 2 and "day" not in keys:
                return DateColumns([year, i], dates)
    for i in (i for i, key in enumerate(keys) if i == first or (key and key in DATE_NAMES)):
        texts = column(i)
        # FRED-QD has rows of factors and transformations above its dates.
        start = next((k for k, text in enumerate(texts[:4]) if (re.search(r"\d", text) if text else has_values(k))), 0)
        given = [text for text in texts[start:] if text]
        is_certain = any(map(resembles_date, given[:3]))
        if keys[i] in DATE_NAMES - {""}:
            is_certain |= any(not is_number(text) and re.search(r"\d", text) for text in given)
        if is_certain or (keys[i] in DATE_NAMES and given and _are_dates(given)):
            return DateColumns([i], texts[start:], start)
    return None


def counts_rows(labels: pd.Index, key: str) -> bool:
    """Whether pandas' labels, under this plain name, are the numbers of the rows. Those of a slice start anywhere."""
    if (
        labels.dtype.kind not in "iu"
        or labels.isna().all()
        or key in (DATE_NAMES | _YEARS | _QUARTERS | _MONTHS) - _COUNTS
    ):
        return False
    return isinstance(labels, pd.RangeIndex) or not (resemble_years(labels) or labels.min() >= 10 * _FIRST_YEAR)


def resemble_years(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iu" and labels.min() >= _FIRST_YEAR and labels.max() <= _LAST_YEAR


def _are_dates(texts: list[str]) -> bool:
    """Whether plain numbers, such as 1960.25, are dates and no count of the rows."""
    try:
        distinct = list(dict.fromkeys(texts))
        return len(distinct) > len(texts) / 2 and (read_dates(distinct).freqstr != "D" or len(texts[0]) == 8)
    except BadDate:
        return False
