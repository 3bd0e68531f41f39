"""Telling the user when work waits for cores, and stopping when none can come."""

import math
import time
import warnings
from collections.abc import Callable

from raydsge.errors import UserError
from raydsge.runtime.cluster.autoscaler import Outlook, outlook

_QUIET_SECONDS = 10.0  # a wait that is not worth a word
_REPEAT_SECONDS = 120.0
_ASK_SECONDS = 2.0  # between questions to the cluster
_DOUBT = 20  # times the patience, where nodes may yet come: a provider that is out of them, or a Ray that will not say


class ClusterError(UserError):
    """The cluster cannot run any of the work that is left, so the whole run stops."""


class CapacityWatch:
    """Waits for as long as nodes are starting. With none in sight, a shortage is borne for `patience` seconds.

    The autoscaler takes some of those to see the demand, and nodes may join a cluster that has no autoscaler.
    """

    def __init__(self, patience: float, remedy: str, say: Callable[[str], None] = warnings.warn) -> None:
        self._patience, self._remedy, self._say = patience, remedy, say
        self._last_failure = time.time() - 1  # Those of earlier runs do not count.
        self._next_question = 0.0
        self.reset()

    def reset(self) -> None:
        self._last_hope = self._last_work = time.monotonic()
        self._next_word, self._failing_since, self._failure = 0.0, math.inf, ""
        self._told = {"busy"}  # the kinds of wait that need no line before the next is due
        self.is_starved = False

    def check(self, smallest: int, largest: int, working: bool) -> None:
        """Call this now and then, with the fewest and the most cores that an unfinished job needs."""
        import ray

        if (now := time.monotonic()) < self._next_question:
            return
        self._next_question = now + _ASK_SECONDS
        total = ray.cluster_resources().get("CPU", 0.0)
        if working and total >= largest:
            return self.reset()
        prospects, self.is_starved = outlook(), total < smallest
        has_failed = self._note_failure(prospects, now)
        if not self.is_starved:
            self._last_hope, self._failing_since = now, math.inf
        elif has_failed and now - self._failing_since > _DOUBT * self._patience:
            self._give_up(smallest, total, f"the autoscaler's launches keep failing: {self._failure}")
        elif has_failed or (prospects and prospects.starting):
            self._last_hope = now
        elif now - self._last_hope > self._limit(prospects):
            self._give_up(smallest, total, f"no node has been on its way for {now - self._last_hope:.0f} s.")
        kind, news = self._describe(prospects, total, smallest, largest)
        if now - self._last_work > _QUIET_SECONDS and (now >= self._next_word or kind not in self._told):
            self._next_word = now + _REPEAT_SECONDS
            self._told.add(kind)
            free = ray.available_resources().get("CPU", 0.0)
            self._say(f"Waiting for {largest} CPU(s) at once; the cluster has {total:g}, {free:g} free. {news}")

    def _note_failure(self, prospects: Outlook | None, now: float) -> bool:
        """Whether a launch has failed since the last look."""
        if not prospects or (latest := max(prospects.failures, default=0.0)) <= self._last_failure:
            return False
        self._last_failure, self._failing_since = latest, min(self._failing_since, now)
        reason = " ".join(str(prospects.failures[latest]).split())[:300].rstrip(".: ")
        self._failure = f"{reason}. The head's monitor.log has more."  # Version 2 omits the provider's own words.
        return True

    def _describe(self, prospects: Outlook | None, total: float, smallest: int, largest: int) -> tuple[str, str]:
        """The kind of wait, and a sentence. Each kind is told once, and then only now and then."""
        nodes = ", ".join(f"{count} of type {kind}" for kind, count in prospects.starting.items()) if prospects else ""
        if self._failure and total < largest:
            again = f"is now starting {nodes}" if nodes else "will try again"
            return "failing", f"A node failed to launch: {self._failure} The autoscaler {again}."
        if nodes:
            return "starting", f"The autoscaler is starting nodes: {nodes}."
        if total >= largest:
            return "busy", "Others are in use, or starting."
        why = "No node is on its way" if prospects else "This version of Ray does not say whether nodes are coming"
        if total >= smallest:
            return "busy", f"{why}. The smaller jobs go on."
        return "nothing", f"{why}, so this stops if none appears within {self._limit(prospects):g} s."

    def _limit(self, prospects: Outlook | None) -> float:
        return self._patience * (1 if prospects else _DOUBT)

    def _give_up(self, smallest: int, total: float, why: str) -> None:
        raise ClusterError(
            f"The work that is left needs {smallest} CPU(s) at once, but the cluster has {total:g}, and {why} "
            f"{self._remedy}"
        )
