"""A job's checkpoints: numbered .npz files, each with the job's state and the rows that it added.

They hold arrays and JSON, never a pickle. A job is deterministic, so a damaged file costs only time: the
job continues from the last file before it.
"""

import io
import json
import warnings
import zipfile
import zlib
from pathlib import Path

import numpy as np

from raydsge.report.revisions import REVISION
from raydsge.runtime.storage.files import FORMAT, check_format, write_atomically
from raydsge.stages.contract import Record, Step


class Checkpoints:
    """Only the latest state stays in memory."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state: Record = {}
        self.done = 0
        self.started = False
        self.is_earlier = False  # whether an earlier revision of the methods wrote the last file
        self._sealed = 0  # files that hold rows. A later one holds none, and the next step replaces it.
        self._rows_done = 0  # the work done when the last of those was written
        while step := self._read(self._path(self._sealed)):
            self._remember(step)
            if not step.rows:
                break

    def save(self, step: Step) -> None:
        arrays = {f"state.{name}": value for name, value in step.state.items() if isinstance(value, np.ndarray)}
        plain = {name: value for name, value in step.state.items() if not isinstance(value, np.ndarray)}
        versions = {"format": FORMAT, "revision": REVISION}
        header = json.dumps({**versions, "done": step.done, "after": self._rows_done, "state": plain})
        arrays.update({f"rows.{name}": rows for name, rows in step.rows.items()})
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
        write_atomically(self._path(self._sealed), buffer.getvalue())
        self._remember(step)

    def rows(self, name: str) -> np.ndarray:
        parts = []
        for number in range(self._sealed):
            with np.load(self._path(number)) as file:
                parts.append(file[f"rows.{name}"])
        return np.concatenate(parts)

    def first_rows(self) -> dict[str, np.ndarray]:
        with np.load(self._path(0)) as file:
            return {name.removeprefix("rows."): file[name] for name in file if name.startswith("rows.")}

    def _remember(self, step: Step) -> None:
        self.state, self.done, self.started = step.state, step.done, True
        if step.rows:
            self._sealed, self._rows_done = self._sealed + 1, step.done

    def _path(self, number: int) -> Path:
        return self.folder / f"{number:06}.npz"

    def _read(self, path: Path) -> Step | None:
        if not path.exists():
            return None
        try:
            with path.open("rb") as handle, np.load(handle) as file:
                arrays = dict(file)
                # A damaged length in the archive's directory hides the entries after it. Its end record counts them.
                handle.seek(-12, io.SEEK_END)
                if int.from_bytes(handle.read(2), "little") != len(arrays):
                    raise ValueError("entries are missing")
            header = check_format(json.loads(arrays.pop("header").tobytes()), path)
        except (OSError, ValueError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
            warnings.warn(f"The checkpoint {path} is damaged, so its work is done again.", stacklevel=2)
            return None
        # A file left from before a repair continues a history whose steps were cut elsewhere.
        if header["after"] != self._rows_done:
            return None
        self.is_earlier = header.get("revision", 1) < REVISION

        def section(prefix: str) -> dict[str, np.ndarray]:
            return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}

        return Step(header["state"] | section("state."), header["done"], section("rows."))
