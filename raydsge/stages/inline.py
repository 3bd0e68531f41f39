"""Running a study's stages in this process, with no Ray and no checkpoints: for tests and benchmarks."""

import math
import time
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from raydsge.stages.contract import Result, Stage, Step, T


class InlineRunner:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    async def run(self, stage: Stage) -> list[Result]:
        started = time.perf_counter()
        results: list[Result] = [_Whole(job.advance(None, math.inf)) for job in stage.jobs]
        self.seconds[stage.name] += time.perf_counter() - started
        return results

    async def call(self, name: str, function: Callable[[], T]) -> T:
        return function()


class _Whole:
    def __init__(self, step: Step) -> None:
        self.state, self._rows = step.state, step.rows

    def rows(self, name: str) -> np.ndarray:
        return self._rows[name]
