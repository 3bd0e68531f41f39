"""Writing files so that a crash or a full disk leaves either the old contents or the new."""

import contextlib
import json
import os
import threading
from pathlib import Path
from typing import Any

from raydsge.errors import UserError

#: The version of everything in a run's folder. docs/run-folder.md describes it.
FORMAT = 1


class StorageError(Exception):
    """The run's folder cannot be written. This stops the whole run, which can be resumed."""


def write_atomically(path: Path, contents: bytes) -> None:
    partial = path.with_name(f".{path.name}.{threading.get_native_id()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise StorageError(f"Cannot write {path}: {error.strerror}.") from None


def remove_leftovers(folder: Path) -> None:
    """Delete what a killed process was in the middle of writing."""
    for partial in folder.rglob(".*.partial"):
        partial.unlink()


def write_json(path: Path, fields: dict[str, Any]) -> None:
    write_atomically(path, json.dumps({"format": FORMAT, **fields}, indent=1).encode())


def read_json(path: Path) -> dict[str, Any] | None:
    """The fields, or None if the file is missing, damaged or not one of ours."""
    try:
        return check_format(json.loads(path.read_bytes()), path)
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def check_format(fields: dict[str, Any], path: Path) -> dict[str, Any]:
    version = fields.pop("format")
    if version > FORMAT:
        raise UserError(f"{path} has format {version}, and this raydsge reads up to {FORMAT}. Upgrade raydsge.")
    return fields
