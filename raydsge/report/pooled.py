"""What a run adds beside `cells.csv`: its cells' tables, stacked."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from raydsge.report.cells import CellRecord
from raydsge.report.tables import to_csv


def pool(root: Path, cells: Sequence[CellRecord], axes: Sequence[str], files: Iterable[str]) -> dict[str, bytes]:
    """These CSV files, stacked, with the cell and its swept settings in the last columns."""
    stacked = {}
    for file in files:
        tables = [(cell, cell.table(root, file).reset_index()) for cell in cells if file in cell.files]
        if file == "replication.csv" and tables:  # Its rows name their own cases, and cells may share a posterior.
            table = pd.concat([table for _, table in tables]).drop_duplicates()
            stacked[file] = to_csv(table.sort_values("table", kind="stable"))
        elif tables:
            stacked[file] = to_csv(pd.concat([_labelled(table, cell, axes) for cell, table in tables]))
    return stacked


def _labelled(table: pd.DataFrame, cell: CellRecord, axes: Sequence[str]) -> pd.DataFrame:
    labels = {"cell": cell.name, **{axis: str(cell.given.get(axis)) for axis in axes if axis not in table}}
    return table.assign(**labels)
