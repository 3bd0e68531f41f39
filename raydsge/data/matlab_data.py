"""Dynare's data files: a .mat file, or a .m script, with a vector for each series."""

import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raydsge import limits
from raydsge.data.dates import parse_period
from raydsge.data.lengths import LENGTHS
from raydsge.errors import RoutineNote, UserError, listing
from raydsge.matlab.files import read_mat
from raydsge.matlab.machine import Machine, ScriptEnd
from raydsge.matlab.script import ScriptError, Statement, Unknown, blank_script_comments, nest, statements
from raydsge.text import is_file, read_bytes


def from_mat(raw: bytes, name: str) -> pd.DataFrame:
    try:
        return _table(read_mat(raw), name)
    except Unknown as unknown:
        raise UserError(f"Cannot read {name}: {unknown.reason}.") from None


class _Strict(Machine):
    """Any value may be data, so none may be lost."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def contents(self, name: str) -> bytes | None:
        return read_bytes(self.folder / name, "data file", limits.DATA_BYTES) if is_file(self.folder / name) else None

    def assign(self, target: tuple, value: Any) -> None:
        if isinstance(value, Unknown):
            raise value
        super().assign(target, value)

    def doubt(self, statement: Statement, why: Unknown) -> None:
        raise ScriptError(statement.offset, f"{why.reason}. Correct the line, or save the data as a .mat or CSV file.")


def from_script(text: str, name: str, folder: Path) -> pd.DataFrame:
    machine = _Strict(folder)
    try:
        with suppress(ScriptEnd):
            machine.run(nest(statements(blank_script_comments(text))))
    except ScriptError as error:
        line = text.count("\n", 0, error.args[0]) + 1
        raise UserError(f"{name}, line {line}: {error.args[1]}") from None
    return _table(machine.variables, name)


def _table(variables: dict[str, Any], name: str) -> pd.DataFrame:
    if isinstance(matrix := variables.get("DATA__"), np.ndarray) and isinstance(variables.get("NAMES__"), list):
        variables = variables | {
            str(key): column[:, np.newaxis] for key, column in zip(variables["NAMES__"], matrix.T, strict=False)
        }
    arrays = {
        key: value for key, value in variables.items() if isinstance(value, np.ndarray) and not key.endswith("__")
    }
    vectors = {key: value.ravel() for key, value in arrays.items() if value.size > 1 and 1 in value.shape}
    if not vectors:
        raise UserError(f"{name} holds no series. Give each one a vector of its own, named as in the model.")
    usual = max(Counter(map(len, vectors.values())).items(), key=lambda item: item[::-1])[0]
    most = max(usual, limits.DATA_CELLS // len(vectors))
    if huge := [key for key, vector in vectors.items() if len(vector) > most]:
        warnings.warn(
            f"{name}: {listing(huge)} is far longer than the rest, and is left out.", RoutineNote, stacklevel=4
        )
    lengths = {key: len(vector) for key, vector in vectors.items() if len(vector) <= most}
    for key in (key for key, length in lengths.items() if length == usual):
        for row in np.flatnonzero(np.isinf(vectors[key]))[:1]:
            raise UserError(f"{name}, row {row + 1}, column '{key}': it is infinite. Make it NaN.")
    table = pd.DataFrame({key: pd.Series(vectors[key], dtype=float) for key in lengths})
    start = parse_period(variables["INIT__"]) if isinstance(variables.get("INIT__"), str) else None
    table.index = (
        pd.RangeIndex(len(table)) if start is None else pd.period_range(start, periods=len(table), name="date")
    )
    if others := [key for key, length in lengths.items() if length != usual]:
        table.attrs[LENGTHS] = lengths
        warnings.warn(
            f"{name}: {listing(others)} is not {usual} long like the rest. Every series starts in the first row, and "
            "only those of one length can be observed together.",
            RoutineNote,
            stacklevel=4,
        )
    return table
