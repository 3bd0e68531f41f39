"""Stopping on Ctrl-C or a scheduler's signal: save what is done, say how to resume, and be gone in time."""

import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

from raydsge.runtime.config.usage import quoted

INTERRUPTED = 130  # the exit status
# Slurm and Kubernetes send TERM, a lost terminal HUP, other schedulers USR1, USR2 or XCPU, and Windows BREAK.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
_GRACE_SECONDS = 25.0  # Slurm and Kubernetes kill after 30.


class Stop:
    def __init__(self) -> None:
        self.output: Path | None = None
        self.clear_up: Callable[[], object] = lambda: None  # if the process has to end by force
        self._signal, self._has_spoken = 0, False
        self._cancel: Callable[[], object] | None = None

    @property
    def is_asked(self) -> bool:
        return bool(self._signal)

    @property
    def how_to_resume(self) -> str:
        output = f"output={quoted(str(self.output))}" if self.output else "the same output="
        return f"The same command, with {output}, resumes the run."

    def say_farewell(self) -> None:
        cause = "" if self._signal in (0, signal.SIGINT) else f" by {signal.Signals(self._signal).name}"
        saved, self._has_spoken = " The work so far is saved." * bool(self.output), True
        with suppress(OSError):  # The terminal may be gone.
            print(f"\nInterrupted{cause}.{saved} {self.how_to_resume}", file=sys.stderr, flush=True)

    def listen(self) -> None:
        """For the command line alone. A signal that nohup or a shell's `&` ignores stays ignored."""
        for number in _signals():
            if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._handle)
        heard, self._told = socket.socketpair()
        self._told.setblocking(False)
        signal.set_wakeup_fd(self._told.fileno())
        threading.Thread(target=self._enforce, args=(heard,), name="stop", daemon=True).start()

    def leave(self, status: int) -> NoReturn:
        """Python drops its handlers as it exits, and a repeated signal would then replace the exit status."""
        if self._signal:
            ignore_signals()
        gc.freeze()  # Else Python searches all the libraries for garbage several times, as it exits.
        sys.exit(status)

    def run(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """Run an event loop, which a signal cancels between its steps. Raises KeyboardInterrupt if one did."""
        import asyncio  # here, so that --help stays quick

        async def cancellable() -> None:
            loop, task = asyncio.get_running_loop(), asyncio.ensure_future(work())
            # Cancelling at once reaches the cells that are queued already. The empty call wakes the loop.
            self._cancel = lambda: (task.cancel(), loop.call_soon_threadsafe(lambda: None))
            try:
                await task
            finally:
                self._cancel = None

        try:
            if not self._signal:
                asyncio.run(cancellable())
        except (Exception, asyncio.CancelledError):
            if not self._signal:  # Otherwise the same signal may have ended Ray, which is no fault.
                raise
        if self._signal:
            raise KeyboardInterrupt

    def _handle(self, number: int, _: object) -> None:
        is_repeated, self._signal = bool(self._signal), self._signal or number
        if not is_repeated and self._cancel:
            self._cancel()
        elif not is_repeated or number == signal.SIGINT:  # A scheduler may signal twice, and mean no more by it.
            raise KeyboardInterrupt

    def _enforce(self, heard: socket.socket) -> None:
        """A handler cannot run while Ray waits for a head that is gone. Every file is whole at any moment."""
        while (number := heard.recv(1)[0]) not in _signals():
            pass
        time.sleep(_GRACE_SECONDS)
        self._signal = self._signal or number
        try:
            if not self._has_spoken:
                self.say_farewell()
            self.clear_up()
        finally:
            os._exit(INTERRUPTED)


STOP = Stop()


def ignore_signals() -> None:
    for number in _signals():
        signal.signal(number, signal.SIG_IGN)


@contextmanager
def keeping_handlers() -> Iterator[None]:
    """`ray.init` installs a handler that exits without a word. A signal that it takes is passed on."""
    try:
        with _handlers_restored():
            yield
    except SystemExit as error:
        if error.code not in _signals():
            raise
        signal.raise_signal(error.code)
        raise InterruptedError("A signal arrived while Ray started.") from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not leave Ray's processes behind."""
    with _handlers_restored() as numbers:
        for number in numbers:
            if callable(signal.getsignal(number)):
                signal.signal(number, lambda *_: None)
        yield


@contextmanager
def _handlers_restored() -> Iterator[list[int]]:
    is_main = threading.current_thread() is threading.main_thread()
    before = {number: handler for number in _signals() if is_main and (handler := signal.getsignal(number)) is not None}
    try:
        yield list(before)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _signals() -> list[int]:
    return [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
