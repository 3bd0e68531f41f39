"""`report.html`: one page with no outside references, built from what the run's folder holds."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2
import pandas as pd

from raydsge.report import figures
from raydsge.report.cells import CellRecord, overview, posteriors, read_table
from raydsge.report.tables import show
from raydsge.version import __version__

# Beyond these counts a page is too heavy to open, and a table too wide to read.
MOST_DETAILED = 24
_MOST_COLUMNS = 8


def render(
    root: Path, title: str, cells: Sequence[CellRecord], axes: Sequence[str], pooled: Mapping[str, bytes]
) -> bytes:
    """`pooled` holds the files that stand beside `cells.csv`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(show=show, png=_data_address)
    summaries = posteriors(root, cells)
    drawn = {path: png for path, png in pooled.items() if path.endswith(".png")}
    page = environment.get_template("report.html.jinja").render(
        title=title,
        version=__version__,
        root=root,
        cells=cells,
        axes=axes,
        overview=overview(cells, axes).drop(columns="cell"),
        side_by_side=side_by_side(summaries) if 1 < len(summaries) <= _MOST_COLUMNS else None,
        comparison=figures.comparison(summaries).png() if len(summaries) > 1 and not drawn else None,
        drawn=drawn,
        replication=read_table(root / "replication.csv") if "replication.csv" in pooled else None,
        most_detailed=MOST_DETAILED,
    )
    return page.encode(errors="replace")


def side_by_side(summaries: dict[int, pd.DataFrame]) -> pd.DataFrame:
    """Each parameter's mean and 90% interval, with a column for each cell."""
    columns = {
        f"cell {number}": summary.apply(
            lambda row: "{mean:.3g} [{q05:.3g}, {q95:.3g}]".format(**row).removesuffix(" [nan, nan]"), axis=1
        )
        for number, summary in summaries.items()
    }
    return pd.concat(columns, axis=1, sort=False)


def _data_address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
