"""The run's connection to Ray, and the actors that its jobs borrow."""

import asyncio
import pickle
import warnings
from collections import Counter
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from raydsge.errors import UserError
from raydsge.machine import usable_cores
from raydsge.runtime.cluster.actor import Reply, build, check_greetings, preload
from raydsge.runtime.cluster.address import check_address, cluster_address, is_connected
from raydsge.runtime.cluster.capacity import CapacityWatch, ClusterError
from raydsge.runtime.cluster.connection import private_ray, shared_ray
from raydsge.runtime.cluster.seats import RETRIES, Pool, Seat
from raydsge.settings.sections import ClusterSettings

_LINGER_SECONDS = 3.0  # on a shared cluster. A private one has no other use for its cores.
_SIGNAL_SECONDS = 0.5  # A scheduler's signal may reach the workers this much sooner than the driver, which is no loss.
_REMEDY = "Add nodes, lower filter.shards or raise cluster.wait. The same command with the same output resumes."


class JobFailure(Exception):
    """A job failed on a worker. The arguments are a message and a traceback."""


class Workers:
    """Ray starts on the first request for an actor, so a run with nothing to compute never starts it.

    A Ray that the process has connected already is used as a shared cluster, and stays connected.
    """

    def __init__(
        self, settings: ClusterSettings, most_shards: int, cleanup: ExitStack, say: Callable[[str], None]
    ) -> None:
        self.address = cluster_address(settings.address)
        self._cpus = settings.cpus or max(usable_cores(), most_shards)
        self._is_borrowed = is_connected()
        if self._is_borrowed:
            self.address = _connected_address(settings)
        elif self.address:
            check_address(self.address)
            if settings.cpus:
                warnings.warn(f"cluster.cpus does not apply to the cluster at {self.address}.", stacklevel=2)
        elif most_shards > self._cpus:
            raise UserError(
                f"filter.shards={most_shards} needs that many CPUs at once, but cluster.cpus={self._cpus}. Lower "
                "the shards, or raise the CPUs."
            )
        elif most_shards > usable_cores():
            warnings.warn(f"{most_shards} shards share {usable_cores()} core(s), which is slow.", stacklevel=2)
        self._cleanup, self._connected = cleanup, False
        self._failure: ClusterError | None = None
        self._slots = asyncio.Semaphore(settings.max_actors if self.address else min(settings.max_actors, self._cpus))
        self._pools: dict[int, Pool] = {}
        self._needs: Counter[int] = Counter()  # jobs that hold a seat or wait for one, by their cores
        self._watch = CapacityWatch(settings.wait, _REMEDY, say)
        self.busy = 0  # cores
        self.logs: Path | None = None  # for those of a Ray that fails to start

    @property
    def cores(self) -> int:
        """How many cores are at work, as far as is known. Zero while the cluster has too few for any job."""
        if self._watch.is_starved:
            return 0
        return max(self.busy, 1) if self.address else self._cpus

    @asynccontextmanager
    async def lease(self, cores: int = 1) -> AsyncIterator["Lease"]:
        async with self._slots:
            self._connect()
            pool = self._pools.setdefault(cores, Pool(cores, _LINGER_SECONDS if self.address else 1e6))
            self._needs[cores] += 1
            asyncio.get_running_loop().call_soon(self._make_room)
            lease = None
            try:
                lease = Lease(pool, await pool.acquire(), has_shards=cores > 1)
                self.busy += cores
                yield lease
            finally:
                self._needs[cores] -= 1
                if lease:
                    self.busy -= cores
                    lease.end()
                    asyncio.get_running_loop().call_later(0.5, self._make_room)

    def check_capacity(self) -> None:
        """Call this about once a second. Raises a ClusterError if the work that is left can never run."""
        if self.address and (needs := +self._needs):
            self._watch.check(min(needs), max(needs), working=self.busy > 0)
        else:
            self._watch.reset()

    def _make_room(self) -> None:
        """Idle actors must not hold the cores that jobs of another size wait for."""
        if any(pool.is_waiting for pool in self._pools.values()):
            for pool in self._pools.values():
                pool.retire_idle()

    def _connect(self) -> None:
        if self._failure:
            raise self._failure
        if self._connected:
            return
        try:
            if self._is_borrowed:
                self._cleanup.callback(self._give_back)
            else:
                ray = shared_ray(self.address) if self.address else private_ray(self._cpus, self.logs)
                self._cleanup.enter_context(ray)
        except Exception as error:
            self._failure = ClusterError(error if isinstance(error, UserError) else f"Ray did not start: {error}")
            raise self._failure from None
        self._connected = True
        self._watch.reset()
        if not self.address and self._cpus > 1:
            self._warming = asyncio.create_task(self._warm())

    def _give_back(self) -> None:
        for pool in self._pools.values():
            pool.close()

    async def _warm(self) -> None:
        """A run opens with one job, so a second actor can start meanwhile. The jobs report any failure."""
        with suppress(ClusterError, JobFailure):
            async with self.lease() as lease:
                await lease.call(pickle.dumps(preload))


def _connected_address(settings: ClusterSettings) -> str:
    import ray

    address = ray.get_runtime_context().gcs_address
    if settings.address not in (None, "auto", address):
        raise UserError(
            f"This process is connected to the Ray at {address}, so it cannot use cluster.address={settings.address}. "
            "Leave that out, or call ray.shutdown() first."
        )
    if settings.cpus:
        warnings.warn("cluster.cpus does not apply to the Ray that is connected. Set cluster.max_actors.", stacklevel=2)
    return address


class Lease:
    """One job's use of a seat."""

    def __init__(self, pool: Pool, seat: Seat, has_shards: bool) -> None:
        self._pool, self._has_shards = pool, has_shards
        self._seat: Seat | None = seat

    async def call(self, function: bytes, *arguments: object) -> tuple[Any, Reply]:
        """The result of a pickled function. A call that loses its actor, or a shard, is made again on a new seat.

        Ray's own retries will not do: it spends them all in the seconds before it finds that a node is gone.
        """
        import ray

        pickled = [pickle.dumps(argument) for argument in arguments]
        for attempt in range(1 + RETRIES):
            if attempt:
                await asyncio.sleep(_SIGNAL_SECONDS)
                self._pool.retire_idle()  # They may have been on the same node.
                lost = "Shards were" if self._has_shards else "Workers were"
                warnings.warn(f"{lost} lost. Their step runs again on new ones.", stacklevel=2)
            seat = self._seat = self._seat or await self._pool.acquire()
            self._seat = None  # A seat whose call fails or is cancelled is of no use to the next job.
            try:
                reply: Reply = await seat.worker.run.remote(build(), function, *pickled)
                details = reply.details
                self._seat = None if reply.shard_lost else seat
            except ray.exceptions.RayError as error:
                details = str(error)
            finally:
                if self._seat is None:
                    seat.close()
            if self._seat:
                check_greetings([reply.greeting])
                for note in reply.notes:
                    warnings.warn(note, stacklevel=2)
                if reply.error:
                    raise JobFailure(reply.error, details)
                return pickle.loads(reply.payload), reply
        raise JobFailure(f"Its actors died {RETRIES + 1} times in one step. Check the nodes' memory.", details)

    def end(self) -> None:
        if self._seat:
            self._pool.release(self._seat)
