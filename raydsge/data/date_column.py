"""Reading a column of dates. Spellings such as 3/1/1959 and 1960.25 take their meaning from the whole column."""

import datetime
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd

from raydsge.data.dates import EXAMPLES, ROMAN, TIME, Date, month_number, period_index, spelled, valid

_NUMERIC = re.compile(rf"(\d\d?)([/.\-]) ?(\d\d?)\2 ?(\d{{4}}){TIME}", re.IGNORECASE | re.ASCII)
_NUMBERED = re.compile(r"([12]\d{3}) ?[:\-/._ ]? ?(\d\d?)|(\d\d?)[/.\- ]([12]\d{3})", re.ASCII)
_FRACTIONAL = re.compile(r"[12]\d{3}([.,]\d{1,18})?", re.ASCII)
_SHORT_YEAR = re.compile(
    r"(\d\d?[/.\-](?:\d\d?|[a-z]{3})[/.\-]|[a-z]{3}[ \-]|Q[1-4][ \-']|[1-4]Q)(\d\d)", re.IGNORECASE
)
_EXCEL_START = datetime.date(1899, 12, 30)

Reading = Callable[[str], Date | None]


class BadDate(Exception):
    """The arguments are the row's position and the message."""


class RepeatedDate(BadDate):
    pass


def resembles_date(text: str) -> bool:
    """Whether it is a date in a spelling that is no plain number."""
    if not 4 < len(text) < 45 or re.fullmatch(r"[-+]?\d*[.,]?\d*", text):
        return False
    return bool(spelled(text) or _NUMERIC.fullmatch(text) or _NUMBERED.fullmatch(text) or _SHORT_YEAR.fullmatch(text))


def read_dates(texts: Sequence[str]) -> pd.PeriodIndex:
    given, texts = texts, _with_centuries(texts)
    found: list[pd.PeriodIndex] = []
    furthest = 0
    for reading in _readings(texts):
        dates: list[Date] = []
        for text in texts:
            date = reading(text) if len(text) < 45 else None
            if date is None or (dates and date[0] != dates[0][0]):
                break
            dates.append(date)
        furthest = max(furthest, len(dates))
        if len(dates) == len(texts):
            found.append(period_index(dates))
            if reading not in (_month_first, _day_first):
                break
    if not found:
        message = f"cannot read '{given[furthest]}' as a date. Write every date in one of the forms {EXAMPLES}."
        raise BadDate(furthest, message)
    index = found[0] if len(found) == 1 or found[0].equals(found[1]) else _likelier(given, *found[:2])
    for row in np.flatnonzero(index.duplicated()).tolist():
        raise RepeatedDate(row, f"the period {given[row]} appears twice. Keep one row for it.")
    return index


def joined(years: Sequence[str], parts: Sequence[str], letter: str) -> list[str]:
    """Dates from a column of years, which may be given once for each year, and one of quarters (Q) or months (M)."""
    dates, year = [], ""
    for written, part in zip(years, parts, strict=True):
        year, part = (written or year).removesuffix(".0"), part.removesuffix(".0")
        number = month_number(part) if letter == "M" else ROMAN.get(part.lower())
        dates.append(f"{year}{letter}{number or part.upper().strip(letter)}")
    return dates


def _readings(texts: Sequence[str]) -> Iterator[Reading]:
    """In order of preference."""
    pairs = [pair for pair in map(_numbered, texts) if pair]
    parts = {part for _, part in pairs}
    if parts & {2, 3} and max(parts) <= 4 and len({year for year, _ in pairs}) > 1:
        yield lambda text: (pair := _numbered(text)) and valid("Q", pair[0], 3 * pair[1])
    yield spelled
    yield lambda text: spelled(text[:4]) if re.fullmatch(r"\d{4}[.,]0+", text) else None
    yield _fractional(4)
    if max(parts, default=0) > 4 and not any(re.search(r"\.[1-9]$|^\d{5}$", text) for text in texts):
        yield lambda text: (pair := _numbered(text)) and valid("M", *pair)
    yield _fractional(12)
    if "." not in texts[0]:
        yield _month_first
    yield _day_first
    yield lambda text: spelled(f"{text[:4]}-{text[4:6]}-{text[6:]}") if len(text) == 8 else None
    yield _serial


def _numbered(text: str) -> tuple[int, int] | None:
    match = _NUMBERED.fullmatch(text)
    return match and (int(match[1] or match[4]), int(match[2] or match[3]))


def _fractional(count: int) -> Reading:
    """1960.0 is the first of the year's `count` periods."""

    def read(text: str) -> Date | None:
        if not _FRACTIONAL.fullmatch(text):
            return None
        periods = float(text.replace(",", ".")) * count
        year, part = divmod(round(periods), count)
        is_close = abs(periods - round(periods)) < 0.06
        return valid("Q" if count == 4 else "M", year, part * 12 // count + 1) if is_close else None

    return read


def _month_first(text: str) -> Date | None:
    match = _NUMERIC.fullmatch(text)
    return valid("D", int(match[4]), int(match[1]), int(match[3])) if match else None


def _day_first(text: str) -> Date | None:
    match = _NUMERIC.fullmatch(text)
    return valid("D", int(match[4]), int(match[3]), int(match[1])) if match else None


def _serial(text: str) -> Date | None:
    """Excel's count of days, from 1927 on."""
    if not re.fullmatch(r"[1-7]\d{4}(\.0)?", text, re.ASCII):
        return None
    date = _EXCEL_START + datetime.timedelta(float(text))
    return ("D", date.year, date.month, date.day)


def _likelier(texts: Sequence[str], one: pd.PeriodIndex, other: pd.PeriodIndex) -> pd.PeriodIndex:
    """Of month first and day first, the one that gives months or quarters, if the other gives no run of days."""
    for periods, days in ((one, other), (other, one)):
        if periods.freqstr != "D" and days.freqstr == "D":
            gaps = np.abs(np.diff(days.asi8))
            if gaps.max() > 300 or gaps.min() > 1:
                return periods
    row = next((i for i, text in enumerate(texts) if _month_first(text) != _day_first(text)), 0)
    raise BadDate(row, f"the date '{texts[row]}' is ambiguous: day or month first? Write dates as {EXAMPLES}.")


def _with_centuries(texts: Sequence[str]) -> Sequence[str]:
    """Years of two digits are certain only in a column that passes from 99 to 00."""
    matches = [match for match in map(_SHORT_YEAR.fullmatch, texts) if match]
    if len(matches) < len(texts):
        return texts
    years = {int(match[2]) for match in matches}
    if not {99, 0} <= years or len(years) == 100:
        raise BadDate(0, f"the date '{texts[0]}' is ambiguous: it has no century. Write years with four digits.")
    gap = min(set(range(100)) - years)
    return [f"{match[1]}{19 if int(match[2]) > gap else 20}{match[2]}" for match in matches]
