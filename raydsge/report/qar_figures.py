"""The figures of quadratic autoregressions, and of the predictive checks built on them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raydsge.report.canvas import COLOURS, GREY, date_axis, drawing, legend, panels, shade_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@drawing
def paths(table: pd.DataFrame, name: str) -> "Figure":
    figure, axes = panels(f"{name}: the data, and medians with 60% bands", 3, columns=1, size=(8.0, 1.7))
    axes[0].plot(table["value"], color=COLOURS[0], linewidth=1)
    axes[0].axhline(table["value"].mean(), color=GREY, linestyle="--", linewidth=0.8)
    axes[0].set_title("Data and their mean")
    titles = {"volatility": "Conditional standard deviation", "elasticity": "Effect of a shock on the next period"}
    for panel, (column, title) in zip(axes[1:], titles.items(), strict=True):
        panel.fill_between(table.index, table[f"{column}_q20"], table[f"{column}_q80"], alpha=0.25, linewidth=0)
        panel.plot(table[f"{column}_q50"], color=COLOURS[0], linewidth=1)
        panel.set_title(title)
    for panel in axes:
        date_axis(panel, list(table["date"]))
    return figure


@drawing
def responses(table: pd.DataFrame, name: str) -> "Figure":
    figure, axes = panels(f"{name}: responses to one standard deviation, medians and 60% bands", 2, legend=True)
    axes[1].sharey(axes[0])
    for panel, (state, rows) in zip(axes, table.groupby("state", sort=False), strict=True):
        for (shock, band), colour in zip(rows.groupby("shock", sort=False), COLOURS, strict=False):
            label = "positive shock" if shock > 0 else "negative shock, sign reversed"
            panel.fill_between(band["period"], shock * band["q20"], shock * band["q80"], color=colour, alpha=0.2, lw=0)
            panel.plot(band["period"], shock * band["q50"], color=colour, label=label)
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.locator_params(axis="x", integer=True)
        panel.set_title(f"From a {state} state")
    legend(figure, axes[0])
    return figure


@drawing
def by_sample(cells: pd.DataFrame) -> "Figure":
    """A row of `cells` has series, sample, quantity, q05, q50 and q95."""
    series, quantities = cells["series"].unique(), cells["quantity"].unique()
    samples = list(cells["sample"].unique())
    title = "Posterior medians and 90% intervals, and the evidence against a linear model"
    figure, axes = panels(title, len(series) * len(quantities), len(series), legend=True)
    for panel, (quantity, name) in zip(axes, pd.MultiIndex.from_product([quantities, series]), strict=True):
        panel.use_sticky_edges = False
        for row in cells[(cells["series"] == name) & (cells["quantity"] == quantity)].itertuples():
            at, is_interval = samples.index(row.sample), not np.isnan(row.q05)
            low, high = (row.q05, row.q95) if is_interval else (0.0, row.q50)
            panel.bar(at, high - low, bottom=low, color=COLOURS[at % len(COLOURS)], alpha=0.7, label=row.sample)
            if is_interval:
                panel.hlines(row.q50, at - 0.4, at + 0.4, color="black")
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.set(title=f"{name}: {quantity}", xticks=[])
    legend(figure, *axes)
    return figure


@drawing
def predictive_densities(simulated: pd.DataFrame, table: pd.DataFrame) -> "Figure":
    """Both are indexed by series and statistic: the first in its columns."""
    series, statistics = table.index.unique(0), table.index.unique(1)
    title = "Predictive densities, the data's value (dashed) and its tail probability"
    figure, axes = panels(title, len(table), len(series), size=(2.6, 1.35))
    for panel, (statistic, name) in zip(axes, pd.MultiIndex.from_product([statistics, series]), strict=True):
        row = table.loc[name, statistic]
        shade_density(panel, simulated[name, statistic].to_numpy(), tail=0.005)
        panel.axvline(row["data"], color=COLOURS[1], linestyle="--")
        panel.set_title(f"{name}: {statistic} ({row['tail_probability']:.2f})")
    return figure


@drawing
def predictive_intervals(tables: Mapping[str, pd.DataFrame]) -> "Figure":
    """Each table is a cell's `predictive.csv`, by the cell's label."""
    rows = pd.concat(tables, names=["cell"]).reset_index()
    rows = rows[rows["statistic"].str.fullmatch("phi0|phi1|phi2|gamma|sigma2|phi[12]_1(_1)?|gamma_1")]
    series, statistics, labels = rows["series"].unique(), rows["statistic"].unique(), list(tables)
    title = "Predictive medians and 90% intervals, and the data's values (dots)"
    figure, axes = panels(title, len(series) * len(statistics), len(series), legend=True)
    for panel, (statistic, name) in zip(axes, pd.MultiIndex.from_product([statistics, series]), strict=True):
        panel.use_sticky_edges = False
        for row in rows[(rows["series"] == name) & (rows["statistic"] == statistic)].itertuples():
            at = labels.index(row.cell)
            panel.bar(
                at, row.q95 - row.q05, bottom=row.q05, color=COLOURS[at % len(COLOURS)], alpha=0.6, label=row.cell
            )
            panel.hlines(row.q50, at - 0.4, at + 0.4, color="black", linewidth=1)
            panel.plot(at, row.data, "o", color="black", markersize=4)
        panel.set(title=f"{name}: {statistic}", xticks=[])
    legend(figure, *axes)
    return figure
