"""A user's own DataFrame as the table that `load_data` would have read from its file."""

import warnings
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np
import pandas as pd

from raydsge.data.date_column import BadDate, RepeatedDate, read_dates
from raydsge.data.date_search import counts_rows, find_dates, resemble_years
from raydsge.data.dates import natural_frequency, spelled, unbroken
from raydsge.data.grids import as_cell
from raydsge.data.layout import plain
from raydsge.errors import UserError

#: In a table's `attrs`: its hash counts its rows, as in the stored runs of a release that did not find these dates.
HASHED_BY_ROW = "hashed_by_row"
_CALLER = 5  # the stack level of the user's own line, under `model.likelihood`


def as_table(frame: pd.DataFrame, wanted: Collection[str], name: str) -> pd.DataFrame:
    """Its dates are in the index or in columns, as in a file. Other columns of text are dropped, unless `wanted`."""
    return labelled_table(frame, wanted, name)[0]


def labelled_table(frame: pd.DataFrame, wanted: Collection[str], name: str) -> tuple[pd.DataFrame, pd.Index]:
    """The table, and the frame's own label for each of its rows. If a period has none, all go by their dates."""
    if not isinstance(frame, pd.DataFrame):
        raise UserError(
            f"The data must be a pandas DataFrame, not a {type(frame).__name__}. load_data reads one from a file."
        )
    if frame.empty:
        raise UserError(f"{name} is empty. Give it a column for each observable, and a row for each period.")
    used, columns = set(map(plain, wanted)), {}
    dates = _dates(frame, used, name)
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
    if dates is None:
        return table, frame.index
    table.attrs[HASHED_BY_ROW] = not any(map(_are_spelled, [frame.index, *(pd.Index(v) for _, v in frame.items())]))
    is_own = len(table) == len(frame) and not isinstance(frame.index, pd.PeriodIndex | pd.DatetimeIndex)
    return table, frame.index[dates.argsort()] if is_own else table.index


def _dates(frame: pd.DataFrame, used: set[str], name: str) -> pd.PeriodIndex | None:
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    columns = [pd.Index(values, name=str(label)) for label, values in frame.items() if plain(str(label)) not in used]
    candidates = [labels for labels in levels + columns if not counts_rows(labels, _key(labels))]
    for labels in candidates:
        if isinstance(labels, pd.PeriodIndex) and not labels.hasnans:
            return labels
        if isinstance(labels, pd.DatetimeIndex) and not labels.hasnans:
            return natural_frequency(labels.tz_localize(None).to_period("D"))
    doubt = repeated = None
    for labels, texts in _written(candidates):
        try:
            return read_dates(texts)
        except BadDate as bad:
            where = f"column '{labels.name}'" if any(labels is column for column in columns) else "the index"
            said = f"{name}, row {frame.index[bad.args[0]]}, {where}: {bad.args[1]}"
            if isinstance(bad, RepeatedDate):
                repeated = repeated or said  # Months repeat their quarter, so other columns may yet serve.
            doubt = doubt or f"{said} Until then, the rows count as consecutive periods, oldest first."
    if repeated:
        raise UserError(repeated)
    index = frame.index
    if doubt is None and isinstance(index, pd.RangeIndex) and index.step < 0 and resemble_years(index):
        doubt = (
            f"{name} has an index that runs from {index[0]} back to {index[-1]}, and its first row counts as the "
            "oldest. If those are years, say so with data.rename_axis('year')."
        )
    if doubt:
        warnings.warn(doubt, stacklevel=_CALLER)
    return None


def _written(candidates: list[pd.Index]) -> Iterator[tuple[pd.Index, list[str]]]:
    """Dates as a file would have them. A frame's columns are in no telling order, so any text may stand first."""
    texts = [([labels], [""]) for labels in candidates if labels.dtype.kind == "O"]
    for among, keys in [*texts, (candidates, list(map(_key, candidates)))]:
        if found := find_dates(keys, partial(_column, among), 0, lambda _: True):
            yield among[found.positions[-1]], _column(among, found.positions[-1])[: found.start] + found.texts


def _are_spelled(labels: pd.Index) -> bool:
    if isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
        return not labels.hasnans
    return all(isinstance(label, str) and spelled(label) for label in labels)


def _key(labels: pd.Index) -> str:
    """`read_csv` and `reset_index` make up names for what has none."""
    name = "" if labels.name is None else str(labels.name)
    return "" if name in ("Unnamed: 0", "index") else plain(name)


def _column(among: list[pd.Index], position: int) -> list[str]:
    labels = among[position]
    cells = (as_cell(None if missing else label) for label, missing in zip(labels, labels.isna(), strict=True))
    return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells]


def _numbers(values: pd.Series) -> np.ndarray:
    if values.dtype.kind in "Mmc" or isinstance(values.dtype, pd.PeriodDtype):
        return np.full(len(values), np.nan)
    return pd.to_numeric(values, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
