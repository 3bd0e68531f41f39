"""The program of MLflow's process: it answers a `RemoteClient`, and ends when that is gone."""

import os
import pickle
import sys
import threading
import time
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import IO, NoReturn

from raydsge.runtime.environment import hear_notes, importing
from raydsge.runtime.passwords import without_password
from raydsge.runtime.stopping import ignore_signals
from raydsge.runtime.tracking.process import GREETING, Answer

_BEAT_SECONDS = 0.2


def serve() -> NoReturn:
    ignore_signals()  # A scheduler signals every process of a job, and the driver then needs this one.
    requests, replies = _take_pipes()
    caller, heard = _Caller(replies), []
    hear_notes()
    warnings.showwarning = lambda message, *_, **__: heard.append(str(without_password(str(message))))
    with importing():
        from raydsge.runtime.tracking.client import Client
        from raydsge.runtime.tracking.refusals import Diagnosed
        from raydsge.runtime.tracking.store import configure_mlflow

        configure_mlflow()
        with suppress(Exception):  # Opening the store imports what it needs, and reports any fault.
            import_module("mlflow.store.tracking.sqlalchemy_store")
    client_of = cache(Client)
    while True:
        caller.is_waiting.clear()
        try:
            uri, method, arguments, named = pickle.load(requests)
        except (EOFError, OSError, pickle.UnpicklingError):
            os._exit(0)
        caller.is_waiting.set()
        try:
            reply = Answer(getattr(client_of(uri), method)(*arguments, **named), None, heard)
        except Exception as error:
            reply = Answer(None, Diagnosed.of(error), heard)
        caller.send(pickle.dumps(reply))
        heard.clear()


class _Caller:
    """While it waits, it is told whether the work moves. That is also how a stuck process learns that it is alone."""

    def __init__(self, replies: IO[bytes]) -> None:
        self._replies, self._lock = replies, threading.Lock()
        self.is_waiting = threading.Event()
        self.is_waiting.set()
        self.send(GREETING)
        threading.Thread(target=self._beat, args=(threading.get_ident(),), daemon=True).start()

    def send(self, message: bytes) -> None:
        try:
            with self._lock:
                self._replies.write(message)
                self._replies.flush()
        except OSError:
            os._exit(0)

    def _beat(self, worker: int) -> None:
        last = None
        while self.is_waiting.wait():
            frame = sys._current_frames()[worker]
            self.send(pickle.dumps((frame, frame.f_lasti) != last))
            last = (frame, frame.f_lasti)
            time.sleep(_BEAT_SECONDS)


def _take_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Nothing that a library reads or prints may get between the messages."""
    with open(os.devnull, "r+b") as nothing:  # noqa: PTH123
        pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(nothing.fileno(), 0)
        os.dup2(2 if sys.stderr else nothing.fileno(), 1)
    return pipes
