"""What a run adds beside `cells.csv`: its cells' tables stacked, and figures that set them side by side."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from raydsge.report import arma_figures, qar_figures
from raydsge.report.cells import CellRecord, posteriors
from raydsge.report.tables import to_csv

#: These are stacked, with the cell and its swept settings in the last columns.
POOLED = (
    "replication.csv",
    "predictive.csv",
    "orders.csv",
    "selection.csv",
    "accuracy.csv",
    "differences.csv",
    "forecast.csv",
    "decomposition.csv",
)
_MOST_COLOURS = 8


def pool(root: Path, cells: Sequence[CellRecord], axes: Sequence[str]) -> dict[str, bytes]:
    """Files by their path in the run's folder."""
    files = {}
    for file in POOLED:
        tables = [(cell, cell.table(root, file).reset_index()) for cell in cells if file in cell.files]
        if file == "replication.csv" and tables:  # Its rows name their own cases, and cells may share a posterior.
            table = pd.concat([table for _, table in tables]).drop_duplicates()
            files[file] = to_csv(table.sort_values("table", kind="stable"))
        elif tables:
            files[file] = to_csv(pd.concat([_labelled(table, cell, axes) for cell, table in tables]))
    checked = {cell.label(axes): cell.table(root, "predictive.csv") for cell in cells if "predictive.csv" in cell.files}
    if 0 < len(checked) <= _MOST_COLOURS:
        files["figures/predictive_intervals.png"] = qar_figures.predictive_intervals(checked)
    maps = {}
    for cell in (cell for cell in cells if "orders.csv" in cell.files):
        table = cell.table(root, "orders.csv").reset_index()
        for shock, rows in table.groupby("shock", sort=False) if "shock" in table else [("", table)]:
            maps.update({f"{shock} {cell.label(axes)}".strip(): rows} if len(rows) > 1 else {})
    if len(cells) > 1 and 0 < len(maps) <= _MOST_COLOURS:
        files["figures/orders.png"] = arma_figures.heat_maps(maps)
    samples = _by_sample(root, [cell for cell in cells if cell.settings["study"] == "qar"], axes)
    if len(samples) and max(samples["sample"].nunique(), samples["series"].nunique()) <= _MOST_COLOURS:
        files["figures/nonlinearity_by_sample.png"] = qar_figures.by_sample(samples)
    return files


def _labelled(table: pd.DataFrame, cell: CellRecord, axes: Sequence[str]) -> pd.DataFrame:
    labels = {"cell": cell.name, **{axis: str(cell.given.get(axis)) for axis in axes if axis not in table}}
    return table.assign(**labels)


def _by_sample(root: Path, cells: Sequence[CellRecord], axes: Sequence[str]) -> pd.DataFrame:
    rows, summaries, others = [], posteriors(root, cells), [axis for axis in axes if axis != "series"]
    for cell in (cell for cell in cells if cell.number in summaries and len(summaries) > 1):
        labels = {"series": cell.settings["series"], "sample": cell.label(others) if others else "all periods"}
        summary = summaries[cell.number]
        for quantity in summary.index.intersection(["phi2", "phi2_1_1", "gamma", "gamma_1"]):
            rows.append({**labels, "quantity": quantity, **summary.loc[quantity, ["q05", "q50", "q95"]]})
        rows.append({**labels, "quantity": "log Bayes factor", "q50": cell.headline["log_bayes_factor"]})
    return pd.DataFrame(rows)
