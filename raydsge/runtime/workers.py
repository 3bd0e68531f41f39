"""Ray actors for jobs. Ray places and restarts them, and its autoscaler sees those that wait.

An actor takes seconds to start. So when a job ends while another still waits for its actor, the finished
job's actor is handed over, and one request is withdrawn.
"""

import asyncio
import os
import pickle
from collections import deque
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager
from typing import Any

from raydsge.errors import UserError
from raydsge.runtime.actor import Reply, Worker, mismatch
from raydsge.runtime.cluster import available_cpus, check_address, private_ray, shared_ray
from raydsge.studies.settings import ClusterSettings
from raydsge.version import __version__

_IDLE_SECONDS = 3.0  # on a shared cluster, an actor with nothing to do frees its core after this long
_RETRIES = 8  # of one call whose actor died


class ClusterError(UserError):
    """The cluster cannot run any of the work, so the whole run stops."""


class JobFailure(Exception):
    """A job failed on a worker. The arguments are a message and a traceback."""


class Workers:
    """Ray starts on the first request for an actor, so a run with nothing to compute never starts it."""

    def __init__(self, settings: ClusterSettings, cleanup: ExitStack) -> None:
        self.address = settings.address or os.environ.get("RAY_ADDRESS")
        if self.address == "local":
            self.address = None
        if self.address:
            check_address(self.address)
        self._cpus = settings.cpus or available_cpus()
        self._cleanup = cleanup
        self._ray: Any = None
        self._slots = asyncio.Semaphore(settings.max_actors if self.address else min(settings.max_actors, self._cpus))
        self._idle: dict[Any, asyncio.TimerHandle | None] = {}
        self._waiting: deque[asyncio.Future] = deque()
        self._requests: dict[Any, asyncio.Task] = {}
        self.busy = 0

    @property
    def cores(self) -> int:
        """How many jobs can run at once, as far as is known."""
        return max(self.busy, 1) if self.address else self._cpus

    @asynccontextmanager
    async def actor(self) -> AsyncIterator[Any]:
        async with self._slots:
            actor = await self._acquire()
            self.busy += 1
            try:
                yield actor
            finally:
                self.busy -= 1
                self._release(actor)

    async def call(self, actor: Any, function: bytes, *arguments: object) -> tuple[Any, float]:
        """The result of a pickled function, and the seconds that it took."""
        try:
            reply: Reply = await actor.run.remote(__version__, function, *map(pickle.dumps, arguments))
        except self._ray.exceptions.RayError as error:
            message = f"Its worker died {_RETRIES + 1} times in one step. Check the nodes' memory, then resume."
            raise JobFailure(message, str(error)) from None
        if reply.error:
            raise JobFailure(reply.error, reply.details)
        return pickle.loads(reply.payload), reply.seconds

    def _connect(self) -> None:
        try:
            self._cleanup.enter_context(shared_ray(self.address) if self.address else private_ray(self._cpus))
        except Exception as error:
            raise ClusterError(error if isinstance(error, UserError) else f"Ray did not start: {error}") from None
        import ray

        self._ray = ray
        self._worker = ray.remote(num_cpus=1, max_restarts=-1, max_task_retries=_RETRIES)(Worker)

    async def _acquire(self) -> Any:
        if self._idle:
            actor, timer = self._idle.popitem()
            if timer:
                timer.cancel()
            return actor
        if self._ray is None:
            self._connect()
        future = asyncio.get_running_loop().create_future()
        self._waiting.append(future)
        actor = self._worker.remote()
        self._requests[actor] = asyncio.create_task(self._arrive(actor))
        return await future

    async def _arrive(self, actor: Any) -> None:
        try:
            version, host = await self._greet(actor)
            problem = "" if version == __version__ else mismatch(__version__, version, host)
        except self._ray.exceptions.RayError as error:
            problem = (
                f"A worker could not start. Install raydsge {__version__} on every node. Ray says: "
                f"{str(error).strip().splitlines()[-1]}"
            )
        del self._requests[actor]
        if not problem:
            self._release(actor)
        elif future := self._next_waiting():
            future.set_exception(ClusterError(problem))

    async def _greet(self, actor: Any) -> tuple[str, str]:
        """The actor's version and host. Ray would announce its own retry each time a request is withdrawn."""
        while True:
            try:
                return await actor.version.options(max_task_retries=0).remote()
            except self._ray.exceptions.ActorUnavailableError:
                await asyncio.sleep(1.0)

    def _next_waiting(self) -> asyncio.Future | None:
        while self._waiting:
            if not (future := self._waiting.popleft()).done():
                return future
        return None

    def _release(self, actor: Any) -> None:
        if future := self._next_waiting():
            future.set_result(actor)
        else:
            loop = asyncio.get_running_loop()
            self._idle[actor] = loop.call_later(_IDLE_SECONDS, self._retire, actor) if self.address else None
        while len(self._requests) > len(self._waiting):
            pending, request = self._requests.popitem()
            request.cancel()
            self._ray.kill(pending)

    def _retire(self, actor: Any) -> None:
        del self._idle[actor]
        self._ray.kill(actor)
