"""The data that a model's own `estimation` command names: the file beside the model, and its rows."""

from pathlib import Path

import pandas as pd

from raydsge.errors import UserError, listing
from raydsge.text import is_file

_EXTENSIONS = ("", ".m", ".mat", ".xlsx", ".xls", ".csv", ".tsv", ".parquet")


def find_data_file(name: str, folder: Path, place: str) -> str:
    """It is usually named without its extension."""
    stem = folder / name.replace("\\", "/")
    found = [f"{stem}{extension}" for extension in _EXTENSIONS if is_file(Path(f"{stem}{extension}"))]
    if not found:
        raise UserError(f"{place}: there is no data file {stem}, with any extension. Put it there, or set data.file.")
    if len(found) > 1 and found[0] != str(stem):
        raise UserError(f"{place}: datafile={name} could mean {listing(found)}. Set data.file to one of them.")
    return found[0]


def is_workbook(file: object) -> bool:
    """Dynare passes over xls_sheet and xls_range for any other file."""
    return str(file).lower().endswith((".xls", ".xlsx"))


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """Rows with no dates count from 1."""
    return table if isinstance(table.index, pd.PeriodIndex) else table.set_axis(pd.RangeIndex(1, len(table) + 1))


def select_rows(table: pd.DataFrame, first_obs: int | None, nobs: int | None, name: str) -> pd.DataFrame:
    first = (first_obs or 1) - 1
    if first + (nobs or 1) > len(table):
        wanted = f"first_obs={first + 1}" + (f" and nobs={nobs}" if nobs else "")
        raise UserError(f"{wanted} reach beyond the {len(table)} rows of {name}. Lower them, or set data.window.")
    return table.iloc[first:].iloc[:nobs]
