"""From a cell's settings to its table of observables: the source, its frequency, and the declared formulas."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.data.embedded import us_macro
from raydsge.data.frames import HASHED_BY_ROW
from raydsge.data.fred import Fred
from raydsge.data.frequency import FREQUENCIES, average, is_finer
from raydsge.data.lengths import of_one_length
from raydsge.data.own_file import numbered, select_rows
from raydsge.data.reader import load_data
from raydsge.data.selection import prepared, select_window, with_names
from raydsge.data.transforms import Formula, parse
from raydsge.errors import UserError, suggest
from raydsge.numerics.digest import digest
from raydsge.settings.cell import Settings
from raydsge.settings.sections import DataSettings, FredSettings


class Observables(NamedTuple):
    sample: pd.DataFrame  # the window
    earlier: pd.DataFrame  # the rows before it
    name: str  # for messages
    digest: str  # of the source, before the window is cut
    notes: list[str]  # on where the numbers came from


def read_observables(settings: Settings, wanted: Sequence[str], given: pd.DataFrame | None = None) -> Observables:
    """The `wanted` columns, if the source holds or yields them. A `given` table takes the place of any source."""
    data = settings.data
    declared = {name: parse(text, f"data.observables.{name}") for name, text in data.observables.items()}
    recipes = {name: parse(text, f"data.recipes.{name}") for name, text in data.recipes.items()}
    frequency = FREQUENCIES.get(data.frequency or "")
    extra = None if data.extra is None else _read_file(data.extra)
    if given is None and data.file is None and data.name == "fred":
        # Every cell of a grid fetches the same series, so that an offline user learns of them all at once.
        known = (recipes if recipes.keys() & (set(wanted) - declared.keys()) else {}) | declared
        names = [*(s for formula in known.values() for s in formula.sources), *(w for w in wanted if w not in known)]
        needed = {name: data.mnemonics.get(name, name) for name in names if extra is None or name not in extra}
        table, notes = _download(settings.fred, tuple(needed.items()), frequency or "Q")
        table, name, formulas = _joined(table, extra, str(data.extra)), "FRED", known
    else:
        table = _joined(_read(data) if given is None else given, extra, str(data.extra))
        name, notes = data.file or data.name, []
        formulas = {key: recipe for key, recipe in recipes.items() if key not in table.columns} | declared
    if settings.find("series") is None:
        for unused in declared.keys() - set(wanted):
            raise UserError(f"data.observables.{unused} is not among the observed series. {suggest(unused, wanted)}")
    formulas = {key: formulas[key] for key in wanted if key in formulas}
    sources = {source for formula in formulas.values() for source in formula.sources}
    used = {*wanted, *sources}
    table = of_one_length(table, (used - set(formulas)) | sources, name)
    labels = range(len(table)) if given is not None and given.attrs.get(HASHED_BY_ROW) else table.index
    whole = digest([list(table.columns), list(map(str, labels)), table.to_numpy()])
    table = with_names(table, (used - set(formulas)) | sources, name)
    if frequency is None and formulas and data.frequency is None and is_finer(table.index, "Q"):
        frequency = "Q"
        notes = [*notes, f"{name} is averaged to quarters. data.frequency=native leaves it as it is."]
    if frequency:
        for missing in used - {*table, *formulas}:
            raise UserError(f"{name} has no series '{missing}'. {suggest(missing, table.columns)}")
        table = average(table[[column for column in table if column in used]], frequency, name)
    texts = data.recipes | data.observables
    notes = [*notes, *(f"{key} = {texts[key]}" for key in formulas)]
    sample, earlier = _transform(table, formulas, wanted, data, name)
    notes += ["Variables and data are in logs."] * bool(settings.model.loglinear)
    notes += ["The data are less their sample means."] * bool(data.prefilter)
    return Observables(sample, earlier, name, whole, notes)


def formula_sources(data: DataSettings) -> list[str]:
    """The series that the declared formulas read."""
    return [name for key, text in data.observables.items() for name in parse(text, f"data.observables.{key}").sources]


def as_estimated(table: Observables, wanted: Sequence[str], settings: Settings) -> Observables:
    """For a time-series model: the table after loglinear and prefilter, which leave no earlier rows to use."""
    log, demean = bool(settings.model.loglinear and not settings.data.logdata), bool(settings.data.prefilter)
    sample = prepared(table.sample, wanted, table.name, log, demean)
    return table._replace(sample=sample, earlier=table.earlier * np.nan) if log or demean else table


def _transform(
    table: pd.DataFrame, formulas: dict[str, Formula], wanted: Sequence[str], data: DataSettings, name: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = numbered(table)
    sample = _rows(table, data, name)
    if not len(sample):
        return sample, sample
    first = table.index.get_loc(sample.index[0])
    table = table.iloc[: first + len(sample)]  # Nothing after the window may reach a formula.
    made = pd.DataFrame({key: formula.evaluate(table, first, name) for key, formula in formulas.items()}, table.index)
    table = pd.concat([table.drop(columns=made.columns, errors="ignore"), made], axis=1) if formulas else table
    is_whole = data.window is None and data.first_obs is None and data.nobs is None
    if formulas and is_whole:  # Differences leave empty rows at the start.
        first = int(table[[key for key in wanted if key in table]].notna().any(axis=1).argmax())
    return table.iloc[first:], table.iloc[:first]


def _rows(table: pd.DataFrame, data: DataSettings, name: str) -> pd.DataFrame:
    if data.first_obs is None and data.nobs is None:
        return select_window(table, data.window, name)
    if data.window is not None:
        raise UserError("data.window and data.first_obs or data.nobs both choose the sample. Give one of them.")
    return select_rows(table, data.first_obs, data.nobs, name)


def _read(data: DataSettings) -> pd.DataFrame:
    if data.file is None and data.name == "file":
        raise UserError("No data are given. Set data.file=my.csv, or data=us_macro for the embedded US data.")
    return _read_file(data.file, data.sheet, data.cells)


def _joined(table: pd.DataFrame, extra: pd.DataFrame | None, name: str) -> pd.DataFrame:
    """The table with the extra file's columns, which replace its own, at its frequency."""
    if extra is None or table.empty:
        return table if extra is None else extra
    if not isinstance(table.index, pd.PeriodIndex) or not isinstance(extra.index, pd.PeriodIndex):
        raise UserError(f"data.extra={name} is joined by date, so both it and the main table need dates.")
    if extra.index.freq != table.index.freq:
        extra = average(extra, table.index.freqstr[0], name)
    return pd.concat([table.drop(columns=extra.columns, errors="ignore"), extra.reindex(table.index)], axis=1)


def _read_file(file: str | None, sheet: str | None = None, cells: str | None = None) -> pd.DataFrame:
    table, notes = _read_once(file, sheet, cells, _stamp(file))
    for note, kind in notes:
        warnings.warn(note, kind, stacklevel=2)
    return table


def _stamp(file: str | None) -> object:
    """Changes when the file does. One that cannot be read is left for the reader to explain."""
    try:
        status = Path(file).expanduser().stat() if file else None
    except OSError:
        return None
    return status and (status.st_ino, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=16)
def _read_once(
    file: str | None, sheet: str | None, cells: str | None, stamp: object
) -> tuple[pd.DataFrame, list[tuple[str, type[Warning]]]]:
    if file is None:
        return us_macro(), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return load_data(file, sheet, cells), [(str(warning.message), warning.category) for warning in caught]


@lru_cache(maxsize=16)
def _download(
    settings: FredSettings, names: tuple[tuple[str, str], ...], frequency: str
) -> tuple[pd.DataFrame, list[str]]:
    """`names` pairs each column with its mnemonic."""
    if not names:
        return pd.DataFrame(), []
    found = Fred(settings.url, Path(settings.cache), settings.timeout, settings.refresh).get(
        [code for _, code in names]
    )
    table = pd.concat(
        [average(download.table, frequency, "FRED") for download in (found[code] for _, code in names)], axis=1
    )
    table = table.set_axis([name for name, _ in names], axis=1).sort_index()
    stamps = ", ".join(
        f"{name} on {download.date} (SHA-256 {download.sha256[:12]})" for name, download in found.items()
    )
    return table.reindex(pd.period_range(table.index[0], table.index[-1], name="date")), [f"From FRED: {stamps}."]
