"""Smoothed variables and shocks, with their bands."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from raydsge.numerics.jit import Floats
from raydsge.report.canvas import COLOURS, date_axis, drawing, panels
from raydsge.report.captions import Labels, caption

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@drawing
def bands(series: Mapping[str, Floats], data: Mapping[str, Floats], periods: Sequence[str], labels: Labels) -> "Figure":
    """Each series is (periods, 3): its 5%, 50% and 95% quantiles."""
    title = "Smoothed variables and shocks at order 2: medians and 90% bands"
    title += ", with the data as dots" * any(name in data for name in series)
    columns = 2 if len(series) <= 4 else 3
    figure, axes = panels(title, len(series), columns, size=(12.6 / columns, 1.9))
    x = np.arange(len(periods))
    for panel, (name, band) in zip(axes, series.items(), strict=True):
        panel.fill_between(x, band[:, 0], band[:, 2], color=COLOURS[0], alpha=0.3, linewidth=0)
        panel.plot(x, band[:, 1], color=COLOURS[0], linewidth=0.9, marker="." if len(x) == 1 else "")
        if name in data:
            panel.plot(x, data[name], ".", color="black", markersize=2)
        date_axis(panel, periods, 4)
        panel.set_title(caption(name, labels, 40), parse_math=True)
    return figure
