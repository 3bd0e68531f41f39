"""All that a model is read from, and the places in it."""

import re
from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from raydsge import limits
from raydsge.errors import UserError

Date = tuple[str, int]  # a frequency, and the number of such periods since the start of the year 0


class NeedsFile(Exception):
    """The source must be read again, with the named file among its `files`."""

    later = False  # whether only a statement after the first stoch_simul asks for it


class NeedsStart(Exception):
    """The source must be read again with its `data_start`. The arguments are the data's file, sheet and cells."""


@dataclass(frozen=True)
class Source:
    """A file's name, and its text with the macros expanded. A place in it is an offset into the text."""

    name: str
    text: str
    origins: tuple[tuple[str, int], ...] = ()  # each line's file and number, if macros have moved it
    scripts: frozenset[str] = frozenset()  # the names of the .m files beside it
    files: tuple[tuple[str, bytes | None], ...] = ()  # those beside it that it asks for; None if absent
    in_logs: bool = False  # whether each variable stands for its logarithm
    estimating: bool = False  # whether the state at `estimation` is meant, or that at the first stoch_simul
    later_files: tuple[tuple[str, bytes | None], ...] = ()  # those that it asks for only between the two
    data_start: Date | Literal["undated", "unread"] | None = None  # of the file that its `data` command names

    @cached_property
    def _breaks(self) -> list[int]:
        return [match.start() for match in re.finditer("\n", self.text)]

    def origin(self, offset: int) -> tuple[str, int]:
        line = bisect_left(self._breaks, offset)
        return self.origins[min(line, len(self.origins) - 1)] if self.origins else (self.name, line + 1)

    def place(self, offset: int) -> str:
        return "{}, line {}".format(*self.origin(offset))

    def error(self, offset: int, message: str) -> UserError:
        """An error that shows the line, with a mark under the offending character."""
        start = max(self.text.rfind("\n", 0, offset) + 1, offset - 70)
        shown = self.text[start : offset + 30].split("\n")[0].replace("\t", " ")
        return UserError(f"{self.place(offset)}: {message}\n    {shown}\n    {' ' * (offset - start)}^")

    def beside(self, name: str) -> bytes | None:
        files = dict(self.files + self.later_files)
        if name not in files and len(self.later_files) >= limits.INCLUDES:
            return None
        if name not in files:
            raise NeedsFile(name)
        return files[name]
