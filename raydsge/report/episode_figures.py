"""Shock decompositions, as stacked bars."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from raydsge.report.canvas import date_axis, drawing, legend, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Neighbours differ in lightness as well as in hue. Past twelve they repeat, with hatching.
_COLOURS = [
    "#332288", "#88ccee", "#117733", "#eecc66", "#882255", "#ee99aa", "#ee7733", "#0077bb", "#99dd88", "#cc3311",
    "#663300", "#bb66dd",
]  # fmt: skip
_GREYS = {"initial": "#cccccc", "interaction": "#666666"}


def _style(number: int, label: str) -> dict[str, Any]:
    colour, hatch = _GREYS.get(label, _COLOURS[number % 12]), "///" if number >= 12 and label not in _GREYS else None
    return {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0, "label": label}


def _stack(panel: Any, table: pd.DataFrame) -> None:
    """One polygon for each component and sign: hundreds of separate bars are slow to draw."""
    values, x = table.to_numpy(), np.arange(len(table))
    half = 0.42 if len(table) < 80 else 0.5
    edges = np.stack([x - half, x - half, x + half, x + half], axis=1).ravel()
    for part in (values.clip(min=0), values.clip(max=0)):
        tops = np.cumsum(part, axis=1)
        for k, label in enumerate(table.columns):
            low, high = tops[:, k] - part[:, k], tops[:, k]
            panel.fill_between(
                edges, np.repeat(low, 4), np.stack([low, high, high, low], axis=1).ravel(), **_style(k, label)
            )
    panel.axhline(0, color="black", linewidth=0.5)


@drawing
def stacked(tables: Mapping[str, pd.DataFrame], title: str, line: bool = True) -> "Figure":
    """A panel for each table, which has a row for each date and a column for each component."""
    figure, axes = panels(title, len(tables), size=(max(12.6 / len(tables), 4.2), 3.8), legend=True)
    for panel, (name, table) in zip(axes, tables.items(), strict=True):
        _stack(panel, table)
        if line:
            panel.plot(
                table.to_numpy().sum(axis=1), color="black", linewidth=1.3, marker="." if len(table) == 1 else ""
            )
        date_axis(panel, list(map(str, table.index)), max(12 // len(tables), 4))
        panel.set_title(name)
    legend(figure, axes[0])
    return figure
