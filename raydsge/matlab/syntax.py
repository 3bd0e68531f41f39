"""From the text of a MATLAB expression to a tree of tuples, each led by its kind.

This is written by hand because spaces separate a matrix's elements, but only where no operator claims them.
"""

import re
from functools import lru_cache
from typing import Any, NamedTuple

from raydsge.matlab.script import STRING, Unknown

Tree = tuple[Any, ...]

_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]*+)(?:(?P<number>(?:\d++(?:\.(?![*/^'])\d*+)?|\.\d++)(?:[eEdD][+-]?\d+)?)
    |(?P<name>[A-Za-z_]\w*)|(?P<text>{STRING})|(?P<mark>\.[*/^']|[=~!<>]=|&&|\|\||[\s\S]|\Z))""",
    re.VERBOSE | re.ASCII,
)
_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / \\ .* ./")
_BINDING = {mark: level for level, marks in enumerate(_LEVELS) for mark in marks.split()}
_SIGNS = ("-", "+", "~", "!")
_EQUALS = re.compile(rf"{STRING}|[=~!<>]=|[()\[\]{{}}=]")


class _Token(NamedTuple):
    kind: str
    text: str
    spaced: bool


def split_assignment(text: str) -> tuple[str, str]:
    """The text before and after the `=`. Without one, the first is empty."""
    depth = 0
    for match in _EQUALS.finditer(text):
        mark = match.group()
        depth += (mark in ("(", "[", "{")) - (mark in (")", "]", "}"))
        if mark == "=" and depth == 0:
            return text[: match.start()].strip(), text[match.end() :].strip()
    return "", text


@lru_cache(maxsize=1024)
def parse(text: str) -> Tree:
    parser = _Parser(text)
    tree = parser.expression(0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = (_Token(m.lastgroup or "", m[m.lastgroup or 0], bool(m["space"])) for m in _TOKEN.finditer(text))
        self.token = self.following = _Token("mark", "", False)
        self.in_matrix = False
        self.take()
        self.take()

    def take(self) -> _Token:
        taken, self.token, self.following = self.token, self.following, next(self.tokens, _Token("mark", "", False))
        return taken

    def expect(self, mark: str) -> None:
        if (found := self.take().text) != mark:
            raise Unknown(f"{found[:20]!r} is unexpected here" if found else "the expression ends too early")

    def expression(self, level: int) -> Tree:
        left = self.signed()
        while _BINDING.get(mark := self.token.text, -1) >= level:
            if self.in_matrix and mark in "+-" and self.token.spaced and not self.following.spaced:
                break
            self.take()
            right = self.expression(_BINDING[mark] + 1)
            if mark != ":":
                left = ("binary", mark, left, right)
            elif self.token.text == ":":
                self.take()
                left = ("range", left, right, self.expression(_BINDING[mark] + 1))
            else:
                left = ("range", left, ("number", 1.0), right)
        return left

    def signed(self, in_exponent: bool = False) -> Tree:
        if self.token.text in _SIGNS:
            return ("unary", self.take().text, self.signed(in_exponent))
        tree = self.indexed()
        while not in_exponent and self.token.text in ("^", ".^", "'", ".'"):
            mark = self.take().text
            tree = ("unary", "'", tree) if "'" in mark else ("binary", mark, tree, self.signed(True))
        return tree

    def indexed(self) -> Tree:
        tree = self.atom()
        while self.token.text in ("(", "{", ".") and not (self.in_matrix and self.token.spaced):
            mark = self.take().text
            if mark == ".":
                tree = ("field", tree, ("text", self.take().text) if self.token.kind == "name" else self.atom())
            else:
                tree = ("index" if mark == "(" else "content", tree, self.rows(mark)[0])
        return tree

    def atom(self) -> Tree:
        while self.token.text == "\n":
            self.take()
        if self.token.text == "@" and self.following.text == "(":
            self.take()
            names = [argument[1] for argument in self.rows(self.take().text)[0]]
            return ("function", names, self.expression(0))
        if self.token.kind == "mark" and self.token.text not in ("(", "[", "{", ":"):
            self.expect("an operand")
        kind, text, _ = self.take()
        if kind == "number":
            return (kind, float(text.lower().replace("d", "e")))
        if kind != "mark":
            return (kind, text if kind == "name" else text[1:-1].replace("''", "'"))
        if text == ":":
            return ("all",)
        rows = self.rows(text)
        if text == "(" and len(rows[0]) != 1:
            raise Unknown("these parentheses hold no single value")
        return rows[0][0] if text == "(" else ("matrix" if text == "[" else "cells", rows)

    def rows(self, opening: str) -> list[list[Tree]]:
        closing, outer = {"(": ")", "[": "]", "{": "}"}[opening], self.in_matrix
        self.in_matrix = opening != "("
        rows: list[list[Tree]] = [[]]
        while self.token.text != closing:
            if self.token.text in (";", "\n") and self.in_matrix:
                rows.append([])
                self.take()
            elif self.token.text in (",", "\n"):
                self.take()
            else:
                rows[-1].append(self.expression(0))
                if not self.in_matrix and self.token.text not in (",", "\n", closing):
                    self.expect(closing)
        self.take()
        self.in_matrix = outer
        return rows
