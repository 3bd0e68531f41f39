"""Running statements. One that cannot be evaluated is skipped, and whatever it could change becomes Unknown."""

import re
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from raydsge import limits
from raydsge.matlab.evaluator import Calculator, guarded
from raydsge.matlab.files import read_mat, read_matrix
from raydsge.matlab.functions import is_true, matrix, scalar, text
from raydsge.matlab.script import Compound, Node, ScriptError, Statement, Unknown, leaves, nest, statements
from raydsge.matlab.syntax import parse, split_assignment

# These print, draw or keep house, and change no value.
_HARMLESS = re.compile(
    "disp|display|f?printf|sprintf|warning|format|clc|close|clear|clearvars|tic|toc|pause|beep|more|diary|echo|who|"
    "whos|global|save|fopen|fclose|mkdir|delete|(add|rm)path|pkg|rng|randn?|assert|print|saveas|savefig|drawnow|"
    "figure|clf|subplot|plot3?|plotyy|semilog[xy]|loglog|barh?|hist|histogram|scatter|surf|mesh|contourf?|stairs|stem|"
    "area|fill|patch|line|text|title|sgtitle|suptitle|[xyz](label|lim|line|ticks|ticklabels)|legend|axis|grid|hold|box|"
    "set|orient|colormap|colorbar|(csv|dlm|xls)write|write(table|matrix)|dyntable|dyn_latex_table|skipline|"
    "else|elseif|if|while|switch|case|otherwise|try|catch|function|break|continue|error"
)
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_LOOP = re.compile(r"(?:par)?for\b\s*(\()?\s*(\w+)\s*=(.*)(?(1)\))", re.DOTALL)
_HEADINGS = ("if", "elseif", "for", "parfor", "while", "case")
_DEEPEST_EVAL = 3


class ScriptEnd(Exception):
    """Ends the script."""


class _Jump(Exception):
    """A `break` or a `continue`."""


def assigned_names(statement: Statement) -> list[str]:
    """The names that a statement sets, in whole or in part."""
    if loop := _LOOP.match(statement.text):
        return [loop[2]]
    target = split_assignment(statement.text)[0] if statement.word or statement.text.startswith("[") else ""
    return _NAME.findall(target)[: None if target.startswith("[") else 1]


def _is_readable(heading: Statement) -> bool:
    try:
        with guarded(heading.offset):
            return bool(parse(loop[3] if (loop := _LOOP.fullmatch(heading.text)) else heading.rest))
    except Unknown:
        return False


class Machine(Calculator):
    def __init__(self) -> None:
        super().__init__()
        self.skipped: dict[int, Statement] = {}  # by offset
        self._loops = self._evals = self._looped = 0

    def run(self, nodes: Iterable[Node]) -> None:
        for node in nodes:
            steps = self.steps
            try:
                if isinstance(node, Compound):
                    self._compound(node)
                else:
                    self.execute(node)
                    self._looped += self.steps - steps + 1 if self._loops or self._evals else 0
            except Unknown as unknown:
                self.skip(node, unknown)

    def skip(self, node: Node, why: Unknown) -> None:
        for statement in leaves([node]):
            self.skipped[statement.offset] = statement
            self.doubt(statement, why)

    def doubt(self, statement: Statement, why: Unknown) -> None:
        """Forget what the statement could have changed."""
        if statement.word in _HEADINGS and not _is_readable(statement):  # It may hold a statement, with no comma.
            self.doubt_all(why)
        elif names := assigned_names(statement):
            self.variables.update(dict.fromkeys(names, why))
        elif not _HARMLESS.fullmatch(statement.word) and statement.word and not self.holds(statement.word):
            self.doubt_all(why)

    def doubt_all(self, why: Unknown) -> None:
        self.variables, self.unseen = dict.fromkeys(self.variables, why), why

    def execute(self, statement: Statement) -> None:
        target, expression = split_assignment(statement.text)
        word = statement.word
        with guarded(statement.offset):
            if target:
                try:
                    with guarded(statement.offset):
                        value = self.value(parse(expression))
                except Unknown as unknown:
                    self.skipped[statement.offset], value = statement, unknown
                self.assign(parse(target), value)
            elif word in ("break", "continue") and self._loops:
                raise _Jump(word)
            elif word == "return":
                raise ScriptEnd
            elif word == "error":
                raise ScriptError(statement.offset, "the file stops itself here. Mend what it complains of.")
            elif word in ("end", "else", "elseif"):
                raise ScriptError(statement.offset, f"this '{word}' belongs to no block. Remove it.")
            elif word == "load":
                self._load_variables(statement)
            elif word == "eval":
                self._evaluate_text(text(self.value(parse(statement.rest))), statement.offset)
            else:  # At most it prints something.
                if self.holds(word) or not _HARMLESS.fullmatch(word):
                    self.value(parse(expression))
                self.skipped[statement.offset] = statement

    def contents(self, name: str) -> bytes | None:
        """The file that `load` asks for, if there is one."""
        return None

    def call(self, name: str, arguments: list[Any]) -> Any:
        if name == "exist" and arguments[1:] == ["var"]:
            return self.holds(text(arguments[0])) or self.unseen or False
        return self._load(text(arguments[0])) if name == "load" else super().call(name, arguments)

    def _load(self, name: str) -> Any:
        name = name.replace("\\", "/")
        name += "" if PurePosixPath(name).suffix else ".mat"
        if (raw := self.contents(name)) is None:
            raise Unknown(f"there is no {name} beside this file")
        self._looped += 1000 * bool(self._loops)
        self.charge(len(raw) // 8)
        try:
            return read_mat(raw) if name.endswith(".mat") else read_matrix(raw.decode("cp1252"))
        except Unknown as unknown:
            raise Unknown(f"{name} is not read, since {unknown.reason}") from None

    def _load_variables(self, statement: Statement) -> None:
        words = map(self.value, parse(statement.text)[2]) if statement.rest.startswith("(") else statement.rest.split()
        name, *wanted = (text(word).strip("'") for word in words if not text(word).startswith("-"))
        found = self._load(name)
        found = found if isinstance(found, dict) else {PurePosixPath(name).stem: found}
        if found.keys() & {"M_", "options_"} & set(wanted or found):
            raise Unknown(f"{name} replaces Dynare's own structures")
        self.variables.update({key: found[key] for key in wanted or found})

    def _evaluate_text(self, code: str, offset: int) -> None:
        """The text goes to this evaluator, like any other."""
        self._looped += len(code) // 10
        if self._evals >= _DEEPEST_EVAL or self._looped > limits.MATLAB_STEPS:
            raise Unknown("this eval goes too deep or too far")
        self._evals += 1
        try:
            self.run(nest(Statement(statement.text, offset) for statement in statements(code)))
        finally:
            self._evals -= 1

    def _compound(self, node: Compound) -> None:
        first, body = node.branches[0]
        if first.word in ("for", "parfor", "while"):
            return self._loop(first, body)
        if first.word not in ("if", "switch"):
            raise Unknown(f"'{first.word}' is not evaluated", first.offset)
        for heading, body in node.branches[first.word == "switch" :]:
            with guarded(heading.offset):
                chosen = heading.word in ("else", "otherwise") or self._applies(first, heading)
            if chosen:
                return self.run(body)

    def _applies(self, first: Statement, heading: Statement) -> bool:
        value = self.value(parse(heading.rest))
        if first.word == "if":
            return is_true(value)
        subject, cases = self.value(parse(first.rest)), value if isinstance(value, list) else [value]
        return text(subject) in map(text, cases) if isinstance(subject, str) else scalar(subject) in map(scalar, cases)

    def _loop(self, heading: Statement, body: list[Node]) -> None:
        self._loops += 1
        try:
            for _ in self._rounds(heading):
                self._looped += 1 + len(heading.text) // 10
                if self._looped > limits.MATLAB_STEPS:
                    raise Unknown(f"loops take more than {limits.MATLAB_STEPS:,} steps", heading.offset)
                try:
                    self.run(body)
                except _Jump as jump:
                    if jump.args[0] == "break":
                        break
            for statement in leaves(body):  # A jump under a condition that is not known.
                if statement.word in ("break", "continue") and statement.offset in self.skipped:
                    raise Unknown("it is not known where this loop ends", statement.offset)
        finally:
            self._loops -= 1

    def _rounds(self, heading: Statement) -> Iterator[None]:
        def evaluate(code: str, then: Any) -> Any:
            with guarded(heading.offset):
                return then(self.value(parse(code)))

        if heading.word == "while":
            while evaluate(heading.rest, is_true):
                yield
        elif loop := _LOOP.fullmatch(heading.text):
            for column in evaluate(loop[3], matrix).T:
                self.variables[loop[2]] = column[:, np.newaxis]
                yield
        else:
            raise Unknown("this loop cannot be read", heading.offset)
