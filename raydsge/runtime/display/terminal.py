"""What the terminal shows: progress while the run is live, and its results at the end."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import pandas as pd
from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from raydsge.report.cells import CellRecord, overview, posteriors
from raydsge.report.page import side_by_side
from raydsge.report.tables import show
from raydsge.runtime.display.progress import CellProgress
from raydsge.runtime.storage.folder import RunFolder

_LINE_SECONDS = 10.0  # between plain lines, at first
_MOST_ROWS = 8  # of working cells
_MOST_LISTED = 40  # cells in the closing table
_MOST_PRINTED = 4  # cells whose own tables are printed


class Display:
    """Users' text is always wrapped in `Text`, so Rich never reads it as markup."""

    def __init__(self) -> None:
        self.console = Console(highlight=False)
        if not self.console.is_terminal:
            self.console.width = 200
        self._started = self._last_line = time.monotonic()
        self._live: Live | None = None

    def say(self, text: str, style: str = "") -> None:
        printable = "".join(c if c.isprintable() or c == "\n" else "?" for c in text)
        self.console.print(Text(printable, style), soft_wrap=True)

    @contextmanager
    def live(self) -> Iterator[None]:
        self._started = self._last_line = time.monotonic()
        if not self.console.is_interactive:
            yield
            return
        with Live(console=self.console, transient=True, auto_refresh=False) as self._live:
            yield
        self._live = None

    def update(self, cells: Sequence[CellProgress], cores: int) -> None:
        now, left = time.monotonic(), sum(cell.seconds_left for cell in cells)
        spent = sum(cell.spent for cell in cells)
        share = spent / max(spent + left, 1e-9)
        outlook = f"about {_clock(left / cores)} left" if cores else "waiting for nodes"
        status = (
            f"{share:.0%}, {sum(cell.ended for cell in cells)} of {len(cells)} cells, "
            f"{_clock(now - self._started)} gone, {outlook}"
        )
        working = [cell for cell in cells if cell.working][:_MOST_ROWS]
        if self._live is not None:
            rows = Table.grid(padding=(0, 2))
            for cell in working:
                bar = ProgressBar(1.0, cell.stage_share, width=16)
                rows.add_row(bar, Text(cell.stage), Text(cell.label, "dim", no_wrap=True, overflow="ellipsis"))
            whole = Table.grid(padding=(0, 2))
            whole.add_row(ProgressBar(1.0, share, width=16), Text(status, "bold"))
            self._live.update(Group(rows, whole), refresh=True)
        elif now - self._last_line >= min(max(_LINE_SECONDS, (now - self._started) / 20), 120):
            self._last_line = now
            stages = ", ".join(dict.fromkeys(cell.stage for cell in working))
            self.say(f"Progress: {status}" + (f" ({stages})" if stages else ""))

    def closing(self, folder: RunFolder) -> None:
        cells, axes = folder.ended(), folder.run.axes
        self.say("")
        for cell in cells[:_MOST_LISTED]:
            for note in cell.notes if len(cells) <= _MOST_PRINTED else ():
                self.say(f"Cell {cell.number}: {note}", "dim")
            for warning in cell.warnings:
                self.say(f"Cell {cell.number}: {warning}", "yellow")
        table = overview(cells[:_MOST_LISTED], axes).drop(columns=["cell", "log_evidence_error"], errors="ignore")
        self._table("Cells", table.rename_axis("cell"))
        if len(cells) > _MOST_LISTED:
            doubtful = sum(bool(cell.warnings) for cell in cells)
            self.say(f"The report lists all {len(cells)} cells, of which {doubtful} have warnings.")
        if len(cells) <= _MOST_PRINTED:
            self._details(folder, cells)

    def _details(self, folder: RunFolder, cells: Sequence[CellRecord]) -> None:
        summaries = posteriors(folder.root, cells)
        if len(summaries) > 1:
            kinds = {f"cell {cell.number}": cell.headline.get("likelihood", "") for cell in cells}
            names = {name: f"{name}\n{kind}".strip() for name, kind in kinds.items()}
            self._table("Posterior means [5%, 95%]", side_by_side(summaries).rename(columns=names))
            return
        for cell in cells:
            for title, file in cell.tables.items():
                self._table(f"{title} (cell {cell.number})", cell.table(folder.root, file))

    def _table(self, title: str, frame: pd.DataFrame) -> None:
        """Columns that do not fit the terminal continue below, so that no number is cut."""
        columns = [[str(frame.index.name), *map(str, frame.index)]]
        columns += [[name, *(show(value, name) for value in frame[name].tolist())] for name in frame.columns]
        widths = [3 + max(len(line) for text in column for line in text.split("\n")) for column in columns]
        parts = [[0]]
        for i in range(1, len(columns)):
            if len(parts[-1]) > 1 and sum(widths[j] for j in parts[-1]) + widths[i] > self.console.width + 3:
                parts.append([0])
            parts[-1].append(i)
        self.say(f"\n{title}", "bold")
        for part in parts:
            table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
            for i in part:
                table.add_column(Text(columns[i][0]), justify="right" if i else "left", overflow="fold")
            for row in zip(*(columns[i][1:] for i in part), strict=True):
                table.add_row(*map(Text, row))
            self.console.print(table, *([""] if part is not parts[-1] else []))


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
