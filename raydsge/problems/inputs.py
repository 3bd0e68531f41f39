"""A cell's model and table: those that are in memory already, or else those that its settings name."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from raydsge.data.frames import as_table
from raydsge.errors import UserError
from raydsge.model.dsge import Dsge
from raydsge.problems.model import read_model
from raydsge.problems.observables import Observables, as_estimated, formula_sources, read_observables
from raydsge.problems.simulated import simulated_table
from raydsge.settings.cell import Settings
from raydsge.settings.shared import WithSeries

#: What `data.file` says of a table in memory.
IN_MEMORY = "the DataFrame"


@dataclass(frozen=True, eq=False)
class Inputs:
    model: Dsge | None = None
    table: pd.DataFrame | None = None
    folder: Path | None = None  # where the model's own data file is, if the model is in memory
    takes_file_options: bool = True  # from the model's `estimation` command

    @property
    def settings(self) -> dict[str, str]:
        """How a cell's settings name what is in memory."""
        names = {} if self.model is None else {"model.file": self.model.name}
        return names if self.table is None else names | {"data.file": IN_MEMORY}

    def solved_model(self, settings: Settings) -> Dsge:
        return read_model(settings.model, self.model)

    def estimated_model(self, settings: Settings) -> Dsge:
        return read_model(settings.model, self.model, estimating=True)

    def model_folder(self, settings: Settings) -> Path:
        return self.folder or Path(settings.model.file or "").expanduser().parent

    def observables(self, settings: Settings, wanted: Sequence[str]) -> Observables:
        """The table has the `wanted` columns, if the source holds or yields them."""
        table = None
        if self.table is not None:
            table = as_table(self.table, [*wanted, *formula_sources(settings.data)], IN_MEMORY)
        elif settings.data.file is None and settings.data.name == "simulated":
            table = simulated_table(self.estimated_model(settings), settings)
        return read_observables(settings, wanted, table)

    def series(self, settings: WithSeries) -> tuple[Observables, str]:
        """For a study of one column."""
        if (name := settings.series) is None:
            raise UserError("No series is chosen. Set series=COLUMN.")
        return as_estimated(self.observables(settings, [name]), [name], settings), name
