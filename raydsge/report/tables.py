"""Tables as CSV files, and numbers as text."""

import math
from numbers import Real

import pandas as pd

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def to_csv(table: pd.DataFrame) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_defuse)
    for column in safe.columns:
        if not pd.api.types.is_numeric_dtype(safe[column]):
            safe[column] = safe[column].map(_defuse)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def _defuse(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_MARKS) else value


def show(value: object, column: str = "") -> str:
    """A value for a reader, with as many digits as its column deserves."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, Real):
        return str(value)
    number = float(value)
    if column.endswith("ess") or (number.is_integer() and abs(number) < 1e15):
        return f"{number:z.0f}"
    if column.endswith("rhat"):
        return f"{number:.3f}"
    if column.startswith("log_") or column == "acceptance" or 100 <= abs(number) < 1e9:
        return f"{number:.2f}"
    return "0" if abs(number) < 1e-14 else f"{number:.4g}"
