"""`load_run`: a finished run's tables and draws, from its folder or from MLflow."""

import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from raydsge.errors import UserError, listing, suggest
from raydsge.keywords import named
from raydsge.report import notebook
from raydsge.report.cells import CellRecord, by_message, cell_names, listed_run_ids, overview, read_table
from raydsge.report.revisions import REVISION, is_outdated, is_unaudited, known_faults, unaudited_warning
from raydsge.runtime.storage.files import read_json
from raydsge.runtime.tracking.store import download_run, store_uri
from raydsge.samplers.netcdf import read_for_arviz

_MOST_COMPARED = 8  # cells in a display's table of posteriors


class Run:
    """The cells of a run that finished or failed. They are named by their folders."""

    def __init__(self, folders: list[Path], axes: list[str], run_ids: dict[str, str]) -> None:
        stored = [(CellRecord(**fields), folder) for folder in folders if (fields := read_json(folder / "cell.json"))]
        ended = sorted((pair for pair in stored if pair[0].status != "running"), key=lambda pair: pair[0].number)
        self._records = {record.name: record for record, _ in ended}
        self._folders = {record.name: folder.resolve() for record, folder in ended}
        if not ended:
            raise UserError("No cell of this run has finished yet. Wait for it, or resume it.")
        table = overview(list(self._records.values()), axes).set_index("cell").infer_objects()
        self.cells = table.assign(mlflow_run_id=[run_ids.get(name) for name in table.index])

    def __repr__(self) -> str:
        return f"<Run of {len(self.cells)} cell(s): {listing(self.cells.index, 4)}>"

    @notebook.shown
    def _repr_html_(self) -> str:
        records = list(self._records.values())
        failed = sum(record.status == "failed" for record in records)
        numbers = pd.Index([record.number for record in records], name="cell")
        cells = self.cells.drop(columns=["mlflow_run_id", "log_evidence_error"], errors="ignore")
        cells = cells.assign(name=cells.index).set_axis(numbers)
        errors = _by_message(records, lambda record: [f"Failed. {record.error}"] if record.error else [])
        return notebook.view(
            f"Run of {notebook.count(len(records), 'cell')}",
            notebook.facts(f"{len(records) - failed} finished", f"{failed} failed" if failed else None),
            notebook.table(cells, rows=24),
            self._posteriors([record for record in records if "summary.csv" in record.files]),
            notebook.warnings(errors + _by_message(records, lambda record: record.warnings)),
            notebook.notes(_by_message(records, lambda record: record.notes)),
            self._whereabouts(),
        )

    def _posteriors(self, records: list[CellRecord]) -> str | None:
        summaries = {r.number: read_table(self._folders[r.name] / "summary.csv") for r in records[:_MOST_COMPARED]}
        if not summaries:
            return None
        if len(self._records) == 1:
            return notebook.table(summaries[records[0].number], "Estimates")
        columns = {f"cell {number}": summary.apply(_interval, axis=1) for number, summary in summaries.items()}
        rest = f", in the first {len(summaries)} of {len(records)} cells" if len(summaries) < len(records) else ""
        return notebook.table(pd.concat(columns, axis=1, sort=False), f"Estimates and 90% intervals{rest}")

    def _whereabouts(self) -> str | None:
        report = next(iter(self._folders.values())).parent / "report.html"
        if report.is_file():
            return notebook.names("Report", [str(report)])
        return notebook.names("MLflow runs", self.cells["mlflow_run_id"].dropna())

    @property
    def summary(self) -> pd.DataFrame:
        """Every cell's posterior summary, indexed by cell and parameter."""
        return self.table("summary")

    @named
    def table(self, name: str) -> pd.DataFrame:
        """The cells' CSV files of one name, stacked, and indexed by cell and by their first column.

        name: The file's, such as "irf".
        """
        file = f"{name.removesuffix('.csv')}.csv"
        tables = {cell: read_table(self._folders[cell] / file) for cell, r in self._records.items() if file in r.files}
        if not tables:
            known = {path[:-4] for record in self._records.values() for path in record.files if path.endswith(".csv")}
            raise UserError(f"No cell of this run has a table '{name}'. {suggest(name, sorted(known))}")
        return pd.concat(tables, names=["cell"])

    @named
    def posterior(self, cell: str | None = None) -> Any:
        """A cell's draws, in memory: ArviZ's InferenceData or, with ArviZ 1, the DataTree that replaced it.

        cell: A name from `cells.index`. It may be left out if there is only one.
        """
        record = self._record(cell)
        if "posterior.nc" not in record.files:
            raise UserError(f"The cell {record.name} has no draws. {record.error}".rstrip())
        return read_for_arviz(self._folders[record.name] / "posterior.nc")

    @named
    def config(self, cell: str | None = None) -> dict[str, Any]:
        """A cell's settings, with the hashes of its model and data.

        cell: A name from `cells.index`. It may be left out if there is only one.
        """
        return yaml.safe_load((self._folders[self._record(cell).name] / "config.yaml").read_bytes())

    def _record(self, cell: str | None) -> CellRecord:
        if cell is None and len(self._records) == 1:
            (cell,) = self._records
        if cell not in self._records:
            raise UserError(f"Name one of this run's cells: {listing(self._records)}.")
        return self._records[cell]


def _interval(row: pd.Series) -> str:
    ends = [row.get("q05"), row.get("q95")]
    return f"{row['mean']:.3g}" + ("" if pd.isna(ends).any() else " [{:.3g}, {:.3g}]".format(*ends))


def _by_message(records: list[CellRecord], messages: Callable[[CellRecord], list[str]]) -> list[str]:
    return after_cells(by_message({record.number: messages(record) for record in records}), len(records))


def after_cells(cells: Mapping[str, list[int]], total: int) -> list[str]:
    """Each message after the numbers of its cells, unless it holds for all."""
    return [f"{cell_names(some).capitalize()}: " * (len(some) < total) + text for text, some in cells.items()]


@named
def load_run(source: str | os.PathLike[str], tracking_uri: str | None = None) -> Run:
    """A finished run's tables and draws.

    source: The run's folder, a cell's folder, or the MLflow id of either.
    tracking_uri: The MLflow store that has the id, by default the command line's.
    """
    path = Path(source).expanduser()
    if not path.exists() and re.fullmatch("[0-9a-f]{32}", str(source)):
        folder = Path(tempfile.mkdtemp(prefix="raydsge-run-"))
        try:
            axes, run_ids = download_run(store_uri(tracking_uri), str(source), folder)
            run = Run(list(folder.iterdir()), axes, run_ids)
            _warn_of_earlier(run, {})
        except BaseException:
            shutil.rmtree(folder)
            raise
        weakref.finalize(run, shutil.rmtree, folder, ignore_errors=True)
        return run
    is_cell = (path / "cell.json").is_file()
    root = path.resolve().parent if is_cell else path
    fields = read_json(root / "run.json")
    if fields is None and not is_cell:
        raise UserError(f"{source} is neither a run's folder nor an MLflow run's id. Give the run's output=.")
    run_ids = listed_run_ids(root) if fields else {}
    run = Run([path] if is_cell else list(root.iterdir()), fields["axes"] if fields else [], run_ids)
    _warn_of_earlier(run, (fields or {}).get("rechecked", {}))
    return run


def _warn_of_earlier(run: Run, rechecked: dict[str, int]) -> None:
    doubtful = [
        name
        for name, record in run._records.items()
        if is_outdated(record) and (rechecked.get(record.identity, 0) < REVISION or known_faults(record))
    ]
    if unaudited := [name for name, record in run._records.items() if is_unaudited(record)]:
        warnings.warn(unaudited_warning(listing(unaudited, 4)), stacklevel=3)
    if doubtful:
        warnings.warn(
            f"An earlier release of raydsge made {listing(doubtful, 4)}. Some results have been corrected since. "
            "Run the same command with the same output to check them, or add remake=true to make them again.",
            stacklevel=3,
        )
