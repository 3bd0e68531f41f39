"""Where the data's statistics lie among the simulated ones."""

import math

import numpy as np
import pandas as pd

from raydsge.analysis.predictive import locate
from raydsge.errors import Verdict, listing
from raydsge.numerics.jit import Floats
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.replication import Statistic, add_replication, estimates
from raydsge.report import qar_figures
from raydsge.settings.shared import WithPaper
from raydsge.studies.predictive.samples import Check


def describe(
    outcome: Outcome, test: Check, actual: Floats, statistics: Floats, verdicts: np.ndarray, settings: WithPaper
) -> Outcome:
    simulated = pd.DataFrame(statistics, columns=test.index)[verdicts == Verdict.OK]
    table = locate(pd.Series(actual, test.index), simulated)
    outcome.tables["predictive"] = table.assign(draws=len(simulated)).reset_index()
    long = simulated.rename_axis("draw").melt(ignore_index=False)
    outcome.tables["predictive_draws"] = long.reset_index()
    outcome.shown = {"Predictive check": "predictive", **outcome.shown}
    outcome.headline.update(flagged=int(table["flagged"].sum()), unsolvable=len(verdicts) - len(simulated))
    outcome.metrics.update({f"tail/{a}/{b}": float(value) for (a, b), value in table["tail_probability"].items()})
    outcome.notes += [series.note for series in test.series]
    if test.override:
        values = listing(f"{name} = {value:g}" for name, value in test.override.items())
        outcome.notes.append(f"The check sets {values} in every draw. The posterior is the one without that override.")
    if len(simulated) < len(verdicts):
        counts = pd.Series([Verdict(v).name.lower().replace("_", " ") for v in verdicts if v]).value_counts()
        outcome.warnings.append(
            f"{len(verdicts) - len(simulated):,} of the {len(verdicts):,} draws are unsolvable, and are left out of "
            f"the predictive check: {listing(f'{count:,} {reason}' for reason, count in counts.items())}."
        )
    if len(simulated):
        flagged = [f"{statistic} of {series}" for series, statistic in table.index[table["flagged"]]]
        outcome.notes.append(
            f"The data lie outside the 90% predictive interval for: {listing(flagged, 40) or 'nothing'}."
        )
        outcome.figures["predictive_densities"] = qar_figures.predictive_densities(simulated, table)

    found = estimates(outcome.tables["summary"])
    for (series, statistic), row in table.iterrows():
        error = 1.25 * simulated[series, statistic].std() / math.sqrt(max(len(simulated), 1))
        found[f"{series}/{statistic}/data"] = Statistic(row["data"])
        found[f"{series}/{statistic}/q50"] = Statistic(row["q50"], error, row["q05"], row["q95"])
        found[f"{series}/{statistic}/q05"] = Statistic(row["q05"], 1.7 * error)
        found[f"{series}/{statistic}/tail"] = Statistic(row["tail_probability"], row["mc_error"])
    add_replication(outcome, settings, found)
    return outcome
