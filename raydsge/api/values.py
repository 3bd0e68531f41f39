"""From the mapping that a Python user writes to settings by dotted name, with values as a YAML file would hold them."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from raydsge.errors import UserError
from raydsge.settings.cell import flatten

_SWEEPS = (list, range, np.ndarray, pd.Index, pd.Series)


def swept(settings: Mapping[str, Any] | None) -> dict[str, list]:
    """Each setting's values. A list sweeps, and a tuple is one value."""
    if not isinstance(settings, Mapping | None):
        raise UserError(f"The settings must be a mapping such as {{'model.order': 2}}, not {settings!r:.60}.")
    return {
        name: [plain(value, name) for value in (given if isinstance(given, _SWEEPS) else [given])]
        for name, given in flatten(settings or {}).items()
    }


def plain(value: object, name: str) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [plain(part, name) for part in value]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(part, name) for key, part in value.items()}
    if not isinstance(value, str | int | float | None):
        remedy = "Pass a table as data=." if isinstance(value, pd.DataFrame) else "Give a number, a text or a list."
        raise UserError(f"The setting {name} cannot be a {type(value).__name__}. {remedy}")
    return value
