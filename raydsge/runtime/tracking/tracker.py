"""Bringing MLflow up to date with a run's folder, in the background.

Only the tracker's thread waits for the store, so the command can always stop waiting. MLflow itself runs in another
process, which ends when the tracker is closed.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

from raydsge.runtime.passwords import without_password
from raydsge.runtime.storage.folder import RunFolder
from raydsge.runtime.tracking.disks import claim, in_batch_job, network_disk
from raydsge.runtime.tracking.inbox import Outbox, withdraw
from raydsge.runtime.tracking.mirror import Mirror
from raydsge.runtime.tracking.process import RemoteClient
from raydsge.runtime.tracking.refusals import Fault, diagnose
from raydsge.runtime.tracking.store import sqlite_file

_RETRY_SECONDS, _REFUSED_RETRY_SECONDS = 5.0, 30.0
_SILENT_SECONDS = 5.0  # without an answer, after which the command stops waiting at its end
_HURRIED_SILENT_SECONDS, _HURRIED_SECONDS = 3.0, 7.0  # the same after an interruption, and then the most in all
_UPLOAD_RATE = 2e6  # bytes a second, at which a server may be storing a file in silence
_FIRST_LINE_SECONDS, _LINE_SECONDS = 3.0, 30.0
_USERS_TIMEOUT = os.environ.get("MLFLOW_HTTP_REQUEST_TIMEOUT", "")  # read before `load_run` may set its own


@dataclass
class _Request:
    """To send everything now, and with a status to end the runs too."""

    status: str | None = None
    answered: threading.Event = field(default_factory=threading.Event)
    is_abandoned: bool = False


class Tracker:
    def __init__(self, uri: str, experiment: str, folder: RunFolder, say: Callable[[str], None]) -> None:
        self.uri, self.experiment, self.folder, self._say = uri, experiment, folder, say
        self.shown_uri = str(without_password(uri))
        self._is_closed = False
        self._file = sqlite_file(uri)
        self._client = RemoteClient(uri)
        self._mirror = Mirror(self._client, uri, experiment, folder, self.say)
        self._notes: Outbox | None = None
        self._is_routed = False
        self._held = ExitStack()
        self._live: dict[str, float] = {}
        self._fault: Fault | None = None
        self._request: _Request | None = None
        self._last_sign: tuple = ()
        self._last_moved = time.monotonic()
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="tracker", daemon=True)
        self._thread.start()

    @property
    def was_refused(self) -> bool:
        """Whether what MLflow lacks was refused, so that waiting will not help."""
        return self._fault.refused if self._fault else bool(self._mirror.faults)

    def say(self, line: str) -> None:
        if not self._is_closed:
            self._say(line)

    def notify(self) -> None:
        """A cell's record has changed."""
        self._wake.set()

    def progress(self, shares: Mapping[str, float]) -> None:
        """The finished share of each working cell. Only the latest is sent."""
        self._live = dict(shares)
        self._wake.set()

    def drain(self) -> dict[str, str]:
        """Send every cell, for as long as the store answers, and return the ids of the cells' runs."""
        self._ask(_Request())
        return self._mirror.run_ids()

    def close(self, status: str) -> bool:
        """End the parent run, and any cell's that is still open. Returns whether MLflow has everything.

        KILLED needs no `drain` before it, and takes a few seconds at most, whatever is left.
        """
        try:
            if status == "KILLED" or not self._fault:
                self._ask(_Request(status))
            if self._mirror.faults and not self._fault:
                self.say(f"MLflow refused {len(self._mirror.faults)} of {len(self.folder.cells)} cell(s).")
            return not self._fault and not self._mirror.faults
        finally:
            self._is_closed = True
            self._wake.set()
            with self._held:
                self._client.close()

    def _ask(self, request: _Request) -> None:
        former, self._request, hurried = self._request, request, request.status == "KILLED"
        self._wake.set()
        started = time.monotonic()
        next_line = started + _FIRST_LINE_SECONDS
        if former and former.answered.is_set():  # The thread was idle, and not waiting for the store.
            self._last_sign = ()
        while not request.answered.wait(0.05):
            silent, now = self._silence(), time.monotonic()
            if silent > (_HURRIED_SILENT_SECONDS if hurried else self._patience()):
                request.is_abandoned = True
                return self._report(Fault(False, f"It has not answered for {silent:.0f} s"))
            if hurried and now - started > _HURRIED_SECONDS:
                request.is_abandoned, self._fault = True, Fault(False, "There was no time")
                return self.say("MLflow is not up to date. Resuming the run sends the rest.")
            if not hurried and now > next_line and silent < 1:
                next_line, left = now + _LINE_SECONDS, len(self._mirror.backlog())
                what = f"{left} cell(s)" if left and not self._notes else "the last files"
                self.say(f"Waiting for MLflow, with {what} to send. Ctrl-C leaves the rest for later.")

    def _patience(self) -> float:
        users = float(_USERS_TIMEOUT) if _USERS_TIMEOUT.isdecimal() else 0.0
        return max(_SILENT_SECONDS, users) + self._mirror.uploading / _UPLOAD_RATE

    def _silence(self) -> float:
        """For how long the thread has stood in one call.

        One step of tracking can be seconds of honest work, such as importing MLflow or making the schema, while a
        thread that waits for a socket or a lock stands at one instruction. MLflow's process is watched in the same way.
        Other writers of a SQLite file that are getting on are a sign of life too.
        """
        frame, written = sys._current_frames().get(self._thread.ident or 0), None
        if self._file and not self._notes:
            with suppress(OSError):
                written = self._file.stat().st_mtime_ns
        sign = (frame, frame and frame.f_lasti, self._client.moves, written)
        if sign != self._last_sign:
            self._last_sign, self._last_moved = sign, time.monotonic()
        return time.monotonic() - self._last_moved

    def _follow(self) -> None:
        while not self._is_closed:
            self._wake.clear()
            request = self._request
            self._attempt(request)
            if request:
                request.answered.set()
                self._wake.wait()
            elif self._fault:
                self._wake.wait(_REFUSED_RETRY_SECONDS if self._fault.refused else _RETRY_SECONDS)
            else:
                self._wake.wait()

    def _attempt(self, request: _Request | None) -> None:
        if request and request.answered.is_set():
            return
        try:
            self._send(request)
        except Exception as error:  # Whatever the store does, the computation goes on.
            self._report(fault := diagnose(error))
            if self._request and not fault.refused:  # It may have come meanwhile, and need not wait as long again.
                self._request.answered.set()
            return
        if request is self._request and not (request and request.is_abandoned):
            if self._fault:
                self.say(f"MLflow at {self.shown_uri} answers again.")
            self._fault = None

    def _send(self, request: _Request | None) -> None:
        def stop() -> bool:
            return self._is_closed or self._request is not request

        self._route()
        status = request.status if request else None
        if self._notes:
            return self._notes.post(status)
        if status == "KILLED":
            with suppress(Exception):  # The steps below meet the same fault, and mend or report it.
                self._mirror.kill(stop)
        self._mirror.update(stop, recheck=request is not None)
        if not request:
            live, self._live = self._live, {}
            self._mirror.progress(live, stop)
        elif status and not stop():
            self._mirror.end(status, stop)
            if self._file:
                withdraw(self._file, self.experiment, self.folder)

    def _route(self) -> None:
        """Decide whether this command may open the store, or must leave notes for the host that does."""
        if not self._is_routed and self._file and (disk := network_disk(self._file)):
            rival = None if in_batch_job() else self._held.enter_context(claim(self._file))
            if rival or in_batch_job():
                self._client.close()
                self._notes = Outbox(self._file, self.experiment, self.folder)
                who = f"{rival} is using it" if rival else "jobs cannot share it safely"
                self.say(
                    f"{self._file} is on a network disk ({disk}), and {who}. So this run is not written there now: "
                    "`python -m raydsge ui` collects it from its folder."
                )
        self._is_routed = True

    def _report(self, fault: Fault) -> None:
        if not self._fault or (fault.refused and fault != self._fault):
            then = "" if self._request else "; the run goes on" + ("" if fault.refused else ", and will try again")
            what = "This run is refused by" if fault.refused else "Cannot reach"
            self.say(f"{what} MLflow at {self.shown_uri}{then}. {fault}")
        self._fault = fault
