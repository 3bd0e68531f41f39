"""Telling the user when work waits for cores, and stopping when none can come."""

import time
import warnings
from collections.abc import Callable

from raydsge.errors import UserError

_QUIET_SECONDS = 10.0  # a wait that is not worth a word
_REPEAT_SECONDS = 120.0


class ClusterError(UserError):
    """The cluster cannot run any of the work that is left, so the whole run stops."""


class CapacityWatch:
    """Nodes may join a cluster that has no autoscaler, so a shortage is borne for `patience` seconds."""

    def __init__(self, patience: float, remedy: str, say: Callable[[str], None] = warnings.warn) -> None:
        self._patience, self._remedy, self._say = patience, remedy, say
        self.reset()

    def reset(self) -> None:
        self._last_met = self._last_work = time.monotonic()
        self._next_word = 0.0

    def check(self, smallest: int, largest: int, working: bool) -> None:
        """Call this now and then, with the fewest and the most cores that an unfinished job needs."""
        import ray

        now, total = time.monotonic(), ray.cluster_resources().get("CPU", 0.0)
        reach = total if total >= largest else max(total, _autoscaler_limit())
        if reach >= smallest:
            self._last_met = now
        if working and total >= largest:
            self._last_work, self._next_word = now, 0.0
        if now - self._last_met > self._patience:
            raise ClusterError(
                f"The work that is left needs {smallest} CPU(s) at once, but the cluster has {total:g}, and no "
                f"autoscaler can add enough. {self._remedy}"
            )
        if now - self._last_work > _QUIET_SECONDS and now >= self._next_word:
            self._next_word = now + _REPEAT_SECONDS
            free = ray.available_resources().get("CPU", 0.0)
            if reach < largest:
                outlook = f"No autoscaler can add enough, so this stops unless nodes join within {self._patience:g} s."
            else:
                outlook = "The autoscaler should add nodes." if total < largest else "Others are in use, or starting."
            self._say(f"Waiting for {largest} CPU(s) at once; the cluster has {total:g}, {free:g} free. {outlook}")


def _autoscaler_limit() -> float:
    """The most CPUs that the autoscaler's configuration allows. Only version 2 of it publishes that."""
    from ray._private.state import state

    return (state.get_max_resources_from_cluster_config() or {}).get("CPU", 0.0)
