"""What all figures share. They are drawn on demand, need no display and leave matplotlib's settings alone."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import wraps
from typing import TYPE_CHECKING, Any, NamedTuple, ParamSpec

import numpy as np

from raydsge.numerics.jit import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442"]
GREY = "#777777"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "text.parse_math": False,  # A user's label stays text.
}


class Drawing(NamedTuple):
    """A figure that is not drawn yet. It pickles, and each use of it draws a new one."""

    painter: Any  # a function under `drawing`
    arguments: tuple
    keywords: dict[str, Any]

    def figure(self) -> "Figure":
        with _style():
            return self.painter.__wrapped__(*self.arguments, **self.keywords)

    def png(self) -> bytes:
        from raydsge.report.showing import png

        with _style():
            return png(_settled(self.figure()))


def drawing(paint: Callable[P, "Figure"]) -> Callable[P, Drawing]:
    @wraps(paint)
    def later(*arguments: P.args, **keywords: P.kwargs) -> Drawing:
        return Drawing(later, arguments, keywords)

    return later


def _settled(figure: "Figure") -> "Figure":
    """For a figure that nobody will restyle. Placing a label measures every tick, even if the label is empty."""
    for panel in figure.axes:
        for axis in (panel.xaxis, panel.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0, 0)
    return figure


def _style() -> AbstractContextManager:
    import matplotlib  # slow to import

    return matplotlib.rc_context(_STYLE)


def panels(
    title: str,
    count: int,
    columns: int = 5,
    left: float = 0.6,
    size: tuple[float, float] = (2.4, 1.75),
    legend: bool = False,
) -> tuple["Figure", list[Any]]:
    """A figure with fixed margins in inches: automatic layout would take most of the drawing time."""
    from raydsge.report.showing import Figure

    columns, below = min(columns, count), 0.6 * legend
    rows = math.ceil(count / columns)
    width, height = max(size[0] * columns + left, 7.5), max(size[1] * rows + 0.75, 3.2) + below
    figure = Figure(figsize=(width, height))
    margins = {
        "left": left / width,
        "right": 1 - 0.2 / width,
        "bottom": (0.35 + below) / height,
        "top": 1 - 0.75 / height,
    }
    grid = figure.add_gridspec(rows, columns, wspace=0.8 / size[0], hspace=0.58 / (size[1] - 0.58), **margins)
    figure.text(0.1 / width, 1 - 0.12 / height, title, va="top", size=11)
    axes = [figure.add_subplot(grid[i]) for i in range(count)]
    for panel in axes:
        panel.locator_params(nbins=4)
        panel.set_prop_cycle(color=COLOURS)
    return figure, axes


def legend(figure: "Figure", *axes: Any) -> None:
    """One legend below the panels, with each label once."""
    entries = {
        label: handle for panel in axes for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    fitting = int(figure.get_figwidth() / (0.065 * max(map(len, entries), default=0) + 0.7))
    figure.legend(entries.values(), entries.keys(), loc="lower center", ncols=max(fitting, 1))


def date_axis(panel: Any, periods: Sequence[str], count: int = 7) -> None:
    """Label an axis that runs over the periods' positions."""
    ticks = range(0, len(periods), math.ceil(len(periods) / count))
    panel.set_xticks(ticks, [periods[i] for i in ticks])
    panel.set_xlim(-1, len(periods))


def shade_density(
    panel: Any, values: Floats, support: Sequence[float] = (-math.inf, math.inf), tail: float = 0.001
) -> tuple[Floats, Floats]:
    """A kernel estimate. Returns its bins' edges and its heights."""
    from scipy import ndimage  # slow to import

    low, high = np.quantile(values, [tail, 1 - tail])
    width = max(high - low, 1e-9 * max(abs(high), 1.0))
    # The smoothing reflects at the ends, which is right where the support cuts the draws off.
    ends = np.clip([low - width / 5, high + width / 5], support[0], support[1])
    counts, edges = np.histogram(values, bins=120, range=tuple(ends), density=True)
    smooth = ndimage.gaussian_filter1d(counts, max(3.0, 16 * len(values) ** -0.2))
    panel.fill_between((edges[1:] + edges[:-1]) / 2, smooth, color=COLOURS[0], alpha=0.55, linewidth=0)
    panel.set(yticks=[], ylim=(0, 1.08 * smooth.max()))
    panel.spines["left"].set_visible(False)
    return edges, smooth
