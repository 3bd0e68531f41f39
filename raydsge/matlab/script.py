"""Cutting a script into statements, and nesting them by their control flow."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from raydsge import limits

#: A quote that follows an operand is a transpose.
STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT = re.compile(rf"(?P<kept>{STRING}|\$[^$\n]*+\$)|//[^\n]*|%[^\n]*|\.\.\.[^\n]*\n?|/\*.*?(?:\*/|\Z)", re.DOTALL)
_BLOCK = re.compile(r"^[ \t]*+%\{[ \t]*+$.*?(?:^[ \t]*+%\}[ \t]*+$|\Z)", re.DOTALL | re.MULTILINE)
_MARK = re.compile(rf"{STRING}|[-+*/^][ \t]*\n|[()\[\]{{}},;\n]")
_WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_START = re.compile(r"[^\s,;]")
_ALONE = re.compile(r"(?:else|try|otherwise)\b")
_OPENS = ("if", "for", "parfor", "while", "switch", "try", "function")
_CONTINUES = ("elseif", "else", "case", "otherwise", "catch")
_CLOSES = re.compile(r"end(if|for|while|switch|function|_try_catch)?")


class Unknown(Exception):
    """Why there is no value. It also stands in for the value, and passes to all that is computed from it.

    A `mistake` is one that MATLAB would not get past either.
    """

    def __init__(self, reason: str, offset: int | None = None, mistake: bool = False) -> None:
        super().__init__(reason)
        self.reason, self.offset, self.mistake = reason, offset, mistake


class ScriptError(Exception):
    """The script cannot go on. The arguments are the offset and the message."""


@dataclass(frozen=True)
class Statement:
    """A statement's text without its terminator, with comments blanked."""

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
    def rest(self) -> str:
        return self.text[len(self.word) :].strip()


@dataclass
class Compound:
    """An `if`, a loop or the like: each branch's heading, with its body."""

    branches: list[tuple[Statement, list["Statement | Compound"]]] = field(default_factory=list)


Node = Statement | Compound


def blank_comments(text: str) -> str:
    """The text with spaces for its comments and continuation marks. An open comment leaves its `/*`."""

    def blank(match: re.Match[str]) -> str:
        found = match.group()
        is_open = found.startswith("/*") and not found[2:].endswith("*/")
        return match["kept"] or ("/*" if is_open else "").ljust(len(found))

    return _COMMENT.sub(blank, text)


def blank_script_comments(text: str) -> str:
    """A .m file also has blocks between the lines %{ and %}, which a .mod file does not."""
    return blank_comments(_BLOCK.sub(lambda match: re.sub(".", " ", match.group()), text))


def next_start(text: str, position: int) -> int | None:
    match = _START.search(text, position)
    return match and match.start()


def statement_at(text: str, start: int) -> Statement:
    """It ends at a comma, a semicolon or a line break outside brackets."""
    if alone := _ALONE.match(text, start):
        return Statement(alone.group(), start)
    depth = 0
    for match in _MARK.finditer(text, start):
        mark = match.group()
        depth += (mark in ("(", "[", "{")) - (mark in (")", "]", "}"))
        if depth <= 0 and mark in (",", ";", "\n"):
            return Statement(text[start : match.start()].rstrip(), start)
    return Statement(text[start:].rstrip(), start)


def statements(text: str, start: int = 0) -> Iterator[Statement]:
    while (found := next_start(text, start)) is not None:
        statement = statement_at(text, found)
        start = found + len(statement.text)
        yield statement


def require_few(count: int, offset: int) -> None:
    if count >= limits.STATEMENTS:
        raise ScriptError(offset, f"the limit is {limits.STATEMENTS:,} statements. Use a shorter file.")


def nest(flat: Iterable[Statement]) -> list[Node]:
    """An `end` that closes nothing stays a statement. The end of the text closes whatever is open."""
    top: list[Node] = []
    opened: list[Compound] = []
    for count, statement in enumerate(flat):
        require_few(count, statement.offset)
        word = statement.word if type(statement) is Statement else ""
        body = opened[-1].branches[-1][1] if opened else top
        if word in _OPENS:
            if len(opened) >= limits.NESTING:
                raise ScriptError(statement.offset, f"more than {limits.NESTING} blocks are open. Add their 'end'.")
            opened.append(Compound([(statement, [])]))
            body.append(opened[-1])
        elif opened and word in _CONTINUES:
            opened[-1].branches.append((statement, []))
        elif opened and word and _CLOSES.fullmatch(statement.text):
            opened.pop()
        else:
            body.append(statement)
    return top


def leaves(nodes: Iterable[Node]) -> Iterator[Statement]:
    """Every statement and heading, in order."""
    for node in nodes:
        if isinstance(node, Statement):
            yield node
        else:
            for heading, body in node.branches:
                yield heading
                yield from leaves(body)
