"""The figures of a model's solution and its posterior."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raydsge.numerics.jit import Floats
from raydsge.report.canvas import COLOURS, GREY, date_axis, panels, png, shade_density

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def densities(draws: Floats, names: Sequence[str], priors: Sequence[Any]) -> bytes:
    """`draws` is (chains, draws, parameters), and `priors` are SciPy distributions."""
    return marginals(dict(zip(names, zip(draws.reshape(-1, len(names)).T, priors, strict=True), strict=True)))


@png
def marginals(parameters: Mapping[str, tuple[Floats, Any]]) -> "Figure":
    """Each parameter's draws and prior."""
    figure, axes = panels("Priors (dashed) and posteriors (shaded)", len(parameters))
    for panel, (name, (values, prior)) in zip(axes, parameters.items(), strict=True):
        edges, smooth = shade_density(panel, values, prior.support())
        width = edges[-1] - edges[0]
        wide = np.clip(prior.ppf([0.02, 0.98]), edges[0] - 2 * width, edges[-1] + 2 * width)
        grid = np.linspace(min(wide[0], edges[0]), max(wide[1], edges[-1]), 300)[1:-1]
        density = prior.pdf(grid)
        panel.plot(grid, density, "--", color=GREY)
        panel.set(title=name, ylim=(0, 1.08 * max(smooth.max(), min(density.max(), 3 * smooth.max()))))
    return figure


@png
def traces(draws: Floats, names: Sequence[str]) -> "Figure":
    """`draws` is (chains, draws, parameters)."""
    figure, axes = panels("Traces of the kept draws, one colour for each chain", len(names))
    shown = np.arange(0, draws.shape[1], math.ceil(draws.shape[1] / 500))
    for i, (panel, name) in enumerate(zip(axes, names, strict=True)):
        panel.plot(shown, draws[:, shown, i].T, linewidth=0.5, alpha=0.75)
        panel.locator_params(axis="x", nbins=3)
        panel.set_title(name)
    return figure


@png
def responses(paths: Floats, shocks: Sequence[str], variables: Sequence[str]) -> "Figure":
    """`paths` is (draws, shocks, periods, variables). Several draws give a median and bands."""
    title = "Responses to one standard deviation" + (": median, 68% and 90% bands" if len(paths) > 1 else "")
    figure, axes = panels(title, len(shocks) * len(variables), len(shocks), left=0.8)
    bands = np.quantile(np.where(np.abs(paths) < 1e-14, 0.0, paths), [0.05, 0.16, 0.5, 0.84, 0.95], axis=0)
    periods = np.arange(paths.shape[2])
    for panel, (i, k) in zip(axes, np.ndindex(len(variables), len(shocks)), strict=True):
        band = bands[:, k, :, i]
        panel.axhline(0, color=GREY, linewidth=0.6)
        for low, high in ((0, 4), (1, 3)) if len(paths) > 1 else ():
            panel.fill_between(periods, band[low], band[high], color=COLOURS[0], alpha=0.2, linewidth=0)
        panel.plot(periods, band[2], color=COLOURS[0])
        panel.locator_params(axis="x", integer=True)
        panel.set_title(f"{shocks[k]} \u2192 {variables[i]}")
    return figure


@png
def effective_sizes(sizes: Floats, periods: Sequence[str], particles: int) -> "Figure":
    figure, (panel,) = panels(f"Effective sample size of {particles:,} particles, before resampling", 1)
    panel.plot(sizes, color=COLOURS[0])
    date_axis(panel, periods)
    panel.set_ylim(0, None)
    return figure


@png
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
