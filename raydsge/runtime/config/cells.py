"""A grid and its cells. A cell is one combination of the swept settings. Nothing here needs Hydra."""

from dataclasses import dataclass
from typing import Any

from raydsge.settings.cell import Settings

#: The folders of `conf/`. Each is a setting whose value chooses a file there.
GROUPS = ("experiment", "model", "data", "filter", "sampler", "scale", "cluster", "tracking")
#: These say where a run happens and is kept. They never affect a result, so they cannot be swept.
PLACEMENT = ("output", "cluster", "tracking", "fred")


@dataclass(frozen=True)
class Cell:
    settings: Settings
    swept: dict[str, Any]  # its value on each axis of the grid


@dataclass(frozen=True)
class Grid:
    experiment: str
    axes: list[str]
    cells: list[Cell]
    remake: bool = False  # whether the finished cells of an earlier release are made again
