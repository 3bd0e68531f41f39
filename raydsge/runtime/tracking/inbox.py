"""Tracking without opening the store: a job leaves a note beside it, and the UI's host sends the run's folder.

A note is `mlflow.db.inbox/RUN-COMMAND-SERIAL.json`. It is written once and never changed, so that it needs no lock.
"""

import csv
import io
import os
import shutil
import uuid
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from raydsge.numerics.digest import digest
from raydsge.report.cells import CellRecord
from raydsge.runtime.storage.files import read_json, write_atomically, write_json
from raydsge.runtime.storage.folder import RunFolder, RunRecord
from raydsge.runtime.tracking.client import Client
from raydsge.runtime.tracking.disks import network_disk
from raydsge.runtime.tracking.mirror import Mirror, summary_files
from raydsge.runtime.tracking.refusals import diagnose
from raydsge.runtime.tracking.store import copy_files


def inbox_of(file: Path) -> Path:
    return file.with_name(f"{file.name}.inbox")


def withdraw(file: Path, experiment: str, folder: RunFolder, keep: str = "") -> None:
    """Remove what earlier commands left for this run."""
    for path in inbox_of(file).glob(f"{_run_key(experiment, folder)}-*"):
        if not (keep and path.name.startswith(keep)):
            _remove(path)


class Outbox:
    """Takes the place of a `Mirror` in a command that must not open the store."""

    def __init__(self, file: Path, experiment: str, folder: RunFolder) -> None:
        self.file, self.experiment, self.folder = file, experiment, folder
        self._stem = f"{_run_key(experiment, folder)}-{uuid.uuid4().hex[:8]}"
        self._serial = 0
        self._posted: dict[str, CellRecord] = {}
        root = folder.root.resolve()
        # A node's own disk is out of the UI's reach, and often wiped after the job.
        self._copy = None if network_disk(root) else inbox_of(file) / self._stem / root.name

    def post(self, status: str | None = None) -> None:
        """With a status, the command has ended."""
        changed = {name: cell for name, cell in list(self.folder.cells.items()) if self._posted.get(name) != cell}
        if not (changed or status):
            return
        if self._copy:
            for name in ("run.json", *(summary_files(self.folder) if status else ())):
                copy_files(self.folder.root / name, self._copy / name)
            for name, cell in changed.items():  # cell.json goes last, since it says that the rest is whole.
                for path in ("config.yaml", *cell.files):
                    copy_files(self.folder.root / name / path, self._copy / name / path)
                write_json(self._copy / name / "cell.json", vars(cell))
        source = self._copy or self.folder.root.resolve()
        paths = [str(source)]
        with suppress(ValueError):  # The relative path holds on another host, and in a copy of the project.
            paths.insert(0, Path(os.path.relpath(source, self.file.parent)).as_posix())
        fields = {"id": self.folder.run.id, "experiment": self.experiment, "paths": paths, "status": status}
        write_json(self._note(self._serial + 1), fields | {"output": str(self.folder.root.resolve())})
        _remove(self._note(self._serial))
        if not self._serial:
            withdraw(self.file, self.experiment, self.folder, keep=self._stem)
        self._serial += 1
        self._posted |= changed

    def _note(self, serial: int) -> Path:
        return inbox_of(self.file) / f"{self._stem}-{serial:06}.json"


class Collector:
    """Sends the runs that the notes name. A note is removed once MLflow has what it announced."""

    def __init__(self, uri: str, file: Path, say: Callable[[str], None]) -> None:
        self.uri, self.file, self.say = uri, file, say
        self._mirrors: dict[str, Mirror] = {}  # for the commands that are still running
        self._refused: set[Path] = set()
        self._said: set[str] = set()

    def waiting(self) -> list[Path]:
        return sorted(set(inbox_of(self.file).glob("[!.]*.json")) - self._refused)

    def collect(self) -> None:
        for note in self.waiting():
            try:
                if fields := read_json(note):  # Else a later note has just replaced it.
                    self._send(note, fields)
            except Exception as error:
                fault = diagnose(error)
                if fault.refused:
                    self._refused.add(note)
                self._say_once(f"Cannot send the run that {note} names. {fault}")

    def _send(self, note: Path, fields: Mapping[str, Any]) -> None:
        command, status = note.stem.rpartition("-")[0], fields["status"]
        for root in (self.file.parent / path for path in fields["paths"]):
            if (run := read_json(root / "run.json")) and run["id"] == fields["id"]:
                break
        else:
            self._say_once(
                f"A job's run is no longer in {fields['output']}. To send it, give its command with its new output=. "
                f"To forget it, delete {note}."
            )
            return
        folder, copy = RunFolder(root, RunRecord(**run)), note.with_name(command)
        mirror = self._mirrors.pop(command, None) or Mirror(
            Client(self.uri), self.uri, fields["experiment"], folder, self.say
        )
        mirror.folder, mirror.output = folder, fields["output"] if copy.is_dir() else str(root.resolve())
        mirror.update(lambda: False, recheck=bool(status))
        if status:
            _fill_in_ids(root / "cells.csv", mirror.run_ids())
            mirror.end(status, lambda: False)
        else:
            self._mirrors[command] = mirror
        if mirror.faults:  # The next start of the UI tries again.
            self._refused.add(note)
            return
        _remove(note)
        if status:
            _remove(copy)
            self.say(f"Sent {mirror.output} to MLflow.")

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self.say(line)


def _fill_in_ids(path: Path, run_ids: Mapping[str, str]) -> None:
    """The job could not know them. A table that the user has reshaped, or has open, is left alone."""
    with suppress(Exception):
        header, *rows = csv.reader(io.StringIO(path.read_bytes().decode(), newline=""))
        if (header[0], header[-1]) == ("cell", "mlflow_run_id") and {len(row) for row in rows} == {len(header)}:
            table = io.StringIO()
            filled = [[*row[:-1], run_ids.get(row[0].removeprefix("'"), row[-1])] for row in rows]
            csv.writer(table, lineterminator="\n").writerows([header, *filled])
            write_atomically(path, table.getvalue().encode())


def _run_key(experiment: str, folder: RunFolder) -> str:
    return digest([folder.run.id, experiment])[:16]


def _remove(path: Path) -> None:
    """The job and the collector may both be at it."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
