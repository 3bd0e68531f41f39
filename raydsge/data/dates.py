"""From the text of dates to periods, and from periods to an unbroken time axis."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd

from raydsge.errors import UserError, listing

_YEAR = r"(?P<year>[12]\d{3})"
_SPELLINGS = (
    ("Q", re.compile(rf"{_YEAR}[ :\-_/.]?Q(?P<quarter>[1-4])", re.IGNORECASE)),
    ("Q", re.compile(rf"Q(?P<quarter>[1-4])[ :\-_/.]?{_YEAR}", re.IGNORECASE)),
    ("M", re.compile(rf"{_YEAR}(?:M|-)(?P<month>0?[1-9]|1[0-2])", re.IGNORECASE)),
    ("Y", re.compile(_YEAR)),
    ("D", re.compile(rf"{_YEAR}[-/](?P<month>\d\d?)[-/](?P<day>\d\d?)(?:[ T]00:00(?::00)?)?")),
)
EXAMPLES = "1960Q1, 1960-01, 1960 or 1960-01-31"


def parse_period(text: str) -> pd.Period | None:
    """The quarter, month, year or day that the text names, or None."""
    for frequency, spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip()):
            parts = {name: int(part) for name, part in match.groupdict().items()}
            day = (parts["year"], parts.get("month", 3 * parts.get("quarter", 1)), parts.get("day", 1))
            try:
                return pd.Period(datetime.date(*day), frequency)
            except ValueError:
                return None
    return None


def natural_frequency(dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """Days or months as the years, quarters or months that they stand for, judged by their spacing."""
    if dates.freqstr not in ("D", "M") or dates.nunique() < 2:
        return dates
    distinct = dates.unique().sort_values()
    gaps = np.diff(distinct.year * 12 + distinct.month)
    if gaps.min() == 0:
        return dates
    spacing = np.gcd.reduce(gaps)
    return dates.asfreq("Y" if spacing % 12 == 0 else "Q" if spacing % 3 == 0 else "M")


def unbroken(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The dated table in order of time, with a row of missing values for each skipped period."""
    repeated = table.index[table.index.duplicated()]
    if len(repeated):
        raise UserError(f"{name}: the period {repeated[0]} appears twice. Keep one row for each period.")
    table = table.sort_index()
    if table.index.freqstr == "D":  # Weekends and holidays are no gaps.
        return table
    full = pd.period_range(table.index[0], table.index[-1], name=table.index.name)
    skipped = full.difference(table.index)
    if len(skipped):
        warnings.warn(f"{name} skips {listing(map(str, skipped), 5)}: treated as missing.", stacklevel=3)
    return table.reindex(full)
