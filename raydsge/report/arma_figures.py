"""The figures of a posterior over ARMA orders."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from raydsge.numerics.jit import Floats
from raydsge.report.canvas import COLOURS, GREY, drawing, legend, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@drawing
def heat_maps(tables: Mapping[str, pd.DataFrame]) -> "Figure":
    """Each table has p, q and probability."""
    figure, axes = panels("Posterior probabilities of the orders, in percent", len(tables), 3, size=(4.3, 4.3))
    for panel, (name, table) in zip(axes, tables.items(), strict=True):
        grid = table.pivot(index="p", columns="q", values="probability")
        top = grid.to_numpy().max()
        panel.imshow(grid, origin="lower", cmap="Blues", vmin=0, vmax=top)
        for (i, j), value in np.ndenumerate(grid.to_numpy()):
            if value >= 0.005:
                colour = "white" if value > 0.6 * top else "black"
                panel.text(j, i, f"{100 * value:.0f}", ha="center", va="center", size=8, color=colour)
        panel.set_xticks(range(grid.shape[1]), grid.columns)
        panel.set_yticks(range(grid.shape[0]), grid.index)
        panel.set(title=name, ylabel="AR order p")
        panel.set_xlabel("MA order q", labelpad=-1)
    return figure


@drawing
def recursive_means(series: Mapping[str, Floats], stride: int) -> "Figure":
    """Each array is (chains, draws), with NaN for a draw that does not count."""
    figure, axes = panels("Recursive means, by iteration, one colour for each chain", len(series), 4, size=(2.9, 1.9))
    for panel, (name, values) in zip(axes, series.items(), strict=True):
        with np.errstate(invalid="ignore"):
            means = np.nancumsum(values, axis=1) / np.cumsum(~np.isnan(values), axis=1)
        shown = np.linspace(values.shape[1] // 50, values.shape[1] - 1, 300).astype(int)
        panel.plot(shown * stride, means[:, shown].T, linewidth=1)
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(name)
    return figure


@drawing
def bands(table: pd.DataFrame, title: str, columns: int, along: str) -> "Figure":
    """A panel for each value of `panel`, with q10, q50 and q90 `along` a column. Other columns become lines."""
    groups = table.groupby("panel", sort=False)
    figure, axes = panels(title, len(groups), columns, left=0.8, size=(2.9, 1.9), legend=True)
    lines = table.columns.difference(["panel", along, "q10", "q50", "q90"], sort=False)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        panel.axhline(0, color=GREY, linewidth=0.6)
        panel.fill_between(rows[along], rows["q10"], rows["q90"], color=COLOURS[0], alpha=0.25, linewidth=0)
        panel.plot(rows[along], rows["q50"], color=COLOURS[0], label="median and 80% band")
        for line, colour, style in zip(lines, COLOURS[1:], ("--", ":", "-."), strict=False):
            panel.plot(rows[along], rows[line], style, color=colour, label=line.replace("_", " "))
        panel.locator_params(axis="x", integer=True)
        panel.set_title(name)
    legend(figure, axes[0])
    return figure
