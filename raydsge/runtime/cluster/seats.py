"""Asking Ray for the actors of jobs that need some number of cores.

Ray places the actors, and its autoscaler sees those that wait. But an actor takes seconds to start. So when
a job ends while another still waits, the finished job's actor is handed over, and one request is withdrawn.
"""

import asyncio
from collections import deque
from typing import Any

from raydsge.runtime.cluster.actor import Worker, check_greetings
from raydsge.runtime.cluster.capacity import ClusterError
from raydsge.runtime.cluster.shard_teams import Placement
from raydsge.runtime.stopping import STOP

RETRIES = 8  # of one step whose actor died


class Seat:
    """A worker with one core, or one with shards. If any of them is lost, the seat is replaced whole."""

    def __init__(self, cores: int) -> None:
        import ray

        self._placement = Placement(cores) if cores > 1 else None
        if self._placement:
            self.worker: Any = self._placement.chain()
        else:
            self.worker = ray.remote(num_cpus=1)(Worker).remote()

    async def ready(self) -> None:
        actors = [self.worker, *(self._placement.shards if self._placement else ())]
        greetings = await asyncio.gather(*(actor.greet.remote() for actor in actors), return_exceptions=True)
        for greeting in greetings:
            if isinstance(greeting, BaseException):
                raise greeting
        check_greetings(greetings)  # type: ignore[arg-type]

    def close(self) -> None:
        import ray

        if STOP.is_asked:  # The signal may have ended Ray, which would never answer. Leaving it frees every seat.
            return
        ray.kill(self.worker)
        if self._placement:
            self._placement.release()


class Pool:
    """`linger` is how many seconds an idle seat keeps its cores, in case another job follows."""

    def __init__(self, cores: int, linger: float) -> None:
        self._cores, self._linger = cores, linger
        self._idle: dict[Seat, asyncio.TimerHandle] = {}
        self._waiting: deque[asyncio.Future] = deque()
        self._requests: dict[Seat, asyncio.Task] = {}
        self._failures = 0  # of requests, in a row

    @property
    def is_waiting(self) -> bool:
        return bool(self._requests)

    async def acquire(self) -> Seat:
        if self._idle:
            seat, timer = self._idle.popitem()
            timer.cancel()
            return seat
        self._waiting.append(future := asyncio.get_running_loop().create_future())
        self._balance()
        try:
            return await future
        except asyncio.CancelledError:
            if not future.cancelled() and not future.exception():
                self.release(future.result())
            self._balance()
            raise

    def release(self, seat: Seat) -> None:
        future = next((future for future in self._waiting if not future.done()), None)
        if future:
            future.set_result(seat)
        else:
            self._idle[seat] = asyncio.get_running_loop().call_later(self._linger, self._retire, seat)
        self._balance()

    def retire_idle(self) -> None:
        for seat in list(self._idle):
            self._retire(seat)

    def close(self) -> None:
        """Free every core, once the event loop has ended."""
        for seat in [*self._idle, *self._requests]:
            seat.close()
        self._idle, self._requests = {}, {}

    def _retire(self, seat: Seat) -> None:
        self._idle.pop(seat).cancel()
        seat.close()

    def _balance(self) -> None:
        """Keep one request with Ray for each job that waits. The newest is the first to be withdrawn."""
        self._waiting = deque(future for future in self._waiting if not future.done())
        while len(self._requests) < len(self._waiting):
            seat = Seat(self._cores)
            self._requests[seat] = asyncio.create_task(self._arrive(seat))
        while len(self._requests) > len(self._waiting):
            seat, request = self._requests.popitem()
            request.cancel()
            seat.close()

    async def _arrive(self, seat: Seat) -> None:
        from ray.exceptions import ActorUnschedulableError, RayError

        try:
            await seat.ready()
        except ActorUnschedulableError:
            # Ray can be set to refuse what no node holds yet, though nodes are booting. The capacity watch decides.
            await asyncio.sleep(1.0)
            del self._requests[seat]
            seat.close()
            self._balance()
        except (ClusterError, RayError) as error:
            del self._requests[seat]
            seat.close()
            # A node can vanish while an actor starts on it. Only a run of failures means that none can start.
            self._failures += 1
            if isinstance(error, ClusterError) or self._failures > RETRIES + len(self._requests):
                self._refuse(error)
            self._balance()
        else:
            self._failures = 0
            del self._requests[seat]
            self.release(seat)

    def _refuse(self, error: Exception) -> None:
        if not isinstance(error, ClusterError):
            reason = str(error).strip().splitlines()[-1]
            error = ClusterError(f"No worker can start. Is raydsge installed on every node? Ray says: {reason}")
        for future in self._waiting:
            if not future.done():
                future.set_exception(error)
