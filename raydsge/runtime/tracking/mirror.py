"""Copying a run's folder into MLflow: a parent run for the sweep, and a child for each cell.

The folder is the record. A receipt for each run says what was last sent, so a later command sends the rest.
"""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any

from raydsge.numerics.digest import digest
from raydsge.report.cells import CellRecord
from raydsge.runtime.passwords import without_password
from raydsge.runtime.storage.files import read_json, write_json
from raydsge.runtime.storage.folder import RunFolder
from raydsge.runtime.tracking.client import Client, TrackedRun
from raydsge.runtime.tracking.experiments import is_active, open_experiment
from raydsge.runtime.tracking.keys import experiment_name, key, keyed, text
from raydsge.runtime.tracking.process import RemoteClient
from raydsge.runtime.tracking.refusals import Fault, diagnose
from raydsge.runtime.tracking.relocation import folder_in
from raydsge.runtime.tracking.store import copy_files, sqlite_file
from raydsge.studies.study import pooled_files
from raydsge.version import __version__

_PARENT = ".sweep"  # no cell has this name
_STATUS = {"running": "RUNNING", "finished": "FINISHED", "failed": "FAILED"}
_OUTAGE = 3  # cells in a row that get no answer


def summary_files(folder: RunFolder) -> tuple[str, ...]:
    """The names of the parent run's files and folders. Some may not exist."""
    return ("cells.csv", "report.html", "figures", *pooled_files(folder.studies))


class Mirror:
    """Every method waits for the store, and raises what it raises."""

    def __init__(
        self, client: Client | RemoteClient, uri: str, experiment: str, folder: RunFolder, say: Callable[[str], None]
    ) -> None:
        self.uri, self.name, self.folder, self.say = uri, experiment_name(experiment, uri), folder, say
        self.output = str(folder.root.resolve())
        self.faults: dict[str, Fault] = {}  # of the cells that the store has not taken
        self.uploading = 0  # bytes
        self._receipts = folder.root / "tracking" / digest([str(without_password(uri)), experiment])[:16]
        self._client = client
        self._experiment: Any = None
        self._runs: dict[str, TrackedRun] = {}  # by cell
        self._current: dict[str, CellRecord] = {}  # the record that MLflow was last offered, for each cell
        self._open: set[str] = set()
        self._is_connected = self._told_of_deletion = False
        if self.name != experiment:
            say(f"MLflow cannot take the experiment's name as it is, so it is '{self.name}' there.")

    def run_ids(self) -> dict[str, str]:
        return {name: self._receipt(name).get("run_id", "") for name in self.folder.cells}

    def backlog(self) -> list[CellRecord]:
        return [record for name, record in list(self.folder.cells.items()) if self._current.get(name) != record]

    def update(self, stop: Callable[[], bool], recheck: bool = False) -> None:
        """Send what has changed, until `stop`. A recheck also covers what was refused, or deleted in MLflow since."""
        if recheck:
            self._forget_deleted()
            self._current = {name: record for name, record in self._current.items() if name not in self.faults}
        self._connect()
        outages: list[Exception] = []
        in_a_row = 0
        for record in sorted(self.backlog(), key=lambda record: record.name in self.faults):
            if stop() or in_a_row == _OUTAGE:
                break
            try:
                self._send_cell(record)
            except Exception as error:
                if self._forget_deleted():  # This raises in turn if the whole store is at fault.
                    return self.update(stop)
                if not self._note_fault(record, diagnose(error)).refused:
                    outages.append(error)
                    in_a_row += 1
                    continue
            else:
                self.faults.pop(record.name, None)
            self._current[record.name], in_a_row = record, 0
        if outages and not stop():
            raise outages[0]

    def progress(self, shares: Mapping[str, float], stop: Callable[[], bool]) -> None:
        try:
            for name in shares.keys() & self._open - self.faults.keys():
                if not stop():
                    self._log_progress(name, shares[name])
        except Exception:
            if not self._forget_deleted():
                raise
            self.update(stop)

    def kill(self, stop: Callable[[], bool]) -> None:
        """Mark the parent and the open runs. This comes first when time is short."""
        if self._is_connected:
            self._client.set_terminated(self._runs[_PARENT].run_id, "KILLED")
            self._kill_cells(stop)

    def end(self, status: str, stop: Callable[[], bool]) -> None:
        """End the parent run, and any cell's that is still open."""
        cells, parent = list(self.folder.cells.values()), self._runs[_PARENT].run_id
        self._kill_cells(stop)
        counts = {f"cells_{state}": sum(cell.status == state for cell in cells) for state in ("finished", "failed")}
        tags = {"raydsge.version": __version__, "raydsge.axes": text(", ".join(self.folder.run.axes), 8000)}
        self._log(parent, {"experiment": text(self.folder.run.experiment, 6000)}, tags | self._place(), counts)
        try:
            for name in summary_files(self.folder):
                if (self.folder.root / name).exists():
                    self._upload(_PARENT, self.folder.root / name, name)
        finally:
            self._client.set_terminated(parent, status)

    def _kill_cells(self, stop: Callable[[], bool]) -> None:
        while self._open and not stop():
            name = next(iter(self._open))
            self._client.set_terminated(self._runs[name].run_id, "KILLED")
            self._open.remove(name)

    def _note_fault(self, record: CellRecord, fault: Fault) -> Fault:
        if fault.refused and (record.name not in self.faults and len(self.faults) < 3):
            self.say(f"MLflow refused cell {record.number}; the others are still sent. {fault}")
        self.faults[record.name] = fault
        if fault.refused and record.status != "running" and record.name in self._runs:
            with suppress(Exception):  # It has been reported. This only keeps the run from seeming to go on.
                self._client.set_terminated(self._runs[record.name].run_id, _STATUS[record.status])
                self._open.discard(record.name)
        return fault

    def _connect(self) -> None:
        if self._is_connected:
            return
        self._client.open()
        if moved := self._client.follow_move():
            self.say(moved)
        self._experiment = self._experiment or open_experiment(self._client, self.uri, self.name, self._tell)
        parent = self._run(_PARENT, self.folder.root.resolve().name, {})
        self._client.update_run(parent.run_id, status="RUNNING")
        self._is_connected = True

    def _tell(self, deletion: str) -> None:
        self._told_of_deletion = True
        self.say(deletion)

    def _forget_deleted(self) -> bool:
        """Whether the experiment or any of the runs has been deleted. The next update then makes it again."""
        if self._experiment is None:
            return False
        identifier = self._experiment.experiment_id
        if not is_active(lambda: self._client.get_experiment(identifier)):
            self._experiment, lost = None, set(self._runs) | {_PARENT}
        elif not self._is_connected:
            return False
        elif not is_active(lambda: self._client.get_run(self._runs[_PARENT].run_id)):
            lost = set(self._runs)  # The cells that remain need their new parent.
        else:
            children = f"tags.`mlflow.parentRunId` = '{self._runs[_PARENT].run_id}'"
            ids = self._client.deleted_runs(identifier, children)
            lost = {name for name, run in self._runs.items() if run.run_id in ids}
        for name in lost:
            self._runs.pop(name, None)
            self._current.pop(name, None)
        self._open -= lost
        self._is_connected = _PARENT not in lost
        return bool(lost)

    def _run(self, name: str, title: str, tags: dict[str, str]) -> TrackedRun:
        """The run for this name in this folder. Its tag finds it even if the receipt was never written."""
        mark, experiment = digest([self.folder.run.id, name])[:32], self._experiment.experiment_id
        found = self._client.search_runs([experiment], f"tags.`raydsge.id` = '{mark}'", max_results=1)
        tags = {"raydsge.id": mark, **self._place(), **tags}
        run = found[0] if found else self._client.create_run(experiment, tags=tags, run_name=text(title, 250))
        self._runs[name], former = run._replace(params={}, tags={}, metrics={}), self._receipt(name).get("run_id")
        if former != run.run_id:
            if former and not found and not self._told_of_deletion:
                self._tell("Some of this folder's runs had been deleted from MLflow, so they are recorded anew.")
            write_json(self._receipts / f"{name}.json", {"run_id": run.run_id})
        return run

    def _place(self) -> dict[str, str]:
        return {"raydsge.output": text(self.output, 5000)}

    def _receipt(self, name: str) -> dict[str, str]:
        return read_json(self._receipts / f"{name}.json") or {}

    def _send_cell(self, record: CellRecord) -> None:
        axes, parent = self.folder.run.axes, {"mlflow.parentRunId": self._runs[_PARENT].run_id}
        title, version = record.label(axes), digest([asdict(record), axes])
        run = self._run(record.name, title, parent)
        run_id = run.run_id
        if not parent.items() <= run.tags.items():
            self._log(run_id, tags=parent)
        if record.status != "running" and self._receipt(record.name).get("sent") == version:
            return
        self._open.add(record.name)
        settings = record.settings | {axis: record.given.get(axis) for axis in axes if axis not in record.settings}
        params = keyed(
            {k: text(v, 6000) for k, v in settings.items() if not k.startswith("scale.") or k == "scale.name"}
        )
        tags = {
            "mlflow.runName": text(title, 250),
            "mlflow.note.content": text("\n\n".join(f"    {line}" for line in _remarks(record)), 5000),
            "raydsge.cell": record.name,
            "raydsge.version": __version__,
            "raydsge.revision": str(record.revision),
            **self._place(),
            **{f"raydsge.{what}_hash": value for what, value in record.hashes.items()},
        }
        # A parameter cannot change, so sampler.draws stays as first asked for, and the metric `draws` grows.
        new = {name: value for name, value in params.items() if name not in run.params}
        tags |= keyed({f"raydsge.now.{k}": v[:5000] for k, v in params.items() if run.params.get(k, v) != v})
        # Nor can a metric be deleted, so those of a cell's former results are blanked.
        figures = {name: float(value) for name, value in record.headline.items() if isinstance(value, Real)}
        blanks = {name: math.nan for name in run.metrics if name != "progress" and key(name) == name}
        self._log(run_id, new, tags, blanks | keyed(record.metrics | figures))
        if record.status == "finished":
            self._log_progress(record.name, 1.0)
        if record.status == "running":
            self._client.update_run(run_id, status="RUNNING")
            return
        self._upload(record.name, self.folder.root / record.name)
        self._client.set_terminated(run_id, _STATUS[record.status])
        self._open.remove(record.name)
        write_json(self._receipts / f"{record.name}.json", {"run_id": run_id, "sent": version})

    def _upload(self, name: str, source: Path, inside: str = "") -> None:
        """A file or a folder becomes `inside` among the run's artifacts. With no such name, its contents go there."""
        run = self._runs[name]
        self.uploading = max(
            (path.stat().st_size for path in (source, *source.rglob("*")) if path.is_file()), default=0
        )
        try:
            if target := self._local_folder(run):
                copy_files(source, target / inside)
            elif inside:
                self._client.log_artifact(run.run_id, str(source.absolute()))
            else:
                self._client.log_artifacts(run.run_id, str(source.absolute()))
        finally:
            self.uploading = 0

    def _local_folder(self, run: TrackedRun) -> Path | None:
        """Where a run's files go, if that is in a SQLite store's project."""
        file, location = sqlite_file(self.uri), self._experiment.artifact_location
        if not (file and (root := folder_in(file.parent, location))):
            return None
        uri = f"{location.rstrip('/')}/{run.run_id}/artifacts"
        if run.artifact_uri != uri:  # It had no files when the project was copied, or they were left behind.
            self._client.move_run(run.run_id, uri)
        return root / run.run_id / "artifacts"

    def _log_progress(self, name: str, share: float) -> None:
        """The step is the run's age in seconds, so that it goes on rising when the run is resumed."""
        run = self._runs[name]
        self._log(run.run_id, metrics={"progress": share}, step=max(int(time.time() - run.start_time / 1000), 0))

    def _log(
        self,
        run_id: str,
        params: Mapping[str, str] | None = None,
        tags: Mapping[str, str] | None = None,
        metrics: Mapping[str, float] | None = None,
        step: int = 0,
    ) -> None:
        # MLflow would store an infinity as the largest float.
        figures = {name: math.nan if math.isinf(value) else float(value) for name, value in (metrics or {}).items()}
        self._client.log(run_id, params or {}, tags or {}, figures, int(time.time() * 1000), step)


def _remarks(record: CellRecord) -> list[str]:
    """Lines for the run's description. Indenting them keeps Markdown from reading a user's text."""
    return "\n".join([record.error, *record.warnings, *record.notes]).strip().splitlines()
