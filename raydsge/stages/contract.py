"""What a study and a runner ask of each other.

A study is a coroutine that awaits named stages. A stage is a list of jobs that run side by side. A job
moves a record of its state forward by some seconds' work, so the runtime can checkpoint it, move it to
another machine or resume it without knowing what it computes.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from raydsge.numerics.digest import digest

#: Arrays, and values that JSON can hold.
Record = dict[str, Any]
#: Computes some stored work again, and says how it differs, if it does.
Recheck = Callable[[], str | None]
T = TypeVar("T")


class Step(NamedTuple):
    state: Record
    done: int  # units of the job's work, in all
    rows: Mapping[str, np.ndarray] = {}  # results to append to the earlier ones, such as draws


class Job(Protocol):
    @property
    def total(self) -> int:
        """The units of work wanted. A stored job that has done fewer is continued."""

    def advance(self, state: Record | None, seconds: float) -> Step:
        """Work for about this long. The results must not depend on where the steps are cut."""


class Result(Protocol):
    state: Record

    def rows(self, name: str) -> np.ndarray: ...


class Stored(Result, Protocol):
    """What an earlier command left of a job."""

    started: bool
    done: int
    is_earlier: bool  # whether an earlier revision of the methods made it

    def first_rows(self) -> dict[str, np.ndarray]:
        """The rows of its first step that has any."""


@dataclass(frozen=True)
class Stage:
    """`inputs` holds all that affects the results, save the number of jobs and each one's total."""

    name: str
    inputs: Record
    jobs: Sequence[Job]
    shards: int = 1  # of the particle filter in each job
    rounds_left: float = 0.0  # a guess of how many more stages like this one follow, for the time left
    recheck: Callable[[Any, Stored], Recheck | None] | None = None  # for a job that `rechecks` does not know
    grows: bool = False  # whether the study may ask for it again, with longer jobs

    @property
    def key(self) -> str:
        return f"{self.name.replace(' ', '-')}-{digest(self.inputs)[:16]}"


class Runner(Protocol):
    async def run(self, stage: Stage) -> list[Result]:
        """Each job's result. Work that is already stored is not repeated."""

    async def call(self, name: str, function: Callable[[], T]) -> T:
        """Evaluate a quick function on a worker, with no checkpoint."""
