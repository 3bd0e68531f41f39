"""From a name, a path or text to a model. Every file that it needs is read here, so that a worker needs none."""

import os
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from raydsge import limits
from raydsge.errors import UserError, suggest
from raydsge.model.dsge import Dsge, build, in_levels
from raydsge.model.logs import ZERO, without_logarithm
from raydsge.model.steady_state import SteadyState
from raydsge.modfile.data_command import PER_YEAR
from raydsge.modfile.macros import expand
from raydsge.modfile.source import Date, NeedsFile, NeedsStart, Source
from raydsge.text import decode, is_file, read_bytes

_LIBRARY = Path(__file__).parent.parent / "library"
TEXT = "<text>"  # in the place of a file's name
_SURELY_TEXT = re.compile(r"\bend\s*;|^[ \t]*@#", re.IGNORECASE | re.MULTILINE)
_LIKELY_TEXT = re.compile(r";(\s|$)|^[ \t]*(var|varexo|parameters|model)\s.*\n", re.IGNORECASE | re.MULTILINE)
_SUFFIX = re.compile(r"\.[A-Za-z]\w*\s*$")


def bundled_models() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.mod"))


def load(
    name: str | os.PathLike[str],
    defines: Mapping[str, object] | None = None,
    in_logs: bool = False,
    estimating: bool = False,
) -> Dsge:
    """A bundled model, or the one in a file."""
    path = Path(name).expanduser()
    if name in bundled_models():
        name, path = f"{name}.mod", _LIBRARY / f"{name}.mod"
    elif path.stem == str(name) and not is_file(path):
        raise UserError(f"'{name}' is no bundled model and no file. {suggest(str(name), bundled_models())}")
    text = decode(read_bytes(path, "model file", limits.MODEL_BYTES), path, "model file")
    model = from_text(str(name), text, path.parent, defines or {})
    model = at_estimation(model) if estimating else model
    return logarithmic(model) if in_logs else model


def is_text(name: str) -> bool:
    """Whether this is a model itself, even a faulty one. A line break alone is no sign, as in 'C:\\new.mod'."""
    if not (_SURELY_TEXT.search(name) or (_LIKELY_TEXT.search(name) and not _SUFFIX.search(name[-100:]))):
        return False
    with suppress(OSError, RuntimeError):  # No file can have the name.
        return not Path(name).expanduser().exists()
    return True


def load_text(text: str, defines: Mapping[str, object] | None = None) -> Dsge:
    """The model that a file with this text would give, if it stood in the working directory."""
    raw = text.encode(errors="replace")
    if len(raw) > limits.MODEL_BYTES:
        raise UserError(
            f"The model's text is larger than the limit of {limits.MODEL_BYTES / 1e6:g} MB. Keep what is needed."
        )
    return from_text(TEXT, decode(raw, TEXT, "model"), Path(), defines or {})


@lru_cache(maxsize=16)
def logarithmic(model: Dsge) -> Dsge:
    logs = build(replace(model.description.source, in_logs=True))
    if not (logs.description.check_steady_state and SteadyState(logs).find(logs.calibration)):
        _refuse_zeros(in_levels(model))
    return logs


def _refuse_zeros(model: Dsge) -> None:
    """Refuse variables that rest at zero whatever the parameters. For any other, given values may still help."""
    steady, sizes = SteadyState(model), np.zeros(len(model.variables))
    for values in (model.calibration, model.calibration * 0.9999 + 1e-5):
        if not steady.find(values):
            return
        sizes += np.abs(steady.levels[: len(sizes)])
    if message := without_logarithm(model.description, np.where(sizes <= ZERO, 0.0, 1.0)):
        raise UserError(message)


def at_estimation(model: Dsge) -> Dsge:
    """The same file in its state at its first `estimation`, which is the one that meets the data."""
    return build(replace(model.description.source, estimating=True)) if model.description.changes_later else model


def from_text(name: str, text: str, folder: Path, defines: Mapping[str, object]) -> Dsge:
    source = expand(name, text, folder, defines)
    source = replace(source, scripts=frozenset(path.stem for path in folder.glob("*.m")))
    while not isinstance(found := _attempt(source), Dsge):
        if isinstance(found, NeedsStart):
            source = replace(source, data_start=_first_period(folder, *found.args))
        else:
            source = (_with_later_file if found.later else _with_file)(source, found.args[0], folder)
    return found


@lru_cache(maxsize=16)
def _attempt(source: Source) -> Dsge | NeedsFile | NeedsStart:
    """The model, or its request for what it needs next."""
    try:
        return build(source)
    except (NeedsFile, NeedsStart) as needed:
        return needed.with_traceback(None)


def _first_period(folder: Path, name: str, sheet: str | None, cells: str | None) -> Date | Literal["undated", "unread"]:
    """What is wrong with the data is reported when they are used."""
    from raydsge.data.reader import load_data  # pandas is slow to import

    stem = folder / name.replace("\\", "/")
    paths = [path for suffix in ("", ".m", ".mat", ".xlsx", ".xls", ".csv") if is_file(path := Path(f"{stem}{suffix}"))]
    with suppress(UserError, IndexError), warnings.catch_warnings(action="ignore"):
        first = load_data(paths[0], sheet, cells).index[0]
        if not hasattr(first, "freqstr"):
            return "undated"
        if count := PER_YEAR.get(frequency := first.freqstr[0]):
            return frequency, first.year * count + (first.month - 1) * count // 12
    return "unread"


def _with_file(source: Source, name: str, folder: Path) -> Source:
    files = (*source.files, (name, _contents(folder / name)))
    if len(files) > limits.INCLUDES or sum(len(raw or b"") for _, raw in files) > limits.DATA_BYTES:
        raise UserError(
            f"{source.name} loads files beyond the limit of {limits.INCLUDES}, or of their size. Load fewer."
        )
    return replace(source, files=files)


def _with_later_file(source: Source, name: str, folder: Path) -> Source:
    """Solving does not need it, so one that cannot be read counts as absent."""
    raw = None
    with suppress(UserError):
        raw = _contents(folder / name)
    room = limits.DATA_BYTES - sum(len(held or b"") for _, held in source.later_files)
    return replace(source, later_files=(*source.later_files, (name, raw if len(raw or b"") <= room else None)))


def _contents(path: Path) -> bytes | None:
    if not is_file(path):
        return None
    return read_bytes(path, "MATLAB file", limits.MODEL_BYTES if path.suffix == ".m" else limits.DATA_BYTES)
