"""The cells of a CSV, Excel or Parquet file, before anything is known about its layout."""

import csv
import datetime
import io
import itertools
import math
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from raydsge import limits
from raydsge.data.date_column import resembles_date
from raydsge.data.date_search import counts_rows
from raydsge.data.numbers import is_number
from raydsge.errors import UserError

Cell = str | float  # A float is one that the file stores as a number.
Row = tuple[int, list[Cell]]  # with its number in the file

_SAMPLE = 200  # lines that decide the delimiter


class Grid(NamedTuple):
    name: str
    rows: list[Row]
    unit: str = "row"
    delimiter: str = ""


def from_text(text: str, name: str) -> Grid:
    stated = re.match(r'"?sep=([,;\t|])"?\n', text)
    sample = text[:1_000_000].split("\n", _SAMPLE)[:_SAMPLE]
    delimiter = stated[1] if stated else max(",;\t| ", key=lambda mark: _fit(sample, mark))
    if text.count("\n") + text.count(delimiter) - text.count("  ") * 2 * (delimiter == " ") > limits.DATA_CELLS:
        raise too_many_cells(name)
    lines = ("\n" + text[stated.end() :] if stated else text).rstrip().split("\n")
    reader = _reader(lines, delimiter)
    try:
        return Grid(name, _counted(((reader.line_num, row) for row in reader), name), "line", delimiter)
    except csv.Error as error:
        raise UserError(f"{name}, line {reader.line_num}: {error}. Save the table as CSV again.") from None


def _reader(lines: list[str], delimiter: str) -> Any:
    stripped = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    return csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)


def _fit(lines: list[str], delimiter: str) -> float:
    """How many rows hold a value and are as wide as a row of names. Decimal commas make rows wider than that."""
    try:
        rows = [[cell.strip() for cell in row] for row in _reader([line[:20_000] for line in lines], delimiter)]
    except csv.Error:
        return 0.0
    kinds = [(len(row), any(is_number(cell) or resembles_date(cell) for cell in row[:20])) for row in rows if row]
    headers = {width for width, has_value in kinds if not has_value}
    widths = Counter(width for width, has_value in kinds if has_value)
    scores = (count * (1.01 if width > 1 else 1.0) / (1 if width in headers else 3) for width, count in widths.items())
    return max(scores, default=0.0) - 0.001 * (delimiter == " ") * len(lines)


def from_workbook(raw: bytes, name: str) -> Iterator[tuple[str, Grid]]:
    """Each sheet's title and cells. A formula gives the value that the file stores for it."""
    with _damaged(name, "Excel workbook"):
        sheets = list(_new_sheets(raw, name) if raw.startswith(b"PK") else _old_sheets(raw))
    budget = limits.DATA_CELLS
    for title, rows in sheets:
        with _damaged(name, "Excel workbook"):
            grid = Grid(f"{name}, sheet '{title}'", _counted(enumerate(rows, start=1), name, budget))
        budget -= sum(len(row) + 1 for _, row in grid.rows)
        yield title, grid


def _new_sheets(raw: bytes, name: str) -> Iterator[tuple[str, Iterable]]:
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > limits.DATA_BYTES:
        raise UserError(
            f"{name} unpacks to more than the limit of {limits.DATA_BYTES / 1e6:g} MB. Keep what is needed."
        )
    for sheet in openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # Some programs state them wrongly.
        yield sheet.title, sheet.iter_rows(values_only=True)


def _old_sheets(raw: bytes) -> Iterator[tuple[str, Iterable]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book.sheets():
        yield sheet.name, (map(value, row) for row in sheet.get_rows())


def from_parquet(raw: bytes, name: str) -> Grid:
    from pyarrow import BufferReader, parquet

    with _damaged(name, "Parquet file"):
        file = parquet.ParquetFile(BufferReader(raw))
        about = file.metadata
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if about.num_rows * about.num_columns > limits.DATA_CELLS or unpacked > limits.DATA_BYTES:
            raise too_many_cells(name)
        table = file.read(use_threads=False).to_pandas(use_threads=False)
        if table.index.names != [None] or not counts_rows(table.index, ""):
            table = table.reset_index(names=[label or "" for label in table.index.names], allow_duplicates=True)
        rows = table.astype(object).where(table.notna(), None).itertuples(index=False)
        return Grid(name, _counted(enumerate(itertools.chain([map(str, table.columns)], rows)), name))


def _counted(rows: Iterable[tuple[int, Iterable]], name: str, budget: int = limits.DATA_CELLS) -> list[Row]:
    kept = []
    for number, values in rows:
        cells = list(itertools.islice(values, budget + 1))
        budget -= len(cells) + 1
        if budget < 0:
            raise too_many_cells(name)
        kept.append((number, list(map(as_cell, cells))))
    return kept


def as_cell(value: Any) -> Cell:
    if isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    if isinstance(value, datetime.date):
        return f"{value.year}-{value.month:02}-{value.day:02}"
    return "" if value is None else str(value).strip().strip("\ufeff\u200b\x1a")


def too_many_cells(name: str) -> UserError:
    return UserError(f"{name} has more than the limit of {limits.DATA_CELLS:,} cells. Keep only what is needed.")


@contextmanager
def _damaged(name: str, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on styles and extensions, which are not read
            yield
    except UserError:
        raise
    except Exception:  # The libraries raise many kinds on a damaged file.
        raise UserError(f"{name} is no {kind}, or it is damaged or protected. Save it again, or as CSV.") from None
