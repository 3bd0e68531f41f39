"""The figures of a model's solution and its posterior."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raydsge.numerics.jit import Floats
from raydsge.report.canvas import COLOURS, GREY, date_axis, drawing, panels, shade_density
from raydsge.report.captions import UNLABELLED, Labels, caption, long_name, symbol

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOCKS = 12


@drawing
def densities(draws: Floats, names: Sequence[str], priors: Sequence[Any], labels: Labels = UNLABELLED) -> "Figure":
    """`draws` is (chains, draws, parameters), and `priors` are SciPy distributions."""
    columns = zip(draws.reshape(-1, len(names)).T, priors, strict=True)
    return marginals(dict(zip(names, columns, strict=True)), labels).figure()


@drawing
def marginals(parameters: Mapping[str, tuple[Floats, Any]], labels: Labels = UNLABELLED) -> "Figure":
    """Each parameter's draws and prior."""
    figure, axes = panels("Priors (dashed) and posteriors (shaded)", len(parameters))
    for panel, (name, (values, prior)) in zip(axes, parameters.items(), strict=True):
        edges, smooth = shade_density(panel, values, prior.support())
        width = edges[-1] - edges[0]
        wide = np.clip(prior.ppf([0.02, 0.98]), edges[0] - 2 * width, edges[-1] + 2 * width)
        grid = np.linspace(min(wide[0], edges[0]), max(wide[1], edges[-1]), 300)[1:-1]
        density = prior.pdf(grid)
        panel.plot(grid, density, "--", color=GREY)
        panel.set_title(caption(name, labels), parse_math=True)
        panel.set(ylim=(0, 1.08 * max(smooth.max(), min(density.max(), 3 * smooth.max()))))
    return figure


@drawing
def traces(draws: Floats, names: Sequence[str], labels: Labels = UNLABELLED) -> "Figure":
    """`draws` is (chains, draws, parameters)."""
    figure, axes = panels("Traces of the kept draws, one colour for each chain", len(names))
    shown = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / 500))
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        panel.plot(shown, draws[:, shown, i].T, linewidth=0.5, alpha=0.75)
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(caption(name, labels), parse_math=True)
    return figure


@drawing
def responses(paths: Floats, shocks: Sequence[str], variables: Sequence[str], labels: Labels) -> "Figure":
    """`paths` is (draws, shocks, periods, variables). Several draws give a median and bands."""
    title = "Responses to one standard deviation" + (": median, 68% and 90% bands" if len(paths) > 1 else "")
    if len(shocks) > _MOST_SHOCKS:
        title, shocks = f"{title} (the first {_MOST_SHOCKS} shocks; irf.csv has all)", shocks[:_MOST_SHOCKS]
    named = any(long_name(name, labels, 24) for name in (*shocks, *variables))
    figure, axes = panels(title, len(shocks) * len(variables), len(shocks), left=0.8 + 0.3 * named, legend=named)
    bands = np.quantile(np.where(np.abs(paths) < 1e-14, 0.0, paths), [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    periods = np.arange(paths.shape[2])
    for panel, (i, k) in zip(axes, np.ndindex(len(variables), len(shocks)), strict=True):
        band = bands[:, k, :, i]
        panel.axhline(0, color=GREY, linewidth=0.6)
        for low, high in ((0, 4), (1, 3)) if len(paths) > 1 else ():
            panel.fill_between(periods, band[low], band[high], color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(periods, band[2], color=COLOURS[0])
        panel.locator_params(axis="x", integer=True)
        panel.set_title(f"{symbol(shocks[k], labels)} \u2192 {symbol(variables[i], labels)}", parse_math=True)
        panel.set_ylabel(long_name(variables[i], labels, 22, 2) * (k == 0), parse_math=True)
        panel.set_xlabel(long_name(shocks[k], labels, 28, 2) * (i == len(variables) - 1), parse_math=True)
    return figure


@drawing
def effective_sizes(sizes: Floats, periods: Sequence[str], particles: int) -> "Figure":
    figure, (panel,) = panels(f"Effective sample size of {particles:,} particles, before resampling", 1)
    panel.plot(sizes, color=COLOURS[0])
    date_axis(panel, periods)
    panel.set_ylim(0, None)
    return figure


@drawing
def comparison(summaries: Mapping[int, pd.DataFrame]) -> "Figure":
    """Each parameter's mean and 90% interval, from summaries by cell number and indexed by parameter."""
    names = list(dict.fromkeys(name for summary in summaries.values() for name in summary.index))
    figure, axes = panels("Estimates and 90% intervals, by cell number", len(names))
    for panel, name in zip(axes, names, strict=True):
        rows = pd.DataFrame({n: summary.loc[name] for n, summary in summaries.items() if name in summary.index}).T
        colours = [COLOURS[(number - 1) % len(COLOURS)] for number in rows.index]
        panel.vlines(rows.index, rows["q05"], rows["q95"], colors=colours, linewidth=2, alpha=0.7)
        panel.scatter(rows.index, rows["mean"], c=colours, s=22 if len(summaries) < 20 else 4, zorder=3)
        panel.set(title=name, xlim=(min(summaries) - 0.6, max(summaries) + 0.6))
        panel.locator_params(axis="x", integer=True, nbins=8)
    return figure
