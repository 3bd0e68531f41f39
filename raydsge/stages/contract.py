"""What a study and the runtime ask of each other.

A study is a coroutine that awaits named stages. A stage is a list of jobs that run side by side. A job
moves a record of its state forward by some seconds' work, so the runtime can checkpoint it, move it to
another machine or resume it without knowing what it computes.
"""

import hashlib
import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd

from raydsge.settings.sections import Settings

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

    @property
    def key(self) -> str:
        return f"{self.name.replace(' ', '-')}-{digest(self.inputs)[:16]}"


class Runner(Protocol):
    async def run(self, stage: Stage) -> list[Result]:
        """Each job's result. Work that is already stored is not repeated."""

    async def call(self, name: str, function: Callable[[], T]) -> T:
        """Evaluate a quick function on a worker, with no checkpoint."""


@dataclass
class Outcome:
    files: dict[str, bytes] = field(default_factory=dict)  # by path within the cell's folder
    tables: dict[str, str] = field(default_factory=dict)  # the CSV files that the report shows, by title
    headline: dict[str, float | str | bool] = field(default_factory=dict)  # columns of cells.csv
    metrics: dict[str, float] = field(default_factory=dict)  # further figures, for MLflow
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the results

    def summary(self) -> pd.DataFrame:
        return pd.read_csv(io.BytesIO(self.files["summary.csv"]), keep_default_na=False, na_values=[""])


class Study(Protocol):
    """Constructing one reads its files, and raises a UserError for any mistake in them."""

    settings: Settings  # with every choice made
    hashes: dict[str, str]  # of the model and the data

    def check(self) -> dict[str, float]:
        """Try the model once, and estimate each stage's processor seconds. May raise a SolutionError."""

    async def run(self, runner: Runner) -> Outcome: ...


def digest(value: object) -> str:
    """A hash of arrays and of values that JSON can hold."""

    def encode(array: np.ndarray) -> list:
        # NaN has many bit patterns.
        canonical = np.where(np.isnan(array), np.nan, array).astype("<f8")
        return [array.shape, hashlib.sha256(canonical.tobytes()).hexdigest()]

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=encode).encode()).hexdigest()
