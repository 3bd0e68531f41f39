"""What the names in an expression mean."""

import math
from collections.abc import Collection
from dataclasses import replace

from raydsge.errors import suggest
from raydsge.modfile.expressions import FUNCTIONS, Call, Expression, Number, Symbol, difference, substitute
from raydsge.modfile.source import Source

_CONSTANTS = {"inf": math.inf, "nan": math.nan, "pi": math.pi}
_LONGEST_SHIFT = 1000


class Scope:
    """Checks names and calls, turns `x(-1)` into a shifted symbol, and writes out local variables.

    `timed` names take leads and lags. On the `fixed` ones, such as parameters, a shift is ignored.
    """

    def __init__(self, source: Source, fixed: Collection[str], timed: Collection[str] = ()) -> None:
        self.source = source
        self.fixed = set(fixed)
        self.timed = set(timed)
        self.locals: dict[str, Expression] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.fixed or name in self.timed or name in self.locals

    def resolve(self, node: Expression, remedy: str) -> Expression:
        """The checked expression. `remedy` follows an unknown name in its error."""
        if isinstance(node, Number):
            return node
        if isinstance(node, Symbol):
            return self._symbol(node, remedy)
        if node.name in self:
            return self._shifted(node)
        arguments = tuple(self.resolve(argument, remedy) for argument in node.arguments)
        name = node.name.lower()
        if name == "steady_state" and self.timed and len(arguments) == 1:
            return substitute(arguments[0], lambda s: replace(s, shift=0, steady=s.name in self.timed))
        if name == "expectation" and self.timed and len(arguments) == 2:
            return Call(name, (Number(self._periods(node)), arguments[1]), node.offset)
        if name == "diff" and self.timed and len(arguments) == 1:
            earlier = substitute(
                arguments[0], lambda s: replace(s, shift=s.shift - (s.name in self.timed and not s.steady))
            )
            return difference(arguments[0], earlier)
        if name[0].isalpha() or name[0] == "_":
            if name not in FUNCTIONS:
                remedy += " If it is a MATLAB function, which is never run, write out its formula."
                raise self._unknown(node, [*self.timed, *self.fixed, *FUNCTIONS], remedy)
            counts = FUNCTIONS[name][1]
            if len(arguments) not in counts:
                wanted = " or ".join(map(str, counts))
                raise self.source.error(node.offset, f"{name} takes {wanted} argument(s).")
        return Call(name, arguments, node.offset)

    def _symbol(self, node: Symbol, remedy: str) -> Expression:
        if node.name in self:
            return self.locals.get(node.name, node)
        # Among equations, `pi` is far more likely an undeclared inflation rate than the constant.
        if node.name.lower() in _CONSTANTS and not self.timed:
            return Number(_CONSTANTS[node.name.lower()])
        raise self._unknown(node, [*self.timed, *self.fixed, *self.locals], remedy)

    def _shifted(self, node: Call) -> Expression:
        if node.name in self.locals:
            message = f"the local variable '{node.name}' takes no lead or lag. Define another for that date."
            raise self.source.error(node.offset, message)
        periods = self._periods(node)
        return Symbol(node.name, node.offset, periods if node.name in self.timed else 0)

    def _periods(self, node: Call) -> int:
        amount, sign = node.arguments[0], 1
        if isinstance(amount, Call) and amount.name == "-":
            amount, sign = amount.arguments[0], -1
        whole = isinstance(amount, Number) and amount.value.is_integer() and amount.value <= _LONGEST_SHIFT
        if len(node.arguments) > 1 + (node.name not in self) or not isinstance(amount, Number) or not whole:
            raise self.source.error(
                node.offset,
                f"'{node.name}(...)' must hold a lead or lag of at most {_LONGEST_SHIFT} periods, such as "
                f"{node.name}(-1). For a product, write '*'.",
            )
        return sign * int(amount.value)

    def _unknown(self, node: Symbol | Call, known: list[str], remedy: str) -> Exception:
        hint = suggest(node.name, sorted(known))
        hint = f" {hint}" if hint.startswith("Did") else ""
        return self.source.error(node.offset, f"'{node.name}' {remedy}{hint}")
