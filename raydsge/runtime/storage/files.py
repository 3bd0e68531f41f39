"""Writing files so that a crash or a full disk leaves either the old contents or the new."""

import contextlib
import errno
import json
import os
import threading
import time
from pathlib import Path
from typing import Any

from raydsge.errors import UserError

#: The version of everything in a run's folder. docs/run-folder.md describes it.
FORMAT = 1
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 0.0)  # seconds


class StorageError(Exception):
    """The run's folder cannot be written. This stops the whole run, which can be resumed."""


class InUseError(StorageError):
    """Windows replaces no file that another program has open. The rest of the folder can still be written."""


def write_atomically(path: Path, contents: bytes) -> None:
    partial = path.with_name(f".{path.name}.{threading.get_native_id()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        move(partial, path)
    except OSError as error:
        raise StorageError(f"Cannot write {path}: {error.strerror}. {remedy(error)}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink(missing_ok=True)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder. A virus scanner or a backup holds a new file only for a moment, so wait that out."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause)
    held = f"a file in {source}" if source.is_dir() else target
    raise InUseError(
        f"Cannot replace {held}: it is open in another program, such as Excel, or it is read-only. Close it there."
    )


def remedy(error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "Make room there."
    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        return "Get the right to write there, or copy the run's folder elsewhere."
    return "Check the disk, and that the path is not too long for it."


def remove_leftovers(folder: Path) -> None:
    """Delete what a killed process was in the middle of writing."""
    for partial in folder.rglob(".*.partial"):
        partial.unlink(missing_ok=True)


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
