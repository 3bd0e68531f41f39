"""Copying a run's folder into MLflow: a parent run for the sweep, and a child for each cell.

The folder is the record, and a background thread brings MLflow up to date with it. A receipt for each
run says what was last sent. So a store that is down delays nothing, and a later command sends the rest.
"""

import math
import re
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

from raydsge.report.cells import CellRecord
from raydsge.report.pooled import POOLED
from raydsge.runtime.files import read_json, write_json
from raydsge.runtime.folder import RunFolder, without_password
from raydsge.runtime.store import artifact_root, open_store
from raydsge.studies.stages import digest
from raydsge.version import __version__

_PARENT = ".sweep"  # no cell has this name
_RETRY_SECONDS = 5.0
_STATUS = {"running": "RUNNING", "finished": "FINISHED", "failed": "FAILED"}


class Tracker:
    def __init__(self, uri: str, experiment: str, folder: RunFolder, say: Callable[[str], None]) -> None:
        self.uri, self.experiment, self.folder, self.say = uri, experiment, folder, say
        self.shown_uri = str(without_password(uri))
        self._receipts = folder.root / "tracking" / digest([self.shown_uri, experiment])[:16]
        self._client: Any = None
        self._experiment_id = ""
        self._ids: dict[str, str] = {}
        self._current: dict[str, CellRecord] = {}  # the record that MLflow has, for each cell
        self._live: dict[str, float] = {}
        self._error = ""
        self._started: dict[str, float] = {}
        self._wake, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._follow, name="tracker", daemon=True)
        self._thread.start()

    def notify(self) -> None:
        """A cell's record has changed."""
        self._wake.set()

    def progress(self, shares: Mapping[str, float]) -> None:
        """The finished share of each working cell. Only the latest is sent."""
        self._live = dict(shares)
        self._wake.set()

    def drain(self) -> dict[str, str]:
        """Stop the thread, try once more to send every cell, and return the ids of the cells' runs."""
        self._stopping = True
        self._wake.set()
        self._thread.join()
        self._attempt(self._send_cells)
        return {name: self._receipt(name).get("run_id", "") for name in self.folder.cells}

    def close(self, status: str) -> bool:
        """End the parent run, and any cell's that is still open. Returns whether MLflow has everything."""
        return not self._error and self._attempt(lambda: self._end(status))

    def _follow(self) -> None:
        while not self._stopping:
            self._wake.clear()
            if self._attempt(self._send_cells):
                self._wake.wait()
            else:
                self._wake.wait(_RETRY_SECONDS)

    def _attempt(self, send: Callable[[], None]) -> bool:
        try:
            send()
        except Exception as error:  # Whatever the store does, the computation goes on.
            reason = str(without_password(f"{error}".strip().split("\n")[0][:300])) or type(error).__name__
            if not self._error:
                self.say(f"Cannot reach MLflow at {self.shown_uri}; the run goes on, and will try again. {reason}")
            self._error = reason
            return False
        if self._error:
            self.say(f"MLflow at {self.shown_uri} answers again, and is up to date.")
        self._error = ""
        return True

    def _send_cells(self) -> None:
        if not self._experiment_id:
            self._connect()
        for name, record in list(self.folder.cells.items()):
            if self._current.get(name) is not record:
                self._send_cell(record)
                self._current[name] = record
        live, self._live = self._live, {}
        for name, share in live.items():
            if self._current[name].status == "running":
                self._log_progress(name, share)

    def _connect(self) -> None:
        self._client = client = open_store(self.uri)
        experiment = client.get_experiment_by_name(self.experiment)
        if experiment is None:
            # The tag tells the UI that the experiment holds runs, and not traces.
            tags = {"mlflow.experimentKind": "custom_model_development"}
            identifier = client.create_experiment(self.experiment, artifact_root(self.uri), tags)
        else:
            identifier = experiment.experiment_id
        parent = self._run(identifier, _PARENT, self.folder.root.resolve().name, {})
        client.update_run(parent.info.run_id, status="RUNNING")
        self._experiment_id = identifier

    def _run(self, experiment: str, name: str, title: str, tags: dict[str, str]) -> Any:
        """The run for this name in this folder. Its tag finds it even if the receipt was never written."""
        mark = digest([self.folder.run.id, name])[:32]
        found = self._client.search_runs([experiment], f"tags.`raydsge.id` = '{mark}'", max_results=1)
        tags = {"raydsge.id": mark, "raydsge.output": str(self.folder.root.resolve()), **tags}
        run = found[0] if found else self._client.create_run(experiment, tags=tags, run_name=title[:250])
        self._ids[name], self._started[name] = run.info.run_id, run.info.start_time / 1000
        if self._receipt(name).get("run_id") != run.info.run_id:
            write_json(self._receipts / f"{name}.json", {"run_id": run.info.run_id})
        return run

    def _receipt(self, name: str) -> dict[str, str]:
        return read_json(self._receipts / f"{name}.json") or {}

    def _send_cell(self, record: CellRecord) -> None:
        axes = self.folder.run.axes
        title, version = record.label(axes), digest([asdict(record), axes])
        run = self._run(self._experiment_id, record.name, title, {"mlflow.parentRunId": self._ids[_PARENT]})
        run_id = run.info.run_id
        if record.status != "running" and self._receipt(record.name).get("sent") == version:
            return
        settings = record.settings | {axis: record.given.get(axis) for axis in axes if axis not in record.settings}
        params = {
            name: value for name, value in settings.items() if not name.startswith("scale.") or name == "scale.name"
        }
        figures = {name: value for name, value in record.headline.items() if not isinstance(value, str)}
        tags = {
            "mlflow.runName": title[:250],
            "mlflow.note.content": "\n\n".join(f"    {line}" for line in _remarks(record))[:5000],
            "raydsge.cell": record.name,
            "raydsge.version": __version__,
            "raydsge.revision": str(record.revision),
            **{f"raydsge.{what}_hash": value for what, value in record.hashes.items()},
        }
        # A parameter cannot change, so sampler.draws stays as first asked for, and the metric `draws` grows.
        new = {name: value for name, value in params.items() if _key(name) not in run.data.params}
        tags |= {
            f"raydsge.now.{_key(name)}"[:250]: str(value)[:5000]
            for name, value in params.items()
            if run.data.params.get(_key(name), str(value)[:6000]) != str(value)[:6000]
        }
        # Nor can a metric be deleted, so those of a cell's former results are blanked.
        metrics = {_key(name): value for name, value in (record.metrics | figures).items()}
        blanks = dict.fromkeys(run.data.metrics.keys() - metrics.keys() - {"progress"}, math.nan)
        self._log(run_id, new, tags, metrics | blanks)
        if record.status == "finished":
            self._log_progress(record.name, 1.0)
        if record.status == "running":
            self._client.update_run(run_id, status="RUNNING")
            return
        self._client.log_artifacts(run_id, str(self.folder.root / record.name))
        self._client.set_terminated(run_id, _STATUS[record.status])
        write_json(self._receipts / f"{record.name}.json", {"run_id": run_id, "sent": version})

    def _end(self, status: str) -> None:
        cells, parent = list(self.folder.cells.values()), self._ids[_PARENT]
        for record in cells:
            if record.status == "running":
                self._client.set_terminated(self._ids[record.name], "KILLED")
        counts = {f"cells_{state}": sum(cell.status == state for cell in cells) for state in ("finished", "failed")}
        tags = {"raydsge.version": __version__, "raydsge.axes": ", ".join(self.folder.run.axes)}
        self._log(parent, {"experiment": self.folder.run.experiment}, tags, counts)
        for path in map(self.folder.root.joinpath, ("cells.csv", "report.html", "figures", *POOLED)):
            if path.exists():
                self._client.log_artifact(parent, str(path))
        self._client.set_terminated(parent, status)

    def _log_progress(self, name: str, share: float) -> None:
        """The step is the run's age in seconds, so that it goes on rising when the run is resumed."""
        self._log(self._ids[name], metrics={"progress": share}, step=max(int(time.time() - self._started[name]), 0))

    def _log(
        self,
        run_id: str,
        params: Mapping[str, Any] | None = None,
        tags: Mapping[str, str] | None = None,
        metrics: Mapping[str, float] | None = None,
        step: int = 0,
    ) -> None:
        from mlflow.entities import Metric, Param, RunTag

        now = int(time.time() * 1000)
        self._client.log_batch(
            run_id,
            # MLflow would store an infinity as the largest float.
            [Metric(_key(k), math.nan if math.isinf(v) else float(v), now, step) for k, v in (metrics or {}).items()],
            [Param(_key(name), str(value)[:6000]) for name, value in (params or {}).items()],
            [RunTag(name, value) for name, value in (tags or {}).items()],
        )


def _key(name: str) -> str:
    return re.sub(r"[^\w\-./ ]", "_", name)[:250]


def _remarks(record: CellRecord) -> list[str]:
    """Lines for the run's description. Indenting them keeps Markdown from reading a user's text."""
    return "\n".join([record.error, *record.warnings, *record.notes]).strip().splitlines()
