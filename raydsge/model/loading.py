"""From a name or a path to a model. Every file that it needs is read here, so that a worker needs none."""

import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from raydsge import limits
from raydsge.errors import UserError, suggest
from raydsge.model.dsge import Dsge, build
from raydsge.modfile.macros import expand
from raydsge.modfile.source import NeedsFile, Source
from raydsge.text import decode, is_file, read_bytes

_LIBRARY = Path(__file__).parent.parent / "library"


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


def logarithmic(model: Dsge) -> Dsge:
    return build(replace(model.description.source, in_logs=True))


def at_estimation(model: Dsge) -> Dsge:
    """The same file in its state at its first `estimation`, which is the one that meets the data."""
    return build(replace(model.description.source, estimating=True)) if model.description.changes_later else model


def from_text(name: str, text: str, folder: Path, defines: Mapping[str, object]) -> Dsge:
    source = expand(name, text, folder, defines)
    source = replace(source, scripts=frozenset(path.stem for path in folder.glob("*.m")))
    while isinstance(found := _attempt(source), NeedsFile):
        source = (
            _with_later_file(source, found.args[0], folder)
            if found.later
            else _with_file(source, found.args[0], folder)
        )
    return found


@lru_cache(maxsize=16)
def _attempt(source: Source) -> Dsge | NeedsFile:
    """The model, or its request for the next file."""
    try:
        return build(source)
    except NeedsFile as needed:
        return needed.with_traceback(None)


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
