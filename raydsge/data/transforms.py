"""Observables as formulas in a table's columns. A formula is parsed into a tree, and never run as Python."""

import operator
from functools import cache
from typing import Any, NamedTuple

import lark
import numpy as np
import pandas as pd

from raydsge.data.dates import parse_period
from raydsge.errors import UserError, suggest
from raydsge.numerics.hp import hp_cycle

_GRAMMAR = r"""
?sum: product | sum SIGN product -> binary
?product: signed | product TIMES signed -> binary
?signed: atom | atom POWER signed -> binary | SIGN signed -> unary
?atom: NUMBER | NAME | QUOTED | DATE | NAME "(" sum ("," sum)* ")" -> call | "(" sum ")"
SIGN: /[+-]/
TIMES: /[*\/]/
POWER: "^"
DATE.2: /\d{4}(Q[1-4]|M\d\d?)/i
NUMBER: /(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?/
NAME: /[^\W\d][\w.]*/
QUOTED: /`[^`]+`/
%ignore /\s+/
"""
_LONGEST = 1000  # characters, which also bounds the nesting
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
# How each function is written, and its least and most arguments.
_FUNCTIONS = {
    "log": ("log(x)", 1, 1),
    "exp": ("exp(x)", 1, 1),
    "diff": ("diff(x) or diff(x, periods)", 1, 2),
    "dlog": ("dlog(x) or dlog(x, periods)", 1, 2),
    "lag": ("lag(x) or lag(x, periods)", 1, 2),
    "ma": ("ma(x, periods)", 2, 2),
    "hp": ("hp(x) or hp(x, smoothing)", 1, 2),
    "demean": ("demean(x)", 1, 1),
    "detrend": ("detrend(x)", 1, 1),
    "splice": ("splice(x, 2009Q1, y)", 3, _LONGEST),
    "fill": ("fill(x, y)", 2, _LONGEST),
    "link": ("link(x, y)", 2, 2),
}


class Formula(NamedTuple):
    place: str  # the setting that holds it
    tree: Any

    @property
    def sources(self) -> list[str]:
        return list(dict.fromkeys(map(_column, _leaves(self.tree))))

    def evaluate(self, table: pd.DataFrame, first: int, name: str) -> pd.Series:
        """The sample runs from row `first` to the last. Filters that look both ways see the sample alone."""
        for source in self.sources:
            if source not in table.columns:
                raise UserError(f"{self.place}: {name} has no series '{source}'. {suggest(source, table.columns)}")
        with np.errstate(all="ignore"):
            return _Evaluator(self.place, table, name).value(self.tree, range(first, len(table)))


def parse(text: str, place: str) -> Formula:
    if len(text) > _LONGEST or max(text.count("("), text.count("-"), text.count("+"), text.count("*")) > 60:
        raise UserError(f"{place} is too long for a formula. Compute a part of it in the data file.")
    try:
        tree = _parser().parse(text)
    except lark.UnexpectedInput as error:
        raise UserError(
            f"{place}: cannot read '{text}' at character {error.column}. Write a formula such as 400*dlog(CPI), "
            "with an unusual name between backquotes."
        ) from None
    for call in tree.find_data("call") if isinstance(tree, lark.Tree) else ():
        function, *arguments = map(str, call.children)
        if function not in _FUNCTIONS:
            raise UserError(f"{place}: there is no function '{function}'. {suggest(function, _FUNCTIONS)}")
        usage, least, most = _FUNCTIONS[function]
        if not least <= len(arguments) <= most or (function == "splice" and len(arguments) % 2 == 0):
            raise UserError(f"{place}: {function} has the wrong number of arguments. Write {usage}.")
    return Formula(place, tree)


@cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, start="sum", parser="lalr")


def _leaves(node: Any) -> list[lark.Token]:
    if isinstance(node, lark.Tree):
        return [leaf for child in node.children[node.data == "call" :] for leaf in _leaves(child)]
    return [node] if node.type in ("NAME", "QUOTED") else []


def _column(token: lark.Token) -> str:
    return str(token).strip("`")


class _Evaluator:
    """Each node learns which rows the sample needs of it, so that a bad value elsewhere is no error."""

    def __init__(self, place: str, table: pd.DataFrame, name: str) -> None:
        self.place, self.table, self.name = place, table, name

    def value(self, node: Any, rows: range) -> pd.Series:
        if isinstance(node, lark.Token):
            if node.type == "DATE":
                raise UserError(f"{self.place}: the date {node} is out of place. Only splice takes dates.")
            return pd.Series(float(node), self.table.index) if node.type == "NUMBER" else self.table[_column(node)]
        if node.data == "unary":
            return float(f"{node.children[0]}1") * self.value(node.children[1], rows)
        if node.data == "binary":
            parts = [self.value(child, rows) for child in node.children[::2]]
            return self._finite(_OPERATORS[node.children[1]](*parts), parts, node, rows, f"'{node.children[1]}'")
        return getattr(self, f"_{node.children[0]}")(rows, *node.children[1:])

    def _finite(self, result: pd.Series, parts: list[pd.Series], node: Any, rows: range, what: str) -> pd.Series:
        known = np.logical_and.reduce([part.notna() for part in parts])
        for row in np.flatnonzero(known & ~np.isfinite(result)):
            if row in rows:
                values = " and ".join(f"{part.iloc[row]:g}" for part in parts)
                raise UserError(
                    f"{self.place}: {what} is undefined for {values}, from {self._subject(node)} in "
                    f"{self._label(int(row))}. Correct {self.name}, or change the formula or data.window."
                )
        return result.where(known & np.isfinite(result))

    def _subject(self, node: Any) -> str:
        return ", ".join(dict.fromkeys(map(_column, _leaves(node)))) or "a constant"

    def _label(self, row: int) -> str:
        return str(self.table.index[row]) if isinstance(self.table.index, pd.PeriodIndex) else f"row {row + 1}"

    def _number(self, node: Any, default: float, whole: bool = True) -> float:
        value = default if node is None else float(node) if getattr(node, "type", "") == "NUMBER" else 0.0
        if not 0 < value < 1e12 or (whole and not float(value).is_integer()):
            raise UserError(f"{self.place}: a function's second argument must be a positive {'whole ' * whole}number.")
        return value

    def _earlier(self, rows: range, periods: int) -> range:
        return range(max(rows.start - periods, 0), rows.stop)

    def _log(self, rows: range, node: Any) -> pd.Series:
        x = self.value(node, rows)
        return self._finite(np.log(x), [x], node, rows, "the log of a value that is not positive")

    def _exp(self, rows: range, node: Any) -> pd.Series:
        x = self.value(node, rows)
        return self._finite(np.exp(x), [x], node, rows, "exp")

    def _lag(self, rows: range, node: Any, length: Any = None) -> pd.Series:
        periods = int(self._number(length, 1))
        return self.value(node, self._earlier(rows, periods)).shift(min(periods, len(self.table)))

    def _diff(self, rows: range, node: Any, length: Any = None) -> pd.Series:
        periods = int(self._number(length, 1))
        return self.value(node, self._earlier(rows, periods)).diff(min(periods, len(self.table)))

    def _dlog(self, rows: range, node: Any, length: Any = None) -> pd.Series:
        return self._diff(rows, lark.Tree("call", [lark.Token("NAME", "log"), node]), length)

    def _ma(self, rows: range, node: Any, length: Any) -> pd.Series:
        periods = int(self._number(length, 1))
        return self.value(node, self._earlier(rows, periods - 1)).rolling(min(periods, len(self.table) + 1)).mean()

    def _sample(self, rows: range, node: Any) -> pd.Series:
        x = self.value(node, rows).iloc[rows.start : rows.stop].dropna()
        if len(x) < 3:
            raise UserError(f"{self.place}: {self._subject(node)} has under 3 values in the sample. Widen data.window.")
        return x

    def _demean(self, rows: range, node: Any) -> pd.Series:
        return self.value(node, rows) - self._sample(rows, node).mean()

    def _detrend(self, rows: range, node: Any) -> pd.Series:
        x = self._sample(rows, node)
        line = np.polynomial.Polynomial.fit(self.table.index.get_indexer(x.index), x, 1)
        return self.value(node, rows) - line(np.arange(len(self.table)))

    def _hp(self, rows: range, node: Any, smoothing: Any = None) -> pd.Series:
        x = self._sample(rows, node)
        positions = self.table.index.get_indexer(x.index)
        if len(gaps := positions[:-1][np.diff(positions) > 1]):
            raise UserError(
                f"{self.place}: {self._subject(node)} is missing in {self._label(gaps[0] + 1)}, and the HP filter "
                "cannot cross a gap. Fill it, or choose a data.window on one side."
            )
        cycle = hp_cycle(x.to_numpy(), self._number(smoothing, 1600, whole=False))
        return pd.Series(cycle, x.index).reindex(self.table.index)

    def _splice(self, rows: range, *arguments: Any) -> pd.Series:
        index, starts = self.table.index, [0]
        for date in arguments[1::2]:
            period = parse_period(str(date)) if isinstance(date, lark.Token) else None
            if period is None or not isinstance(index, pd.PeriodIndex):
                raise UserError(f"{self.place}: splice needs dated data, and a date such as 2009Q1 between its series.")
            starts.append(int(index.searchsorted(period.asfreq(index.freq, "start"))))
        if starts != sorted(starts):
            raise UserError(f"{self.place}: the dates in splice run backwards. Give the earliest first.")
        spans = zip(arguments[::2], starts, [*starts[1:], len(index)], strict=True)
        parts = [self.value(node, range(max(a, rows.start), min(b, rows.stop))).to_numpy()[a:b] for node, a, b in spans]
        return pd.Series(np.concatenate(parts), index)

    def _fill(self, rows: range, *nodes: Any) -> pd.Series:
        result = self.value(nodes[0], rows)
        for node in nodes[1:]:
            result = result.fillna(self.value(node, rows))
        return result

    def _link(self, rows: range, main: Any, other: Any) -> pd.Series:
        x, y = self.value(main, rows), self.value(other, rows)
        ratios = (x / y).where(y != 0)
        if ratios.isna().all():
            raise UserError(f"{self.place}: {self._subject(main)} and {self._subject(other)} never overlap. Use fill.")
        return x.fillna(y * ratios.ffill().bfill())
