"""A .mod file's text, cut into statements that remember where they stood."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from raydsge.errors import UserError

_QUOTED = r"""'[^'\n]*'|"[^"\n]*"|\$[^$\n]*\$"""
_COMMENT = re.compile(rf"(?P<quoted>{_QUOTED})|//[^\n]*|%[^\n]*|/\*.*?\*/|(?P<open>/\*)", re.DOTALL)
_TERMINATOR = re.compile(rf"{_QUOTED}|(?P<end>;)")
_WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)


@dataclass(frozen=True)
class Source:
    """A file's name and text. A place in it is an offset into the text."""

    name: str
    text: str

    def line(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1

    def place(self, offset: int) -> str:
        return f"{self.name}, line {self.line(offset)}"

    def error(self, offset: int, message: str) -> UserError:
        """An error that shows the line, with a mark under the offending character."""
        start = max(self.text.rfind("\n", 0, offset) + 1, offset - 70)
        shown = self.text[start : offset + 30].split("\n")[0].replace("\t", " ")
        return UserError(f"{self.place(offset)}: {message}\n    {shown}\n    {' ' * (offset - start)}^")


@dataclass(frozen=True)
class Statement:
    """The text before a semicolon, with comments blanked."""

    text: str
    offset: int

    @property
    def word(self) -> str:
        """The leading name, as written."""
        match = _WORD.match(self.text)
        return match.group() if match else ""

    @property
    def keyword(self) -> str:
        return self.word.lower()

    @property
    def is_assignment(self) -> bool:
        return bool(self.word) and self.text[len(self.word) :].lstrip().startswith("=")


def statements(source: Source) -> Iterator[Statement]:
    """The file's statements in order. Text after the last semicolon is an error when it is reached."""
    text = _blank_comments(source)
    start = 0
    for match in _TERMINATOR.finditer(text):
        if match["end"]:
            piece = text[start : match.start()].lstrip()
            if piece:
                yield Statement(piece.rstrip(), match.start() - len(piece))
            start = match.end()
    if text[start:].strip():
        raise source.error(len(text.rstrip()), "the last statement does not end. Add a ';'.")


def _blank_comments(source: Source) -> str:
    def blank(match: re.Match[str]) -> str:
        if match["open"]:
            raise source.error(match.start(), "this comment is never closed. Add '*/'.")
        return match["quoted"] or " " * len(match.group())

    return _COMMENT.sub(blank, source.text)
