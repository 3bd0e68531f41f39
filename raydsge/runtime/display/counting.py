"""Signs of life while a large grid is prepared, before the display of its progress begins."""

import time
from collections.abc import Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")

_FIRST_SECONDS, _LATER_SECONDS = 2.0, 10.0


def counted(cells: Sequence[T], doing: str) -> Iterator[T]:
    """The cells, with a line now and then if going through them takes long."""
    due = time.monotonic() + _FIRST_SECONDS
    for done, cell in enumerate(cells):
        if done > 1 and time.monotonic() >= due:  # The first cell may have had to compile.
            print(f"{doing}: {done:,} of {len(cells):,} cells.", flush=True)
            due = time.monotonic() + _LATER_SECONDS
        yield cell
