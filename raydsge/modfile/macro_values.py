"""Expressions of the macro language. Their values are bool, float, str, tuple and list."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

from lark import Lark, Tree, UnexpectedInput

from raydsge import limits
from raydsge.errors import suggest

_LONGEST = 50_000  # characters of one expression


class MacroError(Exception):
    """The processor adds the place."""


class _Function(NamedTuple):
    arguments: list[str]
    body: Tree


_KINDS = {"boolean": bool, "real": float, "string": str, "tuple": tuple, "array": list}
_FUNCTIONS: dict[str, Callable] = {
    **{
        name: getattr(math, name)
        for name in ["exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sqrt", "cbrt", "erf", "erfc"]
    },
    **{name: getattr(math, name) for name in ["floor", "ceil", "trunc", "gamma", "lgamma"]},
    **{f"is{name}": lambda value, kind=kind: isinstance(value, kind) for name, kind in _KINDS.items()},
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "mod": math.fmod,
    "length": len,
    "sum": math.fsum,
    "sign": lambda x: (x > 0) - (x < 0) + 0.0,
    "round": lambda x: math.trunc(x + math.copysign(0.5, x)),
    "isempty": lambda value: len(value) == 0,
    "normpdf": lambda x, mean=0.0, sd=1.0: NormalDist(mean, sd).pdf(x),
    "normcdf": lambda x, mean=0.0, sd=1.0: NormalDist(mean, sd).cdf(x),
}
_COMPARISONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("macro.lark").read_text(encoding="utf-8")
    return Lark(grammar, parser="lalr", start=["expression", "definition", "loop"])


@lru_cache(maxsize=4096)
def _parse(text: str, rule: str) -> Tree:
    if len(text) > _LONGEST:
        raise MacroError(f"this is longer than the limit of {_LONGEST:,} characters. Split it.")
    try:
        return _parser().parse(text, start=rule)
    except UnexpectedInput:
        raise MacroError(
            f"cannot read '{text.strip()[:60]}' as a macro {rule}. Check its brackets, and that text is in \"quotes\"."
        ) from None


class Macros:
    """The definitions so far. `fixed` ones come from the configuration, and the file's do not replace them."""

    def __init__(self, fixed: dict[str, Any]) -> None:
        self.fixed = {name: _own(value) for name, value in fixed.items()}
        self.values = dict(self.fixed)
        self._steps = 0

    def spend(self, steps: float) -> None:
        """Called before the work is done, so that nothing large is ever built."""
        if not self._steps + steps <= limits.MACRO_STEPS:
            raise MacroError(f"the macros take more than the limit of {limits.MACRO_STEPS:,} steps. Shorten the loops.")
        self._steps += max(int(steps), 0)

    def define(self, text: str) -> None:
        name, arguments, body = self._tree(text, "definition").children
        if arguments and body:
            self.values[str(name)] = _Function(list(map(str, arguments.children)), body)
        elif name not in self.fixed:
            self.values[str(name)] = True if body is None else self._value(body)

    def evaluate(self, text: str) -> Any:
        return self._value(self._tree(text, "expression"))

    def is_true(self, text: str) -> bool:
        return _truth(self.evaluate(text))

    def rounds(self, text: str) -> Iterator[Any]:
        """Sets the loop's variables for each round in turn."""
        return self._rounds(*self._tree(text, "loop").children)

    def written(self, value: Any) -> str:
        self.spend(1)
        if isinstance(value, list | tuple):
            return ("[{}]" if isinstance(value, list) else "({})").format(", ".join(map(self.written, value)))
        text = str(value).lower() if isinstance(value, bool) else f"{value:.15g}" if isinstance(value, float) else value
        self.spend(len(text) / 20)
        return text

    def _tree(self, text: str, rule: str) -> Any:
        self.spend(len(text) / 8)
        return _parse(text, rule)

    def _rounds(self, pattern: Any, over: Any, condition: Any) -> Iterator[Any]:
        names = [str(token) for token in pattern.scan_values(lambda token: True)]
        if not isinstance(elements := self._value(over), list):
            raise MacroError('a loop needs an array, such as 1:4 or ["a", "b"].')
        for element in elements:
            self.spend(len(names))
            self.values.update(zip(names, element if len(names) > 1 else [element], strict=True))
            if condition is None or _truth(self._value(condition)):
                yield element

    def _items(self, items: Any) -> list[Any]:
        return [self._value(item) for item in items.children] if items else []

    def _value(self, tree: Any) -> Any:
        self.spend(1)
        parts: Any = (str(tree.data), *tree.children)
        match parts:
            case "number", token:
                return float(token.lower().replace("d", "e"))
            case "string", token:
                return str(token)[1:-1]
            case "name", name:
                return self._named(str(name))
            case "call", name, items:
                return self._call(str(name), items)
            case "either", left, right:
                return _truth(self._value(left)) or _truth(self._value(right))
            case "conjunction", left, right:
                return _truth(self._value(left)) and _truth(self._value(right))
            case "unary", mark, operand:
                value = self._value(operand)
                return not _truth(value) if mark == "!" else (-1.0 if mark == "-" else 1.0) * value
            case "binary", left, mark, right:
                return self._binary(self._value(left), str(mark), self._value(right))
            case "contained", element, whole:
                return self._key(self._value(element)) in map(self._key, self._value(whole))
            case "span", *ends:
                start, *step, stop = (self._value(part) for part in ends if part is not None)
                by = step[0] if step else 1.0
                self.spend(count := (stop - start) / by + 1 + 1e-10)
                return [start + i * by for i in range(int(count))]
            case "cast", mark, operand:
                return self._cast(mark.strip("() \t"), self._value(operand))
            case "index", whole, items:
                return self._index(self._value(whole), self._items(items))
            case "tuple", first, items:
                return (self._value(first), *self._items(items))
            case "array", items:
                return self._items(items)
            case "comprehension", element, loop:
                return [self._value(element) for _ in self._rounds(*loop.children)]
            case "selection", Tree(data="contained", children=[pattern, over]), condition:
                return list(self._rounds(pattern, over, condition))
        raise MacroError("write [NAME in ARRAY when CONDITION].")

    def _named(self, name: str) -> Any:
        value = self.values.get(name, {"true": True, "false": False}.get(name))
        if value is None or isinstance(value, _Function):
            hint = suggest(name, self.values.keys() - {name})
            raise MacroError(
                f"the macro variable '{name}' is not defined. Add '@#define {name} = ...', or set "
                f"model.defines.{name} (defines= in Python). {hint if hint.startswith('Did') else ''}".rstrip()
            )
        return value

    def _call(self, name: str, items: Any) -> Any:
        if name == "defined":
            return str(items.children[0].children[0]) in self.values
        arguments, function, outer = self._items(items), self.values.get(name), self.values
        if isinstance(function, _Function):
            self.spend(len(outer) / 100)
            self.values = outer | dict(zip(function.arguments, arguments, strict=True))
            try:
                return self._value(function.body)
            finally:
                self.values = outer
        if name not in _FUNCTIONS:
            raise MacroError(f"there is no macro function '{name}'. {suggest(name, _FUNCTIONS)}")
        if name in ("sum", "min", "max"):
            self._key(arguments)
        return _own(_FUNCTIONS[name](*arguments))

    def _key(self, value: Any) -> Any:
        """A hashable copy, whose size is paid for."""
        self.spend(1 + len(value) / 1000 if isinstance(value, str) else 1)
        return (type(value), *map(self._key, value)) if isinstance(value, list | tuple) else value

    def _binary(self, left: Any, mark: str, right: Any) -> Any:
        if mark in _COMPARISONS:
            return getattr(operator, _COMPARISONS[mark])(self._key(left), self._key(right))
        if isinstance(left, str) and mark == "+":
            self.spend((len(left) + len(right)) / 100)
            return left + right
        if not isinstance(left, list):
            return _ARITHMETIC[mark](left + 0.0, right + 0.0)
        if mark in "*^":
            self.spend(right if mark == "^" else 0)
            factors = [left] * int(right) if mark == "^" else [left, right]
            self.spend(math.prod(float(len(factor)) for factor in factors) * len(factors))
            spread = [[self._cast("tuple", element) for element in factor] for factor in factors]
            self.spend(sum(len(part) for factor in spread for part in factor) * max(map(len, factors)))
            return [tuple(itertools.chain(*parts)) for parts in itertools.product(*spread)]
        self.spend((len(left) + len(right)) / 10)
        if mark == "+":
            return left + right
        if mark == "|":
            return list({self._key(element): element for element in left + right}.values())
        others, kept = set(map(self._key, right)), {"-": False, "&": True}[mark]
        return [element for element in left if (self._key(element) in others) == kept]

    def _cast(self, kind: str, value: Any) -> Any:
        several = isinstance(value, list | tuple)
        if kind in ("array", "tuple"):
            self.spend(len(value) / 10 if several else 0)
            return _KINDS[kind](value if several else [value])
        if kind == "string":
            return self.written(value)
        (value,) = value if several else [value]
        number = float({"true": 1, "false": 0}.get(value, value))
        return number if kind == "real" else number != 0

    def _index(self, whole: Any, items: list[Any]) -> Any:
        self._key(items)
        positions = [position for item in items for position in (item if isinstance(item, list) else [item])]
        if not all(position % 1 == 0 and 1 <= position <= len(whole) for position in positions):
            raise MacroError(f"an index lies outside 1:{len(whole)}. Indices count from 1.")
        parts = [whole[int(position) - 1] for position in positions]
        return "".join(parts) if isinstance(whole, str) else parts[0] if len(parts) == 1 else parts


def _truth(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise MacroError("a condition must be a number, true or false. Compare with '=='.")
    return bool(value)


def _own(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_own, value))
    return value if isinstance(value, bool | str) else float(value)
