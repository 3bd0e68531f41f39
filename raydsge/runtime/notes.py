"""Sorting what a run's inputs give rise to, so that each thing is said once and in the right place.

Notes travel as Python warnings. One that is raised while a cell is opened or checked belongs to that cell: a
`RoutineNote` goes to the report alone, and any other is a warning that bears on the result. All else is said at once.
"""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

from raydsge.errors import MachineNote, RoutineNote

T = TypeVar("T")


class Heard(NamedTuple):
    notes: list[str]
    warnings: list[str]


class Notes:
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say
        self._cell: int | None = None
        self._known: set[str] = set()
        self.of_cell: dict[int, Heard] = defaultdict(lambda: Heard([], []))  # by its place in the grid

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Every cell gets its own notes, even under PYTHONWARNINGS=ignore, which Ray's cluster launcher sets."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = self._hear
            yield

    def each(self, cells: Iterable[T]) -> Iterator[T]:
        """The cells, each of which owns the notes that are raised in its turn."""
        try:
            for self._cell, cell in enumerate(cells):
                yield cell
        finally:
            self._cell = None

    def all(self) -> Heard:
        """Those of every cell, each once."""
        cells = self.of_cell.values()
        return Heard(*(list(dict.fromkeys(text for heard in cells for text in heard[part])) for part in (0, 1)))

    def _hear(self, message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        text = str(message)
        if self._cell is not None and issubclass(category, UserWarning) and not issubclass(category, MachineNote):
            notes, doubts = self.of_cell[self._cell]
            if text not in (kept := notes if issubclass(category, RoutineNote) else doubts):
                kept.append(text)
        elif text not in self._known:
            self._say(text)
        self._known.add(text)
