"""What a study declares about itself, and what the runtime asks of it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple, get_type_hints

from raydsge.memory import Need
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.stored import StoredCell
from raydsge.problems.inputs import Inputs
from raydsge.report.canvas import Drawing
from raydsge.report.cells import CellRecord
from raydsge.settings.cell import Settings
from raydsge.stages.contract import Runner
from raydsge.stages.sizes import Place


class Only(NamedTuple):
    """A limit: the setting is refused unless it is unset or has one of these values."""

    setting: str
    values: tuple[object, ...]
    remedy: str


class Study(ABC):
    """A subclass in any module of this package is found by its name.

    It annotates `settings` with its own class if it takes more than the common ones. Other studies refuse those.
    """

    name: ClassVar[str]  # as an experiment's file gives it in `study`
    estimates: ClassVar[bool] = False  # whether the file's `estimation` command gives it defaults
    default_order: ClassVar[int] = 1  # of approximation
    limits: ClassVar[tuple[Only, ...]] = ()
    pooled: ClassVar[tuple[str, ...]] = ()  # the tables that a run also stacks over its cells
    uses_workers: ClassVar[bool] = True

    settings: Settings  # with every choice made
    hashes: dict[str, str]  # of the model and the data

    @abstractmethod
    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        """Sets those two. Raises a UserError for any mistake in the settings or the inputs."""

    @abstractmethod
    async def run(self, runner: Runner) -> Outcome: ...

    def check(self) -> dict[str, float]:
        """Try the model once, warn of likely mistakes, and estimate each stage's processor seconds."""
        return {}

    def needs(self, place: Place) -> Iterable[Need]:
        """What its size settings ask of the memory."""
        return ()

    def least_needs(self, place: Place) -> Iterable[Need]:
        """The same, if the user stops the run early and lowers `sampler.draws` to what there is."""
        return self.needs(place)

    def recheck(self, stored: StoredCell) -> str | None:
        """How an earlier revision's cell differs from what it now gives. This runs in the driver."""
        return None

    @classmethod
    def side_by_side(cls, root: Path, cells: Sequence[CellRecord], axes: Sequence[str]) -> dict[str, Drawing]:
        """Figures of all the cells in a run's folder."""
        return {}

    @classmethod
    def settings_class(cls) -> type[Settings]:
        return get_type_hints(cls)["settings"]


def pooled_files(studies: Iterable[type[Study]]) -> list[str]:
    return list(dict.fromkeys(f"{name}.csv" for study in studies for name in study.pooled))
