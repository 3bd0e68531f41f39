"""Parsing one statement with the grammar, into expressions and plain tuples."""

from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from raydsge import limits
from raydsge.matlab.script import Statement
from raydsge.modfile.expressions import Call, Expression, Number, Symbol
from raydsge.modfile.source import Source

_RULES = ["declaration", "assignment", "model_line", "shock_line", "estimated_line"]
_START: ContextVar[int] = ContextVar("the offset of the statement that is being parsed")


def _symbol(token: Token) -> Symbol:
    return Symbol(str(token), _START.get() + (token.start_pos or 0))


@v_args(inline=True)
class _Builder(Transformer):
    """Builds expressions while parsing. Other rules stay Lark trees, with their names as symbols."""

    NAME = FIELD = staticmethod(_symbol)

    def number(self, token: Token) -> Number:
        return Number(float(token.lower().replace("d", "e")))

    def symbol(self, name: Symbol) -> Symbol:
        return name

    def call(self, name: Symbol, *arguments: Expression) -> Call:
        return Call(name.name, arguments, name.offset)

    def expectation(self, token: Token, *arguments: Expression) -> Call:
        return Call("expectation", arguments, _symbol(token).offset)

    def unary(self, sign: Token, operand: Expression) -> Expression:
        return Call("-", (operand,)) if sign == "-" else operand

    def binary(self, left: Expression, operator: Token, right: Expression) -> Call:
        return Call(str(operator), (left, right))

    def sum(self, first: Expression, *rest: Any) -> Call:
        return Call("+", (first, *map(self.unary, rest[::2], rest[1::2])))

    def option(self, name: Symbol, value: Symbol | Token | None) -> tuple[str, str]:
        text = value.name if isinstance(value, Symbol) else (value or "").strip("'\"")
        return name.name.lower(), text

    def options(self, *options: tuple[str, str]) -> dict[str, str]:
        return dict(options)

    tags = options


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=_RULES, transformer=_Builder())


def parse(source: Source, statement: Statement, rule: str) -> Any:
    """The statement's tree under the grammar's `rule`. Offsets in it refer to the whole file."""
    start, end = statement.offset, statement.offset + len(statement.text)
    if len(statement.text) - statement.text.count(" ") > limits.STATEMENT_LENGTH:
        raise source.error(start, f"the limit for a statement is {limits.STATEMENT_LENGTH:,} characters. Split it.")
    _START.set(start)
    try:
        return _parser().parse(statement.text, start=rule)
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedToken) and error.token.type == "$END":
            message = "the statement ends too early. Look for a missing ')' or operand."
            raise source.error(end, f"syntax error: {message}") from None
        offset = start + (error.pos_in_stream or 0)
        raise source.error(offset, f"syntax error: {_diagnose(source, start, offset)}") from None


def _diagnose(source: Source, start: int, offset: int) -> str:
    found = source.text[offset]
    if found == "^":
        return "a^b^c is ambiguous. Write (a^b)^c or a^(b^c)."
    if found == "@":
        return "unexpected '@'. A directive such as @#if needs a line of its own."
    line_start = source.text.rfind("\n", 0, offset) + 1
    if line_start > start and not source.text[line_start:offset].strip():
        return "unexpected text. Is a ';' missing at the end of the statement before?"
    return f"unexpected {found!r}. Look for a missing or doubled operator, parenthesis or ';'."
