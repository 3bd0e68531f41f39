"""A `Client` in a process of its own. This module must stay quick to import.

MLflow takes as long to import as all the other libraries together, and only a process can do that on a second core.
It also changes the environment and the logging of its process, which may be a notebook's.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any, NamedTuple, cast

from raydsge.runtime.environment import ONE_THREAD, QUIET

#: Begins the replies. A site's customisation of Python may print before it.
GREETING = b"raydsge's MLflow process\n"
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from raydsge.runtime.tracking.answering import serve; serve()"
_DYING_SECONDS = 2.0  # A process that waits for a network disk may outlast being killed.

_early: list[subprocess.Popen[bytes]] = []


class Answer(NamedTuple):
    """Until it is ready, a call is answered by beats: True if the work has moved since the last one."""

    value: Any
    error: Exception | None
    warnings: list[str]


@contextmanager
def head_start() -> Iterator[None]:
    """Start the process now for the first `RemoteClient` to come. It writes nothing until it is called."""
    with suppress(OSError):  # The client tries again, and reports it.
        _early.append(_start(dict(os.environ)))
    try:
        yield
    finally:
        while _early:
            _end(_early.pop())


class RemoteClient:
    """Has the methods of a `Client`, for one thread. A process that has died is replaced at the next call."""

    def __init__(self, uri: str) -> None:
        self.moves = 0  # grows while a call is getting on
        self._uri = uri
        self._environment = dict(os.environ)  # as it is now: Ray is started with another home
        self._process = _early.pop() if _early else None
        self._is_greeted = self._is_closed = False
        self._lock = threading.Lock()

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)

    def close(self) -> None:
        """From any thread. A call that is under way is cut off, and the store undoes what it had half written."""
        with self._lock:
            self._is_closed = True
            if self._process:
                _end(self._process)

    def _call(self, method: str, *arguments: Any, **named: Any) -> Any:
        request, process = pickle.dumps((self._uri, method, arguments, named)), self._living()
        requests, replies = cast(IO[bytes], process.stdin), cast(IO[bytes], process.stdout)
        try:
            while not self._is_greeted and (line := replies.readline()):
                self._is_greeted = line.endswith(GREETING)
            requests.write(request)
            requests.flush()
            while not isinstance(reply := pickle.load(replies), Answer):
                self.moves += reply
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            reply = None
        if reply is None:  # outside the handler, since a fault is named by its innermost cause
            _end(process)
            raise ConnectionError(f"The process that writes to it ended, with status {process.returncode}")
        for message in reply.warnings:
            warnings.warn(message, stacklevel=2)
        if reply.error:
            raise reply.error
        return reply.value

    def _living(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._is_closed:
                raise ConnectionError("The command has ended")
            if self._process is None or self._process.poll() is not None:
                if self._process:
                    _end(self._process)
                self._process, self._is_greeted = _start(self._environment), False
            return self._process


def _start(environment: dict[str, str]) -> subprocess.Popen[bytes]:
    """Ctrl-C does not reach it, since it has yet to mark the runs as killed."""
    return subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, *(path for path in sys.path if isinstance(path, str))],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment | QUIET | ONE_THREAD,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(subprocess.TimeoutExpired):
        process.wait(_DYING_SECONDS)
        for pipe in filter(None, (process.stdin, process.stdout)):  # only now: closing waits for a thread that reads
            with suppress(OSError):
                pipe.close()
