"""One command, start to finish: check every cell, run them together, and record what came of them."""

import asyncio
import os
import time
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from weakref import WeakValueDictionary

from raydsge.errors import AuditError, SolutionError
from raydsge.report.cells import CellRecord
from raydsge.report.revisions import is_outdated
from raydsge.runtime.cell_runner import CellRunner, StoredStages, together
from raydsge.runtime.cluster.actor import explain
from raydsge.runtime.cluster.capacity import ClusterError
from raydsge.runtime.cluster.workers import JobFailure, Workers
from raydsge.runtime.config.grid import Grid
from raydsge.runtime.config.usage import quoted
from raydsge.runtime.display.counting import counted
from raydsge.runtime.display.progress import CellProgress
from raydsge.runtime.display.terminal import Display
from raydsge.runtime.environment import hear_notes
from raydsge.runtime.room import check_room
from raydsge.runtime.stopping import STOP
from raydsge.runtime.storage.files import InUseError, StorageError
from raydsge.runtime.storage.folder import RunFolder, open_folder
from raydsge.runtime.storage.summary import write_summary
from raydsge.runtime.storage.writer import write
from raydsge.runtime.tracking.store import store_uri
from raydsge.runtime.tracking.tracker import Tracker
from raydsge.studies.catalogue import open_studies
from raydsge.studies.study import Study, pooled_files

_REFRESH_SECONDS = 0.5
_TRACK_SECONDS = 5.0


@dataclass
class _Plan:
    study: Study
    expected: dict[str, float] | SolutionError | AuditError


def run_sweep(grid: Grid) -> int:
    """Returns the exit status. A mistake raises a UserError before anything is written or started."""
    display, settings = Display(), grid.cells[0].settings
    uri = store_uri(settings.tracking.uri)
    with ExitStack() as cleanup:
        cleanup.enter_context(warnings.catch_warnings())
        _show_warnings(display)
        studies = open_studies(
            [cell.settings for cell in grid.cells], each=partial(counted, doing="Reading the inputs")
        )
        check_room(studies)
        shards = max(study.settings.filter.shards for study in studies)
        ray = cleanup.enter_context(ExitStack())
        workers = Workers(settings.cluster, shards, ray, display.say)
        plans = _check(studies, display)
        root = Path(settings.output).expanduser() if settings.output else _new_output(grid.experiment)
        folder = cleanup.enter_context(open_folder(root, grid.experiment, pooled_files(map(type, studies))))
        records = folder.admit(grid.cells, studies, grid.remake)
        STOP.output, workers.logs = root, root / "ray-logs"
        display.say(f"Running {grid.experiment} in {root}. To resume it, add output={quoted(str(root))}")
        if not settings.output and os.environ.get("SLURM_RESTART_COUNT", "0") != "0":
            warnings.warn("Slurm has requeued this job, but with no output= it starts afresh.", stacklevel=1)
        tracker = Tracker(uri, settings.tracking.experiment or grid.experiment, folder, display.say)
        try:
            with display.live():
                STOP.run(lambda: _Sweep(folder, workers, tracker, display).run(records, plans))
            ray.close()  # The tracker sends the last cells meanwhile.
            run_ids = tracker.drain()
            in_use = write_summary(folder, run_ids)
        except BaseException as error:
            if isinstance(error, ClusterError) and folder.ended():
                write_summary(folder, tracker.drain())
            tracker.close("KILLED")
            raise
        failed = any(folder.cells[record.name].status == "failed" for record in records)
        tracked = tracker.close("FAILED" if failed else "FINISHED")
    display.closing(folder)
    display.say(f"\nResults  {root}\nReport   {root / 'report.html'}")
    if tracked:
        option = f" tracking.uri={quoted(tracker.shown_uri)}" if settings.tracking.uri else ""
        display.say(f"MLflow   python -m raydsge ui{option}")
    else:
        when = "Once the cause of the refusal is mended, the" if tracker.was_refused else "The"
        display.say(
            f"MLflow   not up to date. {when} same command, with output={quoted(str(root))}, sends the rest.", "yellow"
        )
    if in_use:
        raise InUseError(f"{in_use} Everything else is written, and nothing need be computed again.")
    return int(failed)


def _show_warnings(display: Display) -> None:
    seen = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            display.say(f"Note: {message}", "yellow")

    warnings.showwarning = show
    hear_notes()


def _check(studies: Sequence[Study], display: Display) -> list[_Plan]:
    """A cell with no solution fails alone, since a sweep may cross a boundary. If all do, it is a mistake."""
    display.say(f"Checking {len(studies)} cell(s). A first run may also compile the kernels, for up to a minute.")
    plans = []
    for study in counted(studies, "Checking"):
        try:
            plans.append(_Plan(study, study.check()))
        except (SolutionError, AuditError) as error:
            plans.append(_Plan(study, error))
    errors = [plan.expected for plan in plans if isinstance(plan.expected, SolutionError)]
    if len(errors) == len(plans):
        raise errors[0]
    return plans


def _new_output(experiment: str) -> Path:
    """Making the folder claims its name, against another command that starts in the same second."""
    root = Path("runs", f"{experiment}-{time.strftime('%Y%m%d-%H%M%S')}")
    try:
        root.mkdir(parents=True)
    except OSError:  # If the cause is another one, opening the folder reports it.
        return root.with_name(f"{root.name}-{os.getpid()}")
    return root


class _Sweep:
    def __init__(self, folder: RunFolder, workers: Workers, tracker: Tracker, display: Display) -> None:
        self.folder, self.workers, self.tracker, self.display = folder, workers, tracker, display
        self.locks: WeakValueDictionary[Path, asyncio.Lock] = WeakValueDictionary()
        self.stages = StoredStages(folder.root)
        self.progress: dict[str, CellProgress] = {}

    async def run(self, records: Sequence[CellRecord], plans: Sequence[_Plan]) -> None:
        pending = [(record, plan) for record, plan in zip(records, plans, strict=True) if record.status == "running"]
        if len(pending) < len(records):
            self.display.say(f"{len(records) - len(pending)} of {len(records)} cell(s) are already finished.")
        if kept := sum(map(is_outdated, records)):
            self.display.say(
                f"An earlier release made {kept} of them. Their stored values were computed again, and hold. The "
                "report says which later changes may concern each, and remake=true makes them again."
            )
        for record, plan in pending:
            expected = {} if isinstance(plan.expected, Exception) else plan.expected
            self.progress[record.name] = CellProgress(record.label(self.folder.run.axes), expected)
        cells = asyncio.ensure_future(together(self._cell(record, plan) for record, plan in pending))
        await together([cells, self._watch(cells)])

    async def _cell(self, record: CellRecord, plan: _Plan) -> None:
        progress = self.progress[record.name]
        runner = CellRunner(self.folder.root, self.workers, self.locks, progress, self.stages)
        try:
            if isinstance(plan.expected, Exception):
                raise plan.expected
            outcome = await plan.study.run(runner)
            written = (
                await runner.call("report", partial(write, outcome)) if plan.study.uses_workers else write(outcome)
            )
            self.folder.finish(replace(record, seconds=progress.used, notes=record.notes + runner.notes), written)
        except InUseError as error:
            self._fail(record, f"{error} {STOP.how_to_resume}", "")
        except (StorageError, ClusterError):
            raise
        except Exception as error:
            self._fail(record, *(error.args if isinstance(error, JobFailure) else explain(error)))
        else:
            self.display.say(f"Cell {record.number} finished: {progress.label}")
        progress.close()
        self.tracker.notify()

    def _fail(self, record: CellRecord, message: str, details: str) -> None:
        self.folder.fail(record, message, details)
        self.display.say(f"Cell {record.number} failed: {self.progress[record.name].label}\n{message}", "red")

    async def _watch(self, cells: asyncio.Future) -> None:
        started = tracked = time.monotonic()
        while not cells.done():
            self.workers.check_capacity()
            self.display.update(list(self.progress.values()), self.workers.cores)
            if time.monotonic() - tracked > max(
                _TRACK_SECONDS, self.workers.busy / 5, min((tracked - started) / 10, 30)
            ):
                tracked = time.monotonic()
                self.tracker.progress({name: cell.share for name, cell in self.progress.items() if cell.working})
            await asyncio.wait([cells], timeout=_REFRESH_SECONDS + len(self.progress) / 2000)
