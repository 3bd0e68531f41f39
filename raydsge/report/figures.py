"""The figures, as PNG bytes. They need no display and leave matplotlib's settings alone."""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec

import numpy as np
import pandas as pd
from scipy import ndimage

from raydsge.numerics.jit import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

P = ParamSpec("P")

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442"]
_GREY = "#777777"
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
_DPI = 110
_PANEL = (2.4, 1.75)  # inches


def _png(draw: Callable[P, "Figure"]) -> Callable[P, bytes]:
    @wraps(draw)
    def render(*args: P.args, **kwargs: P.kwargs) -> bytes:
        import matplotlib  # slow to import

        with matplotlib.rc_context(_STYLE), io.BytesIO() as buffer:
            draw(*args, **kwargs).savefig(buffer, format="png", dpi=_DPI)
            return buffer.getvalue()

    return render


def _panels(title: str, count: int, columns: int = 5, left: float = 0.6) -> tuple["Figure", list[Any]]:
    """A figure with fixed margins in inches: automatic layout would take most of the drawing time."""
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = max(_PANEL[0] * columns + left, 7.5), max(_PANEL[1] * rows + 0.75, 3.2)
    figure = Figure(figsize=(width, height))
    margins = {
        "left": left / width,
        "right": 1 - 0.2 / width,
        "bottom": 0.35 / height,
        "top": 1 - 0.75 / height,
    }
    grid = figure.add_gridspec(rows, columns, wspace=0.33, hspace=0.5, **margins)
    figure.text(0.1 / width, 1 - 0.12 / height, title, va="top", size=11)
    panels = [figure.add_subplot(grid[i]) for i in range(count)]
    for panel in panels:
        panel.locator_params(nbins=4)
    return figure, panels


@_png
def densities(draws: Floats, names: Sequence[str], priors: Sequence[Any]) -> "Figure":
    """`draws` is (chains, draws, parameters), and `priors` are SciPy distributions."""
    figure, panels = _panels("Priors (dashed) and posteriors (shaded)", len(names))
    for panel, name, prior, values in zip(panels, names, priors, draws.reshape(-1, len(names)).T, strict=True):
        low, high = np.quantile(values, [0.001, 0.999])
        width = max(high - low, 1e-9 * max(abs(high), 1.0))
        # The smoothing reflects at the ends, which is right where the support cuts the draws off.
        ends = np.clip([low - width / 5, high + width / 5], *prior.support())
        counts, edges = np.histogram(values, bins=120, range=tuple(ends), density=True)
        smooth = ndimage.gaussian_filter1d(counts, 3.0)
        panel.fill_between((edges[1:] + edges[:-1]) / 2, smooth, color=_COLOURS[0], alpha=0.55, linewidth=0)
        wide = np.clip(prior.ppf([0.02, 0.98]), low - 3 * width, high + 3 * width)
        grid = np.linspace(min(wide[0], ends[0]), max(wide[1], ends[1]), 300)[1:-1]
        density = prior.pdf(grid)
        panel.plot(grid, density, "--", color=_GREY)
        panel.set(title=name, yticks=[], ylim=(0, 1.08 * max(smooth.max(), min(density.max(), 3 * smooth.max()))))
        panel.spines["left"].set_visible(False)
    return figure


@_png
def traces(draws: Floats, names: Sequence[str]) -> "Figure":
    """`draws` is (chains, draws, parameters)."""
    figure, panels = _panels("Traces of the kept draws, one colour for each chain", len(names))
    shown = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / 500))
    for i, (panel, name) in enumerate(zip(panels, names, strict=True)):
        panel.set_prop_cycle(color=_COLOURS)
        panel.plot(shown, draws[:, shown, i].T, linewidth=0.5, alpha=0.75)
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(name)
    return figure


@_png
def responses(paths: Floats, shocks: Sequence[str], variables: Sequence[str]) -> "Figure":
    """`paths` is (draws, shocks, periods, variables). Several draws give a median and bands."""
    title = "Responses to one standard deviation" + (": median, 68% and 90% bands" if len(paths) > 1 else "")
    figure, panels = _panels(title, len(shocks) * len(variables), len(shocks), left=0.8)
    bands = np.quantile(np.where(np.abs(paths) < 1e-14, 0.0, paths), [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    periods = np.arange(paths.shape[2])
    for panel, (i, k) in zip(panels, np.ndindex(len(variables), len(shocks)), strict=True):
        band = bands[:, k, :, i]
        panel.axhline(0, color=_GREY, linewidth=0.6)
        for low, high in ((0, 4), (1, 3)) if len(paths) > 1 else ():
            panel.fill_between(periods, band[low], band[high], color=_COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(periods, band[2], color=_COLOURS[0])
        panel.locator_params(axis="x", integer=True)
        panel.set_title(f"{shocks[k]} \u2192 {variables[i]}")
    return figure


@_png
def effective_sizes(sizes: Floats, periods: Sequence[str], particles: int) -> "Figure":
    figure, (panel,) = _panels(f"Effective sample size of {particles:,} particles, before resampling", 1)
    panel.plot(sizes, color=_COLOURS[0])
    ticks = np.unique(np.linspace(0, len(periods) - 1, 7).astype(int))[:-1]
    panel.set_xticks(ticks, [periods[i] for i in ticks])
    panel.set_ylim(0, None)
    return figure


@_png
def comparison(summaries: Mapping[int, pd.DataFrame]) -> "Figure":
    """Each parameter's mean and 90% interval, from summaries by cell number and indexed by parameter."""
    names = list(dict.fromkeys(name for summary in summaries.values() for name in summary.index))
    figure, panels = _panels("Posterior means and 90% intervals, by cell number", len(names))
    for panel, name in zip(panels, names, strict=True):
        rows = pd.DataFrame({n: summary.loc[name] for n, summary in summaries.items() if name in summary.index}).T
        colours = [_COLOURS[(number - 1) % len(_COLOURS)] for number in rows.index]
        panel.vlines(rows.index, rows["q05"], rows["q95"], colors=colours, linewidth=2, alpha=0.7)
        panel.scatter(rows.index, rows["mean"], c=colours, s=22 if len(summaries) < 20 else 4, zorder=3)
        panel.set(title=name, xlim=(min(summaries) - 0.6, max(summaries) + 0.6))
        panel.locator_params(axis="x", integer=True, nbins=8)
    return figure
