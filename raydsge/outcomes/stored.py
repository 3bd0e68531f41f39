"""A finished cell's own files, by which a later revision judges it: its checkpoints may have been deleted."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from raydsge.errors import NUMERICAL
from raydsge.numerics.jit import Floats
from raydsge.outcomes.outcome import Outcome
from raydsge.report.cells import CellRecord
from raydsge.samplers.netcdf import read_group

# From 3.1 on, pandas reads every number back exactly, and warns of this option.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class StoredCell(NamedTuple):
    """A recheck returns how the cell differs, as a clause for the user, or else None."""

    record: CellRecord
    folder: Path

    def has(self, name: str) -> bool:
        return f"{name}.csv" in self.record.files

    def table(self, name: str) -> pd.DataFrame:
        path = self.folder / f"{name}.csv"
        return pd.read_csv(path, keep_default_na=False, na_values=[""], **_EXACT)

    def draws(self) -> tuple[pd.DataFrame, Floats]:
        """With the chains end to end, and their log-likelihoods."""
        posterior, stats = (read_group(self.folder / "posterior.nc", group) for group in ("posterior", "sample_stats"))
        columns = {name: values.to_numpy().ravel() for name, values in posterior.items()}
        return pd.DataFrame(columns), stats["total_log_likelihood"].to_numpy().ravel()

    def recheck_failures(self) -> str | None:
        """Only the checkpoints can show whether those rejections were right. If they were, the chains are reused."""
        count = sum(self.record.metrics.get(f"rejected/{verdict.name.lower()}", 0) for verdict in NUMERICAL)
        if count and self.record.headline.get("likelihood") == "kalman":
            return f"it rejected {count:,.0f} proposal(s) as numerical failures, which that release could do wrongly"
        return None

    def recheck_tables(self, outcome: Outcome, unsteady: Collection[str] = ()) -> str | None:
        """For a study that is quick to run again. Rounding alone can change the `unsteady` tables much."""
        from raydsge.stages.rechecks import same_numbers  # which imports the samplers

        for name in (name for name in outcome.tables if self.has(name) and name not in unsteady):
            stored, now = (table.select_dtypes("number") for table in (self.table(name), outcome.tables[name]))
            shared = stored.columns.intersection(now.columns)
            if not same_numbers(stored[shared].to_numpy(float), now[shared].to_numpy(float)):
                return f"its {name}.csv is not what the corrected methods give"
        return None
