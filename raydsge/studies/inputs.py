"""From a cell's settings to its model and data."""

import warnings
from functools import lru_cache
from pathlib import Path

import pandas as pd

from raydsge.data.embedded import us_macro
from raydsge.data.reader import load_data
from raydsge.errors import UserError, suggest
from raydsge.model.dsge import Dsge, load
from raydsge.studies.settings import DataSettings, ModelSettings, ReportSettings


def read_model(settings: ModelSettings) -> Dsge:
    model = load(settings.file or settings.name)
    for note in model.description.notes:
        warnings.warn(note, stacklevel=2)
    for name in settings.params:
        if name in model.description.parameters and name not in model.inputs:
            warnings.warn(
                f"model.params.{name} has no effect: the equations of {model.name} do not use it, or "
                "steady_state_model overwrites it. The file's assignments run only once, when it is read.",
                stacklevel=2,
            )
    return model


def read_table(settings: DataSettings) -> tuple[pd.DataFrame, str]:
    """The whole table, and its name for messages."""
    if settings.file is None and settings.name == "file":
        raise UserError("No data are given. Set data.file=my.csv, or data=us_macro for the embedded US data.")
    table, notes = _read_once(settings.file, _stamp(settings.file))
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return table, settings.file or "us_macro"


def _stamp(file: str | None) -> object:
    """Changes when the file does. One that cannot be read is left for the reader to explain."""
    try:
        status = Path(file).expanduser().stat() if file else None
    except OSError:
        return None
    return status and (status.st_ino, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=16)
def _read_once(file: str | None, stamp: object) -> tuple[pd.DataFrame, list[str]]:
    if file is None:
        return us_macro(), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return load_data(file), [str(warning.message) for warning in caught]


def shown_variables(model: Dsge, settings: ReportSettings, default: list[str]) -> list[str]:
    """The variables whose impulse responses are drawn."""
    for name in settings.variables or ():
        if name not in model.variables:
            hint = suggest(name, model.variables)
            raise UserError(f"report.variables: {model.name} has no variable '{name}'. {hint}")
    return settings.variables or default
