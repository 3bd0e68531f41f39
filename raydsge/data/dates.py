"""From the text of a date to a period, and from periods to an unbroken time axis."""

import calendar
import datetime
import re
import warnings

import numpy as np
import pandas as pd

from raydsge import limits
from raydsge.errors import UserError, listing

_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_NUMBERS = {name[:size]: i for i, name in enumerate(_MONTHS, start=1) for size in (3, 4, 9)}
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR, _GAP, _NAME = r"(?P<year>[12]\d{3})", r"[ :\-_/.,]{0,3}", rf"(?P<month>{'|'.join(_NUMBERS)})"
_MONTH, _DAY = r"(?P<month>0?[1-9]|1[0-2])", r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
TIME = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|[+-]\d\d:?\d\d)?)?"
_SPELLINGS = [
    (frequency, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for frequency, pattern in (
        ("Q", rf"{_YEAR}{_GAP}(?:Q|Qtr|Quarter|T|K) ?0?(?P<quarter>[1-4])"),
        ("Q", rf"(?:Q|Qtr|Quarter|T) ?(?P<quarter>[1-4]){_GAP}{_YEAR}"),
        ("Q", rf"(?P<quarter>[1-4])(?:st|nd|rd|th)? ?(?:Q|Qtr|Quarter){_GAP}{_YEAR}"),
        ("Q", rf"{_YEAR}{_GAP}Q?(?P<quarter>{'|'.join(ROMAN)})"),
        ("Q", rf"{_YEAR} ?(?P<quarter>[1-4])Q"),
        ("M", rf"{_YEAR}(?:{_GAP}M|-){_MONTH}"),
        ("M", rf"{_YEAR}{_GAP}{_NAME}"),
        ("M", rf"{_NAME}{_GAP}{_YEAR}"),
        ("Y", rf"{_YEAR}[YA]?"),
        ("D", rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{TIME}"),
        ("D", rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{TIME}"),
        ("D", rf"{_NAME}{_GAP}{_DAY}[ ,\-/]+{_YEAR}{TIME}"),
    )
]
EXAMPLES = "1960Q1, 1960-01, 1960 or 1960-01-31"

Date = tuple[str, int, int, int]  # frequency, year, month, day


def month_number(text: str) -> int | None:
    return _NUMBERS.get(text.lower().rstrip("."))


def spelled(text: str) -> Date | None:
    """The date, if the text can mean only one."""
    for frequency, spelling in _SPELLINGS:
        if match := spelling.fullmatch(text.strip()):
            parts = {k: ROMAN.get(v.lower()) or month_number(v) or int(v) for k, v in match.groupdict().items()}
            return valid(frequency, parts["year"], parts.get("month", 3 * parts.get("quarter", 1)), parts.get("day", 1))
    return None


def valid(frequency: str, year: int, month: int, day: int = 1) -> Date | None:
    exists = 1000 <= year < 3000 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]
    return (frequency, year, month, day) if exists else None


def parse_period(text: str) -> pd.Period | None:
    """The quarter, month, year or day that the text names, or None."""
    date = spelled(text)
    return date and pd.Period(datetime.date(*date[1:]), date[0])


def period_index(dates: list[Date]) -> pd.PeriodIndex:
    """The dates share a frequency."""
    days = [datetime.date(*date[1:]).toordinal() - datetime.date(1970, 1, 1).toordinal() for date in dates]
    return natural_frequency(pd.PeriodIndex.from_ordinals(days, freq="D", name="date").asfreq(dates[0][0]))


def natural_frequency(dates: pd.PeriodIndex) -> pd.PeriodIndex:
    """Days or months as the years, quarters or months that they stand for, judged by their spacing."""
    if dates.freqstr not in ("D", "M") or dates.nunique() < 2:
        return dates
    distinct = dates.unique().sort_values()
    gaps = np.diff(distinct.year * 12 + distinct.month)
    if np.mean(gaps == 0) > 0.3:  # With only a few rows in one month, a month is repeated, which is reported.
        return dates
    spacing = np.gcd.reduce(gaps)
    spacing = 3 if spacing % 3 and len(gaps) > 5 and np.mean(gaps == 3) > 0.6 else spacing  # Some are a month off.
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
    if len(full) * table.shape[1] > max(limits.DATA_CELLS, table.size):
        raise UserError(f"{name} spans {full[0]} to {full[-1]}, which is beyond the limit on cells. Check those dates.")
    skipped = full.difference(table.index)
    if len(skipped):
        warnings.warn(f"{name} skips {listing(map(str, skipped), 5)}: treated as missing.", stacklevel=3)
    return table.reindex(full)
