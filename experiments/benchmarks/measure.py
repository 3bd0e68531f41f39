"""Timing on a noisy machine: always two things in turn, and the median of their ratios."""

import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    name: str
    value: float
    unit: str
    floor: float | None = None
    goal: float | None = None
    higher_is_better: bool = False
    detail: str = ""

    @property
    def verdict(self) -> str:
        def meets(limit: float | None) -> bool:
            return limit is not None and (self.value >= limit if self.higher_is_better else self.value <= limit)

        return (
            ""
            if self.floor is None
            else "goal met"
            if meets(self.goal)
            else "floor met"
            if meets(self.floor)
            else "FLOOR MISSED"
        )


def seconds(function: Callable[[], object], calls: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        function()
    return (time.perf_counter() - started) / calls


def yardstick() -> None:
    rng, out = np.random.default_rng(), np.empty((4, 80_000))
    for _ in range(192):
        rng.standard_normal(out=out)


def ratio(ours: Callable[[], object], unit: Callable[[], object], rounds: int = 7) -> tuple[float, float]:
    """The time of `ours` over that of `unit`, and its own seconds. Each is timed for 0.1 s or more a round."""
    ours(), unit()  # A first call compiles, or loads from the cache.
    calls = [max(round(0.1 / seconds(function)), 1) for function in (ours, unit)]
    pairs = [(seconds(ours, calls[0]), seconds(unit, calls[1])) for _ in range(rounds)]
    return statistics.median(a / b for a, b in pairs), statistics.median(a for a, _ in pairs)
