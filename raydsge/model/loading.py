"""From a name or a path to a model. Every file that it needs is read here, so that a worker needs none."""

import os
from collections.abc import Mapping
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


def load(name: str | os.PathLike[str], defines: Mapping[str, object] | None = None, in_logs: bool = False) -> Dsge:
    """A bundled model, or the one in a file."""
    path = Path(name).expanduser()
    if name in bundled_models():
        name, path = f"{name}.mod", _LIBRARY / f"{name}.mod"
    elif path.stem == str(name) and not is_file(path):
        raise UserError(f"'{name}' is no bundled model and no file. {suggest(str(name), bundled_models())}")
    text = decode(read_bytes(path, "model file", limits.MODEL_BYTES), path, "model file")
    model = from_text(str(name), text, path.parent, defines or {})
    return logarithmic(model) if in_logs else model


def logarithmic(model: Dsge) -> Dsge:
    return build(replace(model.description.source, in_logs=True))


def from_text(name: str, text: str, folder: Path, defines: Mapping[str, object]) -> Dsge:
    source = expand(name, text, folder, defines)
    source = replace(source, scripts=frozenset(path.stem for path in folder.glob("*.m")))
    for _ in range(limits.INCLUDES + 1):
        found = _attempt(source)
        if isinstance(found, Dsge):
            return found
        source = replace(source, files=(*source.files, (found, _contents(folder / found))))
        if sum(len(raw or b"") for _, raw in source.files) > limits.DATA_BYTES:
            break
    raise UserError(f"{name} loads files beyond the limit of {limits.INCLUDES}, or of their size. Load fewer.")


@lru_cache(maxsize=16)
def _attempt(source: Source) -> Dsge | str:
    """The model, or the name of the next file that it asks for."""
    try:
        return build(source)
    except NeedsFile as needed:
        return needed.args[0]


def _contents(path: Path) -> bytes | None:
    if not is_file(path):
        return None
    return read_bytes(path, "MATLAB file", limits.MODEL_BYTES if path.suffix == ".m" else limits.DATA_BYTES)
