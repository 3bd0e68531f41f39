"""The files of compiled kernels, and the locks with which the processes of a machine take turns to make them.

A file's name says all that it holds, and there is no index. So machines that share a folder need no lock between them.
"""

import hashlib
import os
import stat
import tempfile
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from raydsge.numerics.fingerprint import digest
from raydsge.numerics.notes import note

IN_PACKAGE = Path(__file__).parent.parent / "__pycache__" / "kernels"
_PATIENCE = 180  # seconds. A process that is killed frees its locks, but one that is suspended does not.
_KEPT = 7 * 86400  # seconds for which a kernel's other versions stay, since another installation may use them
_CHECKSUM = hashlib.sha256().digest_size


class Entry(NamedTuple):
    target: str  # the processor and the compiler
    kernel: str
    version: str
    arguments: str

    def under(self, folder: Path) -> Path:
        return folder / self.target / f"{self.kernel}.{self.version}.{self.arguments}"


class Shelf:
    """Reads from all its folders, and writes to the first that allows it."""

    def __init__(self, folders: Sequence[Path], locks: Path | None) -> None:
        self.folders, self._untried, self._locks = list(folders), list(folders), locks

    def read(self, entry: Entry) -> bytes | None:
        for folder in self.folders:
            with suppress(OSError):
                contents = entry.under(folder).read_bytes()
                if hashlib.sha256(contents[_CHECKSUM:]).digest() == contents[:_CHECKSUM]:
                    return contents[_CHECKSUM:]
        return None

    def write(self, entry: Entry, payload: bytes) -> None:
        while folder := self._writable(entry):
            path = entry.under(folder)
            partial = path.with_name(f"{entry.kernel}.{uuid.uuid4().hex}")
            try:
                partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                partial.replace(path)
            except OSError:
                with suppress(OSError):
                    partial.unlink()
                if self.read(entry) is not None:  # Windows refuses to replace a file that another process is reading.
                    return
                self._untried.remove(folder)
            else:
                return _prune(path.parent, entry)

    @contextmanager
    def turn(self, entry: Entry) -> Iterator[None]:
        """Wait for any process that is making this entry, and keep the others waiting meanwhile.

        A kernel's lock is held while its callees take theirs. Calls form no circle, so the waits form none.
        """
        with ExitStack() as held:
            if self.read(entry) is None and (folder := self._writable(entry)):
                from filelock import FileLock, Timeout

                path = (self._locks or folder) / f"{digest(str(entry.under(folder)))}.lock"
                try:
                    held.enter_context(FileLock(path, timeout=_PATIENCE))
                except Timeout:
                    note("Another process has stalled while compiling a kernel, so this one compiles it too.")
                except (OSError, NotImplementedError) as error:
                    note(
                        f"Files in {path.parent} cannot be locked, so processes may compile a kernel twice.",
                        f"({error})",
                    )
            yield

    def _writable(self, entry: Entry) -> Path | None:
        while self._untried:
            if can_write(entry.under(self._untried[0]).parent):
                return self._untried[0]
            del self._untried[0]
        note(
            f"Compiled kernels cannot be saved in {' or '.join(map(str, self.folders))}, so every process compiles "
            "its own. Set NUMBA_CACHE_DIR to a folder that you can write to."
        )
        return None


@cache
def shelf() -> Shelf:
    temporary = _own_temporary_folder()
    # Locks stay on this machine, since many network disks have none, or keep those of a machine that has gone.
    locks = temporary / "locks" if temporary and can_write(temporary / "locks") else None
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        if can_write(folder := Path(chosen).absolute() / "raydsge"):
            return Shelf([folder], locks)
        note(f"NUMBA_CACHE_DIR={chosen} cannot be written to, so compiled kernels are kept in their usual place.")
    folders = [IN_PACKAGE]
    with suppress(RuntimeError):  # A container's user may have no home.
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "raydsge" / "kernels")
    return Shelf(folders + ([temporary] if temporary else []), locks)


def can_write(folder: Path) -> bool:
    # Not tempfile, which on Windows goes on trying new names in a folder that it may not write to.
    probe = folder / uuid.uuid4().hex
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
    except OSError:
        return False
    with suppress(OSError):
        probe.unlink()
    return True


def _own_temporary_folder() -> Path | None:
    """Loading a kernel runs its code, so nobody else may be able to put one here."""
    try:
        user = os.getuid() if hasattr(os, "getuid") else None  # Windows gives each user a temporary folder.
        folder = Path(tempfile.gettempdir()) / f"kernels-of-raydsge{'' if user is None else f'-{user}'}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    private = status.st_uid == user and stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o022
    return folder if user is None or private else None


def _prune(folder: Path, entry: Entry) -> None:
    with suppress(OSError):
        for path in folder.glob(f"{entry.kernel}.*"):
            if entry.version not in path.name and path.stat().st_mtime < time.time() - _KEPT:
                path.unlink()
