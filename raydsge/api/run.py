"""`load_run`: a finished run's tables and draws, from its folder or from MLflow."""

import os
import re
import shutil
import tempfile
import warnings
import weakref
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from raydsge.errors import UserError, listing, suggest
from raydsge.keywords import named
from raydsge.report.cells import CellRecord, overview, read_table
from raydsge.report.revisions import REVISION, is_outdated, known_faults
from raydsge.runtime.storage.files import read_json
from raydsge.runtime.tracking.store import download_run, store_uri
from raydsge.samplers.netcdf import read_for_arviz


class Run:
    """The cells of a run that finished or failed. They are named by their folders."""

    def __init__(self, folders: list[Path], axes: list[str], run_ids: dict[str, str]) -> None:
        stored = [(CellRecord(**fields), folder) for folder in folders if (fields := read_json(folder / "cell.json"))]
        ended = sorted((pair for pair in stored if pair[0].status != "running"), key=lambda pair: pair[0].number)
        self._records = {record.name: record for record, _ in ended}
        self._folders = {record.name: folder for record, folder in ended}
        if not ended:
            raise UserError("No cell of this run has finished yet. Wait for it, or resume it.")
        table = overview(list(self._records.values()), axes).set_index("cell").infer_objects()
        self.cells = table.assign(mlflow_run_id=[run_ids.get(name) for name in table.index])

    def __repr__(self) -> str:
        return f"<Run of {len(self.cells)} cell(s): {listing(self.cells.index, 4)}>"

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
    listed = pd.read_csv(root / "cells.csv", dtype=str) if fields and (root / "cells.csv").is_file() else None
    run_ids = {} if listed is None else dict(zip(listed["cell"], listed["mlflow_run_id"], strict=True))
    run = Run([path] if is_cell else list(root.iterdir()), fields["axes"] if fields else [], run_ids)
    _warn_of_earlier(run, (fields or {}).get("rechecked", {}))
    return run


def _warn_of_earlier(run: Run, rechecked: dict[str, int]) -> None:
    doubtful = [
        name
        for name, record in run._records.items()
        if is_outdated(record) and (rechecked.get(record.identity, 0) < REVISION or known_faults(record))
    ]
    if doubtful:
        warnings.warn(
            f"An earlier release of raydsge made {listing(doubtful, 4)}. Some results have been corrected since. "
            "Run the same command with the same output to check them, or add remake=true to make them again.",
            stacklevel=3,
        )
