"""What a study returns. It stays in memory: only the runtime's writer turns it into files."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from raydsge.numerics.jit import Floats
from raydsge.report.canvas import Drawing


class KeptDraws(NamedTuple):
    """The contents of `posterior.nc`."""

    names: list[str]
    values: Floats  # (chains, draws, parameters)
    stats: dict[str, Floats]  # each is (chains, draws)

    @property
    def by_name(self) -> dict[str, Floats]:
        return {name: self.values[..., i] for i, name in enumerate(self.names)}


@dataclass
class Outcome:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # Each becomes NAME.csv, without its index.
    figures: dict[str, Drawing] = field(default_factory=dict)  # Each becomes figures/NAME.png.
    draws: KeptDraws | None = None
    shown: dict[str, str] = field(default_factory=dict)  # the names of the tables that the report shows, by title
    headline: dict[str, float | str | bool] = field(default_factory=dict)  # columns of cells.csv
    metrics: dict[str, float] = field(default_factory=dict)  # further numbers, for MLflow
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # reasons not to trust the results
