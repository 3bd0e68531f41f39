"""From an outcome to the bytes of a cell's files. Drawing takes seconds, so this usually runs on a worker."""

from typing import NamedTuple

from raydsge.outcomes.outcome import Outcome
from raydsge.report.tables import to_csv
from raydsge.samplers.netcdf import netcdf


class Written(NamedTuple):
    """The fields are those of a `CellRecord`, which keeps only each file's size."""

    files: dict[str, bytes]  # by path within the cell's folder
    tables: dict[str, str]  # the paths of those that the report shows, by title
    headline: dict[str, float | str | bool]
    metrics: dict[str, float]
    notes: list[str]
    warnings: list[str]


def write(outcome: Outcome) -> Written:
    files = {f"{name}.csv": to_csv(table) for name, table in outcome.tables.items()}
    if outcome.draws:
        files["posterior.nc"] = netcdf(outcome.draws.by_name, outcome.draws.stats)
    files |= {f"figures/{name}.png": drawing.png() for name, drawing in outcome.figures.items()}
    shown = {title: f"{name}.csv" for title, name in outcome.shown.items()}
    return Written(files, shown, outcome.headline, outcome.metrics, outcome.notes, outcome.warnings)
