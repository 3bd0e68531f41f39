"""Reading a table of time series from a CSV file."""

import csv
import io
import math
import os
import re
import warnings
from pathlib import Path

import pandas as pd

from raydsge.data.dates import EXAMPLES, natural_frequency, parse_period, unbroken
from raydsge.errors import UserError
from raydsge.text import read_text

_MISSING = {"", ".", "..", "na", "n/a", "#n/a", "nan", "null"}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DATE_HEADERS = {"date", "dates", "observation_date", "period", "quarter", "month", "year", "time", ""}

_Column = list[tuple[int, str]]  # each cell's line number and text


def load_data(path: str | os.PathLike[str]) -> pd.DataFrame:
    """A table of floats from a CSV file with a header row, indexed by period if the file has dates."""
    return parse_table(read_text(Path(path).expanduser(), "data file"), str(path))


def parse_table(text: str, name: str) -> pd.DataFrame:
    columns = _columns(text, name)
    dated = next((header for i, header in enumerate(columns) if _holds_dates(header, columns[header], i)), None)
    index = None if dated is None else _dates(columns.pop(dated), name)
    series = {}
    for header, cells in columns.items():
        if any(_is_text(text) for _, text in cells) and not any(re.match(r"[+-]?\.?\d", t) for _, t in cells):
            warnings.warn(f"{name}: the column '{header}' holds no numbers, and is left out.", stacklevel=3)
        elif header:
            series[header] = [_number(text, line, header, name) for line, text in cells]
    table = pd.DataFrame(series, index=index, dtype=float)
    return table if index is None else unbroken(table, name)


def _columns(text: str, name: str) -> dict[str, _Column]:
    text = text.rstrip()
    delimiter = max(",;\t", key=text.lstrip().split("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise UserError(f"{name}, line {reader.line_num}: {error}. Save the table as CSV again.") from None
    while rows and not any(rows[0][1]):
        del rows[0]
    if len(rows) < 2:
        raise UserError(f"{name} holds no data. It needs a row of names, then a row for each period.")
    (first, headers), *body = rows
    if all(_NUMBER.fullmatch(header) or parse_period(header) for header in headers):
        raise UserError(f"{name}, line {first}: the first row must name the columns. Add a row of names.")
    for i, header in enumerate(headers):
        if header and header in headers[:i]:
            raise UserError(f"{name}, line {first}: two columns are called '{header}'. Rename one.")
    for line, row in body:
        if any(row[len(headers) :]):
            raise UserError(
                f"{name}, line {line}: {len(row)} cells under {len(headers)} names. The first row must name "
                "every column, and decimals need a point."
            )
    columns = {
        header: [(line, row[i] if i < len(row) else "") for line, row in body]
        for i, header in enumerate(headers)
        if header or i == 0
    }
    # Among dated rows an empty one says nothing. Without dates it is a period with every value missing.
    if any(_holds_dates(header, cells, i) for i, (header, cells) in enumerate(columns.items())):
        empty = {line for line, row in body if not any(row)}
        return {header: [cell for cell in cells if cell[0] not in empty] for header, cells in columns.items()}
    return columns


def _is_text(text: str) -> bool:
    return text.lower() not in _MISSING and not _NUMBER.fullmatch(text)


def _holds_dates(header: str, cells: _Column, position: int) -> bool:
    texts = [text for _, text in cells if text]
    if not texts:
        return False
    if header.lower() in _DATE_HEADERS:
        years = all(map(parse_period, texts)) and len(set(texts)) == len(texts)
        return years or any(map(_is_text, texts))
    return position == 0 and _is_text(texts[0]) and parse_period(texts[0]) is not None


def _dates(cells: _Column, name: str) -> pd.PeriodIndex:
    periods: list[pd.Period] = []
    for line, text in cells:
        period = parse_period(text)
        if period is None or (periods and period.freq != periods[0].freq):
            raise UserError(
                f"{name}, line {line}: cannot read '{text}' as a date. Write every date in one of the forms {EXAMPLES}."
            )
        periods.append(period)
    index = natural_frequency(pd.PeriodIndex(periods, name="date"))
    for (line, text), repeated in zip(cells, index.duplicated(), strict=True):
        if repeated:
            raise UserError(f"{name}, line {line}: the period {text} appears twice. Keep one row for it.")
    return index


def _number(text: str, line: int, header: str, name: str) -> float:
    if text.lower() in _MISSING:
        return math.nan
    if _NUMBER.fullmatch(text) and math.isfinite(float(text)):
        return float(text)
    raise UserError(
        f"{name}, line {line}, column '{header}': '{text}' is not a number. Write decimals with a point, and "
        "leave a missing value empty."
    )
