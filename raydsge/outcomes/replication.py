"""A cell's rows of `replication.csv`: its results beside a paper's.

`library/published/NAME.csv` has the paper's values. `when` lists the settings of the cell that a row concerns,
and `statistic` names the result. experiments/README.md states the rule for `agrees`.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from raydsge.errors import UserError, suggest
from raydsge.outcomes.outcome import Outcome
from raydsge.settings.cell import flatten
from raydsge.settings.shared import WithPaper

_FOLDER = Path(__file__).parent.parent / "library" / "published"
_COLUMNS = ["table", "quantity", "published", "low", "high", "ours", "mc_error", "agrees"]


class Statistic(NamedTuple):
    value: float
    mc_error: float = 0.0
    low: float = math.nan  # our 90% interval, if there is one
    high: float = math.nan
    agrees: bool = False  # with a claim that has no number, such as which order is the mode


def estimates(summary: pd.DataFrame) -> dict[str, Statistic]:
    """Each parameter's posterior mean."""
    return {
        row.parameter: Statistic(row.mean, row.sd / math.sqrt(row.ess), row.q05, row.q95)
        for row in summary.itertuples()
    }


def read_published(name: str) -> pd.DataFrame:
    known = {path.stem: path for path in _FOLDER.glob("*.csv")}
    if name not in known:
        raise UserError(f"published={name} names no paper. {suggest(name, sorted(known))}")
    return pd.read_csv(known[name], dtype=str, keep_default_na=False)


def add_replication(
    outcome: Outcome, settings: WithPaper, statistics: Mapping[str, Statistic], **others: tuple
) -> None:
    if settings.published is None:
        return
    ours = {**statistics, **{name: Statistic(*values) for name, values in others.items()}}
    words = {f"{name}={value}" for name, value in flatten(settings.model_dump()).items()}
    rows = []
    for row in read_published(settings.published).itertuples():
        if row.statistic in ours and words.issuperset(row.when.split()):
            found, numbers = ours[row.statistic], [float(text or "nan") for text in (row.published, row.low, row.high)]
            rows.append(
                [row.table, row.quantity, *numbers, *found[:2], agrees(row.published, row.low, row.high, found)]
            )
    if rows:
        outcome.tables["replication"] = pd.DataFrame(rows, columns=_COLUMNS)


def agrees(published: str, low: str, high: str, ours: Statistic) -> bool:
    """The arguments are as printed, since each is widened by half of its last digit."""
    if low or high:
        return _printed(low or "-inf")[0] <= ours.value <= _printed(high or "inf")[1]
    if not published:
        return ours.agrees
    least, most = _printed(published)
    if math.isnan(ours.low):
        return least - 2 * ours.mc_error <= ours.value <= most + 2 * ours.mc_error
    return ours.low <= most and least <= ours.high


def _printed(text: str) -> tuple[float, float]:
    """A bound of exactly 0 states a sign, and is not widened."""
    half = 0.0 if text == "0" else 0.5 * 10.0 ** -len(text.partition(".")[2])
    return float(text) - half, float(text) + half
