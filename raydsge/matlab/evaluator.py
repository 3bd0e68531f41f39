"""The values of expressions, and assignments to names and to their parts."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from raydsge import limits
from raydsge.matlab.functions import BINARY, FUNCTIONS, UNARY, allow, floats, is_true, matrix, scalar, shape_of, text
from raydsge.matlab.script import Unknown
from raydsge.matlab.syntax import Tree


@contextmanager
def guarded(offset: int) -> Iterator[None]:
    """Within it, whatever cannot be computed raises Unknown, with the place. So does a complex result."""
    try:
        with np.errstate(all="ignore", invalid="raise"):
            yield
    except Unknown as unknown:
        unknown.offset = offset if unknown.offset is None else unknown.offset
        raise unknown.with_traceback(None) from None
    except FloatingPointError:
        raise Unknown("the result is no real number", offset) from None
    except RecursionError:
        raise Unknown("an expression is nested too deeply", offset) from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        raise Unknown("the sizes, indices or arguments do not fit", offset) from None


class Calculator:
    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        #: Set once skipped code may have made names of its own.
        self.unseen: Unknown | None = None
        self.steps = self._elements = self._applied = 0
        self._ends: list[int] = []

    def holds(self, name: str) -> bool:
        return name in self.variables

    def lookup(self, name: str) -> Any:
        return self.variables[name]

    def call(self, name: str, arguments: list[Any]) -> Any:
        if name.lower() in FUNCTIONS:
            return FUNCTIONS[name.lower()](*arguments)
        if self.unseen and not arguments:
            raise self.unseen
        raise Unknown(f"'{name}' has no value here, and is no function that raydsge evaluates")

    def value(self, tree: Tree) -> Any:
        self.steps += 1
        value = self._value(tree)
        if isinstance(value, Unknown):
            raise value
        value = value if isinstance(value, str | list | dict | slice) or callable(value) else np.atleast_2d(value)
        if tree[0] not in ("name", "field"):
            self.charge(math.prod(shape_of(value)))
        return value

    def _operand(self, tree: Tree) -> Any:
        value = self.value(tree)
        self.charge(math.prod(shape_of(value)))
        return value

    def charge(self, elements: int) -> None:
        self._elements += elements
        if elements > 100 and self._elements > limits.MATLAB_ELEMENTS:
            raise Unknown(f"the code has handled more than {limits.MATLAB_ELEMENTS:,} numbers")

    def _value(self, tree: Any) -> Any:
        match tree:
            case "number" | "text", value:
                return value
            case ("all",):
                return slice(None)
            case "name", "end" if self._ends:
                return float(self._ends[-1])
            case "name", name:
                return self.lookup(name) if self.holds(name) else self.call(name, [])
            case "index", ("name", name), arguments if not self.holds(name):
                return self.call(name, list(map(self._operand, arguments)))
            case "index" | "content" as kind, base, arguments:
                return self._part(self.value(base), arguments, kind == "content")
            case "field", base, name:
                struct, key = self.value(base), text(self.value(name))
                return struct[key] if isinstance(struct, dict) and key in struct else Unknown(f"'{key}' is not known")
            case "unary", mark, operand:
                return UNARY[mark](self.value(operand))
            case "binary", "&&" | "||" as mark, left, right:
                first = is_true(self.value(left))
                return first if first == (mark == "||") else is_true(self.value(right))
            case "binary", mark, left, right:
                return BINARY[mark](self._operand(left), self._operand(right))
            case "range", *ends:
                start, step, stop = (scalar(self.value(end)) for end in ends)
                return start + step * np.arange(*allow((stop - start) / step + 1 + 1e-10))
            case "function", names, body:
                return partial(self._apply, dict(self.variables), names, body)
            case "cells", rows:
                return [self.value(element) for row in rows for element in row]
        return _joined([[self.value(element) for element in row] for row in tree[1] if row])

    def _apply(self, captured: dict[str, Any], names: list[str], body: Tree, *arguments: Any) -> Any:
        self._applied += 1 + len(captured) // 100
        outer, steps = self.variables, self.steps
        if self._applied > limits.MATLAB_STEPS:
            raise Unknown(f"anonymous functions take more than {limits.MATLAB_STEPS:,} steps")
        self.variables = captured | dict(zip(names, arguments, strict=True))
        try:
            return self.value(body)
        finally:
            self.variables, self._applied = outer, self._applied + self.steps - steps

    def indices(self, shape: tuple[int, ...], arguments: list[Tree]) -> list[np.ndarray]:
        """Positions from zero, for each subscript."""
        found = []
        for size, argument in zip((math.prod(shape),) if len(arguments) == 1 else shape, arguments, strict=True):
            self._ends.append(size)
            try:
                value = self.value(argument)
            finally:
                self._ends.pop()
            chosen = np.arange(1, size + 1) if isinstance(value, slice) else matrix(value).ravel(order="F")
            chosen = np.flatnonzero(chosen) + 1 if chosen.dtype == bool else chosen
            if not np.all((chosen >= 1) & (chosen <= limits.DATA_CELLS) & (chosen % 1 == 0)):
                raise Unknown("an index is no positive whole number")
            found.append(chosen.astype(int) - 1)
        allow(*map(len, found))
        return found

    def _part(self, whole: Any, arguments: list[Tree], content: bool) -> Any:
        if callable(whole):
            return whole(*map(self.value, arguments))
        chosen = self.indices(shape_of(whole), arguments)
        if isinstance(whole, list):
            cells = [whole[i] for i in chosen[0]]
            return cells[0] if content and len(cells) == 1 else cells
        if len(chosen) == 2:
            return matrix(whole)[np.ix_(*chosen)]
        values = matrix(whole).T.flat[chosen[0]]
        is_column = arguments[0] == ("all",) or (whole.shape[1] == 1 and whole.size > 1)
        if not is_column and 1 not in whole.shape and len(values) > 1:
            raise Unknown("a matrix is indexed by several single subscripts")
        return values[:, np.newaxis] if is_column else values

    def assign(self, target: Tree, value: Any) -> None:
        match target:
            case "name", name:
                self.variables[name] = value
            case "field", base, name:
                self.assign(base, {**self._former(base, {}), text(self.value(name)): value})
            case "index", base, arguments if not isinstance(value, Unknown):
                self.assign(base, self.replaced(floats(self._former(base, np.zeros((0, 0)))), arguments, floats(value)))
            case _:
                raise value if isinstance(value, Unknown) else Unknown("this kind of assignment is not evaluated")

    def _former(self, tree: Tree, default: Any) -> Any:
        if tree[0] == "name":
            return self.value(tree) if self.holds(tree[1]) or self.unseen else default
        is_new = tree[0] == "field" and text(self.value(tree[2])) not in self._former(tree[1], {})
        return default if is_new else self.value(tree)

    def replaced(self, whole: np.ndarray, arguments: list[Tree], part: np.ndarray) -> np.ndarray:
        """A copy with some elements set, grown with zeros if need be."""
        chosen = self.indices(whole.shape, arguments)
        if len(chosen) == 1 and min(whole.shape) > 1:
            result = whole.copy()
            result.T.flat[chosen[0]] = np.broadcast_to(part.ravel(order="F"), chosen[0].shape)
        else:
            if len(chosen) == 1:
                chosen.insert(int(len(whole) > 1), np.zeros(1, int))
            if not whole.size and ("all",) in arguments and len(arguments) == 2:
                chosen[arguments.index(("all",))] = np.arange(part.size)
            result = np.zeros(allow(*(max(n, i.max(initial=-1) + 1) for n, i in zip(whole.shape, chosen, strict=True))))
            result[: len(whole), : whole.shape[1]] = whole
            shape = tuple(map(len, chosen))
            result[np.ix_(*chosen)] = part.reshape(shape) if part.size > 1 and 1 in shape else part
        self.charge(result.size)
        return result


def _joined(rows: list[list[Any]]) -> Any:
    allow(sum(math.prod(shape_of(part)) for row in rows for part in row))
    if len(rows) == 1 and any(isinstance(part, str) for part in rows[0]):
        return "".join(map(text, rows[0]))
    filled = [[matrix(part) for part in row if matrix(part).size] for row in rows]
    return np.vstack([np.hstack(row) for row in filled if row]) if any(filled) else np.zeros((0, 0))
