"""The figures of forecasts, of their accuracy, and of a projection's errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raydsge.report.canvas import COLOURS, GREY, date_axis, drawing, legend, panels
from raydsge.report.captions import Labels, caption

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@drawing
def fans(table: pd.DataFrame, history: pd.DataFrame, labels: Labels) -> "Figure":
    """`table` is `forecast.csv`, and `history` the last periods of the data, indexed by their labels."""
    groups = table.groupby("variable", sort=False)
    figure, axes = panels("Forecasts: means, with 68% and 90% bands", len(groups), 3, size=(3.9, 2.4))
    for panel, (name, rows) in zip(axes, groups, strict=True):
        ahead = len(history) - 1 + rows["horizon"]
        for low, high in (("q05", "q95"), ("q16", "q84")):
            panel.fill_between(ahead, rows[low], rows[high], color=COLOURS[0], alpha=0.22, linewidth=0)
        panel.plot(ahead, rows["mean"], color=COLOURS[0], marker="." if len(rows) == 1 else "")
        if name in history:
            panel.plot(history[name].to_numpy(), color="black", linewidth=1)
        date_axis(panel, [*history.index, *rows["date"]], 4)
        panel.set_title(caption(str(name), labels, 40), parse_math=True)
    return figure


@drawing
def by_horizon(table: pd.DataFrame, columns: Sequence[str], title: str) -> "Figure":
    """A row of panels for each of the columns, and a line for each model."""
    variables = table["variable"].unique()
    figure, axes = panels(title, len(columns) * len(variables), len(variables), left=0.75, legend=True)
    for panel, (column, variable) in zip(axes, pd.MultiIndex.from_product([columns, variables]), strict=True):
        for (model, rows), style in zip(
            table[table["variable"] == variable].groupby("model", sort=False), _STYLES, strict=False
        ):
            panel.plot(rows["horizon"], rows[column], style, label=model, linewidth=1.2)
        panel.locator_params(axis="x", integer=True)
        panel.set_title(f"{variable}: {column}")
    legend(figure, axes[0])
    return figure


_STYLES = ("-", "--", "-", "--", ":")


@drawing
def differences(table: pd.DataFrame, title: str) -> "Figure":
    """A panel for each model, with its `difference` and a band of `margin` on each side, by horizon."""
    groups = table.groupby("model", sort=False)
    figure, axes = panels(title, len(groups), 4, left=0.75, size=(2.8, 2.2))
    for panel, (model, rows) in zip(axes, groups, strict=True):
        horizons, middle, spread = rows["horizon"].astype(int), rows["difference"], rows["margin"]
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.fill_between(horizons, middle - spread, middle + spread, color=COLOURS[0], alpha=0.25, linewidth=0)
        panel.plot(horizons, middle, color=COLOURS[0])
        panel.locator_params(axis="x", integer=True)
        panel.set_title(model)
    return figure


@drawing
def equation_errors(table: pd.DataFrame) -> "Figure":
    """`table` has equation, solution and log10_mean."""
    grid = table.pivot(index="equation", columns="solution", values="log10_mean").loc[table["equation"].unique()]
    size = (5.0, 0.8 + 0.24 * len(grid))
    figure, (panel,) = panels("Mean absolute residual of each equation, log10", 1, left=3.0, size=size, legend=True)
    for solution, marker in zip(table["solution"].unique(), "osD", strict=False):
        panel.plot(grid[solution], np.arange(len(grid)), marker, label=solution, markersize=5)
    panel.set_yticks(range(len(grid)), [label[:44] for label in grid.index])
    panel.invert_yaxis()
    panel.grid(axis="y", linewidth=0.4)
    legend(figure, panel)
    return figure
