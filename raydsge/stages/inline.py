"""Running a study's stages in this process, each in one piece, with no Ray, no checkpoints and no event loop."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Coroutine
from typing import Any

import numpy as np

from raydsge.stages.contract import Record, Result, Stage, Step, T


def complete(work: Coroutine[Any, Any, T]) -> T:
    """The result of a study's coroutine, if its runner never waits. A notebook's own event loop is left alone."""
    try:
        work.send(None)
    except StopIteration as end:
        return end.value
    work.close()
    raise RuntimeError("A study awaited something other than its runner.")


class InlineRunner:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._memory = Memory()

    async def run(self, stage: Stage) -> list[Result]:
        started, results = time.perf_counter(), self._memory.of(stage)
        for job, steps in zip(stage.jobs, results, strict=True):
            if not steps.started or steps.done < job.total:
                steps.save(job.advance(steps.state if steps.started else None, math.inf))
        self.seconds[stage.name] += time.perf_counter() - started
        return [*results]

    async def call(self, name: str, function: Callable[[], T]) -> T:
        return function()


class Steps:
    """A job's result so far, in memory."""

    def __init__(self) -> None:
        self.state: Record = {}
        self.done, self.started = 0, False
        self._rows: dict[str, list[np.ndarray]] = defaultdict(list)

    def save(self, step: Step) -> None:
        self.state, self.done, self.started = step.state, step.done, True
        for name, rows in step.rows.items():
            self._rows[name].append(rows)

    def rows(self, name: str) -> np.ndarray:
        parts = self._rows[name]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


class Memory:
    """It stands in for checkpoints, so that a stage which is asked for again with longer jobs goes on."""

    def __init__(self) -> None:
        self._key = ""
        self._results: list[Steps] = []

    def of(self, stage: Stage) -> list[Steps]:
        if not (stage.grows and stage.key == self._key):
            self._key, self._results = stage.key, [Steps() for _ in stage.jobs]
        return self._results
