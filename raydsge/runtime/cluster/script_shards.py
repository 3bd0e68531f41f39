"""Shards for a likelihood in a script: on the Ray that is connected, or else on a private one."""

import atexit
import threading
import warnings
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

from raydsge.errors import UserError
from raydsge.filters.shards import working_with
from raydsge.machine import usable_cores
from raydsge.runtime.cluster.actor import check_greetings
from raydsge.runtime.cluster.address import check_address, cluster_address, is_connected
from raydsge.runtime.cluster.capacity import CapacityWatch
from raydsge.runtime.cluster.connection import import_ray, private_ray, shared_ray
from raydsge.runtime.cluster.shard_teams import Placement, RayTeam

T = TypeVar("T")

_ATTEMPTS = 5
_PATIENCE_SECONDS = 30.0


class ScriptShards:
    """A process holds one set of shards at a time, so its own likelihoods never wait for each other."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._placement: Placement | None = None
        self._session = self._private_session = ""
        self._users = 0

    @property
    def on_cluster(self) -> bool:
        """Whether the shards would run on a shared cluster. Any Ray that the script has connected counts as one."""
        return _session() != self._private_session if is_connected() else cluster_address() is not None

    def enlist(self, user: object) -> None:
        """A shared cluster gets its cores back when the last user is gone."""
        self._users += 1
        weakref.finalize(user, self._dismiss).atexit = False

    def run(self, size: int, function: Callable[[], T]) -> T:
        """Call the function with `size` shards at its service. If one is lost, call it again with new ones."""
        ray = import_ray(loopback=not cluster_address())
        with self._lock:
            for _ in range(_ATTEMPTS):
                try:
                    with working_with(RayTeam(self._placed(size).shards)):
                        return function()
                except ray.exceptions.RayError as error:
                    reason = str(error).strip().splitlines()[-1]
                    warnings.warn(f"A shard was lost, so the filter runs again: {reason}", stacklevel=4)
                    self._release()
        raise UserError(f"Shards were lost {_ATTEMPTS} times. Check the nodes' memory, and that they have raydsge.")

    def _placed(self, size: int) -> Placement:
        import ray

        if not ray.is_initialized():
            stack = ExitStack()
            if address := cluster_address():
                check_address(address)
            stack.enter_context(shared_ray(address) if address else private_ray(usable_cores()))
            atexit.register(stack.close)
            self._private_session = "" if address else _session()
        if self._session != _session():
            self._placement, self._session = None, _session()
        if self._placement is None or len(self._placement.shards) != size:
            self._release()
            # Nothing else runs on a private Ray, so more shards than cores simply share them.
            private = self._session == self._private_session
            self._placement = placement = Placement(size, 0.001 if private else 1.0)
            try:
                greetings = [shard.greet.remote() for shard in placement.shards]
                watch = CapacityWatch(_PATIENCE_SECONDS, "Use fewer shards, or add nodes.")
                while ray.wait(greetings, num_returns=size, timeout=1.0)[1]:
                    if not private:
                        watch.check(size, size, working=False)
                check_greetings(ray.get(greetings))
            except BaseException:
                self._release()
                raise
        return self._placement

    def make_way(self) -> None:
        """Free their cores for a run. The next likelihood places its shards again."""
        with self._lock:
            self._release()

    def _dismiss(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users and self._session != self._private_session:
                self._release()

    def _release(self) -> None:
        if self._placement is not None and self._session == _session():
            self._placement.release()
        self._placement = None


def _session() -> str:
    """Differs between one connection to Ray and the next."""
    import ray

    context = ray.get_runtime_context() if ray.is_initialized() else None
    return f"{context.get_node_id()} {context.get_job_id()}" if context else ""


SHARDS = ScriptShards()
