"""What runs inside Ray's actors."""

import hashlib
import pickle
import socket
import time
import traceback
import warnings
from collections.abc import Iterable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from raydsge.errors import AuditError, UserError
from raydsge.filters.shards import Shard, Team, working_with
from raydsge.memory import out_of_memory
from raydsge.runtime.cluster.capacity import ClusterError
from raydsge.runtime.environment import hear_notes
from raydsge.version import __version__


class Greeting(NamedTuple):
    build: str
    host: str


class Reply(NamedTuple):
    greeting: Greeting
    payload: bytes = b""  # the pickled result
    seconds: float = 0.0  # that passed
    processor_seconds: float = 0.0
    notes: tuple[str, ...] = ()  # its warnings, for the driver to show
    error: str = ""
    details: str = ""
    shard_lost: bool = False


class _Actor:
    def __init__(self) -> None:
        threadpool_limits(1)  # More threads could round differently, and the actor has one core.

    def greet(self) -> Greeting:
        return Greeting(build(), socket.gethostname())


class Worker(_Actor):
    """It holds nothing between calls, so another may take its place anywhere.

    Calls are pickled by hand. So the version is checked before any class is looked up, and arrays arrive
    writable, where Ray's read-only ones would compile the kernels again.
    """

    def __init__(self, team: Team | None = None) -> None:
        super().__init__()
        self._team = team

    def run(self, driver_build: str, function: bytes, *arguments: bytes) -> Reply:
        from ray.exceptions import RayError

        reply = Reply(self.greet())
        if driver_build != build():
            return reply
        try:
            call, values = pickle.loads(function), [pickle.loads(argument) for argument in arguments]
            with working_with(self._team), warnings.catch_warnings(record=True) as caught:
                hear_notes()
                started, used = time.perf_counter(), time.thread_time()
                result = call(*values)
                seconds, used = time.perf_counter() - started, time.thread_time() - used
            notes = tuple({str(warning.message) for warning in caught})
            return reply._replace(payload=pickle.dumps(result), seconds=seconds, processor_seconds=used, notes=notes)
        except Exception as error:
            message, details = explain(error)
            return reply._replace(error=message, details=details, shard_lost=isinstance(error, RayError))


class ShardActor(_Actor):
    def __init__(self) -> None:
        super().__init__()
        self._shard = Shard()

    def call(self, method: str, arguments: bytes, *parcels: Any) -> Any:
        return getattr(self._shard, method)(*pickle.loads(arguments), *parcels)


def preload() -> None:
    """Import what the jobs need, which takes seconds."""
    import_module("raydsge.studies.catalogue").every()


@cache
def build() -> str:
    """The version, with a hash of the code: two checkouts of one version may still differ."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:8]})"


def check_greetings(greetings: Iterable[Greeting]) -> None:
    for greeting in greetings:
        if greeting.build != build():
            raise ClusterError(
                f"Version mismatch: this is raydsge {build()}, but the node {greeting.host} has {greeting.build}. "
                "Install the same version on every node."
            )


def explain(error: BaseException) -> tuple[str, str]:
    """A message for the user, and a traceback if the error is not theirs to mend."""
    if isinstance(error, MemoryError):
        error = out_of_memory(error)
    if isinstance(error, UserError | AuditError):
        return str(error), ""
    return f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error))
