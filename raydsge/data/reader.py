"""Reading a table of time series from a file of any supported kind."""

import os
import re
import warnings
from pathlib import Path

import pandas as pd

from raydsge import limits
from raydsge.data import grids, matlab_data
from raydsge.data.layout import NoTable, find_table
from raydsge.errors import UserError, listing, suggest
from raydsge.text import decode, read_bytes

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,6}):([A-Z]{1,3})([1-9]\d{0,6})")


def load_data(path: str | os.PathLike[str], sheet: str | int | None = None, cells: str | None = None) -> pd.DataFrame:
    """A table of floats from a CSV, TSV, Excel, Parquet, .mat or .m file, indexed by period if the file has dates.

    In a workbook, `sheet` is a title or a number from 1, by default the first sheet with a table, and `cells` is a
    range such as "B1:D200".
    """
    file, name = Path(path).expanduser(), str(path)
    suffix = file.suffix.lower()
    raw = read_bytes(file, "data file", limits.MODEL_BYTES if suffix == ".m" else limits.DATA_BYTES)
    if raw.startswith(_WORKBOOKS):
        return _from_workbook(raw, name, sheet, cells)
    if sheet is not None or cells is not None:
        raise UserError(f"{name} is no Excel workbook, so it has no sheet or range of cells. Leave those out.")
    if raw.startswith(b"PAR1"):
        return find_table(grids.from_parquet(raw, name))
    if suffix == ".mat":
        return matlab_data.from_mat(raw, name)
    text = decode(raw, name, "data file")
    return matlab_data.from_script(text, name, file.parent) if suffix == ".m" else parse_table(text, name)


def parse_table(text: str, name: str) -> pd.DataFrame:
    return find_table(grids.from_text(text, name))


def _from_workbook(raw: bytes, name: str, sheet: str | int | None, cells: str | None) -> pd.DataFrame:
    sheets = dict(grids.from_workbook(raw, name))
    if sheet is not None:
        titles = {str(number): title for number, title in enumerate(sheets, start=1)} | {t: t for t in sheets}
        if str(sheet) not in titles:
            raise UserError(f"{name} has no sheet '{sheet}'. {suggest(str(sheet), sheets)}")
        return find_table(_within(sheets[titles[str(sheet)]], cells))
    empty = NoTable(f"{name} holds no data. It needs a row of names, then a row for each period.")
    # A sheet of notes may hold a number or two, so one with a single row counts only if it is alone.
    for least in (2, 1):
        for number, (title, grid) in enumerate(sheets.items(), start=1):
            try:
                table = find_table(_within(grid, cells))
            except NoTable as error:
                empty = error if len(sheets) == 1 else empty
                continue
            if len(table) >= least and table.shape[1]:
                if later := [other for other in list(sheets)[number:] if len(sheets[other].rows) > len(table) / 2]:
                    said = f"{name}: the sheet '{title}' is read, and not {listing(later)}. data.sheet chooses one."
                    warnings.warn(said, stacklevel=3)
                return table
    raise empty


def _within(grid: grids.Grid, cells: str | None) -> grids.Grid:
    if cells is None:
        return grid
    match = _RANGE.fullmatch(cells.upper().replace("$", "").replace(" ", ""))
    if match is None:
        raise UserError(f"{grid.name}: cannot read the range '{cells}'. Write it like B1:D200.")
    left, right = (sum((ord(c) - 64) * 26**i for i, c in enumerate(match[k][::-1])) for k in (1, 3))
    return grid._replace(
        rows=[(n, row[left - 1 : right]) for n, row in grid.rows if int(match[2]) <= n <= int(match[4])]
    )
