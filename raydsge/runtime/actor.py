"""What runs inside a Ray actor. It holds nothing between calls, so Ray may restart it anywhere."""

import pickle
import socket
import time
import traceback
from typing import Any, NamedTuple

from raydsge.errors import UserError
from raydsge.version import __version__


class Reply(NamedTuple):
    payload: bytes  # the pickled result
    seconds: float
    error: str = ""
    details: str = ""


class Worker:
    """Calls are pickled by hand, so that the version is checked before any class is looked up."""

    def version(self) -> tuple[str, str]:
        return __version__, socket.gethostname()

    def run(self, version: str, function: bytes, *arguments: bytes) -> Reply:
        if version != __version__:
            return Reply(b"", 0.0, mismatch(version, *self.version()))
        from threadpoolctl import threadpool_limits

        try:
            call, values = pickle.loads(function), [pickle.loads(argument) for argument in arguments]
            started = time.perf_counter()
            with threadpool_limits(1):
                result: Any = call(*values)
            return Reply(pickle.dumps(result), time.perf_counter() - started)
        except Exception as error:
            return Reply(b"", 0.0, *explain(error))


def mismatch(driver: str, worker: str, host: str) -> str:
    return f"This is raydsge {driver}, but the node {host} has {worker}. Install the same version on every node."


def explain(error: BaseException) -> tuple[str, str]:
    """A message for the user, and a traceback if the error is not theirs to mend."""
    if isinstance(error, UserError):
        return str(error), ""
    return f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error))
