"""Expression trees, and their translation into CasADi's graph. No user text is ever executed."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import casadi as ca


@dataclass(frozen=True, eq=False)
class Number:
    value: float


@dataclass(frozen=True, eq=False)
class Symbol:
    """A name, `shift` periods ahead. A `steady` symbol stands for its steady state."""

    name: str
    offset: int = 0
    shift: int = 0
    steady: bool = False


@dataclass(frozen=True, eq=False)
class Call:
    """A function or an operator. `+` takes any number of arguments, so long sums do not nest."""

    name: str
    arguments: tuple["Expression", ...]
    offset: int = 0


# Model-local variables make an expression a graph with shared nodes, which compare by identity.
Expression = Number | Symbol | Call


def _normcdf(x: ca.SX, mean: ca.SX = 0.0, sd: ca.SX = 1.0) -> ca.SX:
    return (1 + ca.erf((x - mean) / (sd * math.sqrt(2)))) / 2


def _normpdf(x: ca.SX, mean: ca.SX = 0.0, sd: ca.SX = 1.0) -> ca.SX:
    return ca.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


_UNARY = "exp log log10 sqrt sign erf sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"

# Each function with the numbers of arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., ca.SX], tuple[int, ...]]] = {
    **{name: (getattr(ca, name), (1,)) for name in _UNARY.split()},
    "ln": (ca.log, (1,)),
    "abs": (ca.fabs, (1,)),
    "cbrt": (lambda x: ca.sign(x) * ca.fabs(x) ** (1 / 3), (1,)),
    "erfc": (lambda x: 1 - ca.erf(x), (1,)),
    "min": (ca.fmin, (2,)),
    "max": (ca.fmax, (2,)),
    "normcdf": (_normcdf, (1, 3)),
    "normpdf": (_normpdf, (1, 3)),
    "norminv": (lambda p, mean=0.0, sd=1.0: mean + sd * math.sqrt(2) * ca.erfinv(2 * p - 1), (1, 3)),
    "logncdf": (lambda x, *moments: _normcdf(ca.log(x), *moments), (1, 3)),
    "lognpdf": (lambda x, *moments: _normpdf(ca.log(x), *moments) / x, (1, 3)),
}

_OPERATIONS: dict[str, Callable[..., ca.SX]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "-": operator.neg,
    "expectation": lambda _, operand: operand,  # in the steady state
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    **{name: function for name, (function, _) in FUNCTIONS.items()},
}


def to_graph(expression: Expression, value_of: Callable[[Symbol], ca.SX | float]) -> ca.SX:
    """The expression as a CasADi scalar, with `value_of` giving each symbol."""
    done: dict[Expression, ca.SX] = {}

    def visit(node: Expression) -> ca.SX:
        if node not in done:
            if isinstance(node, Call):
                done[node] = _OPERATIONS[node.name](*map(visit, node.arguments))
            else:
                done[node] = ca.SX(node.value if isinstance(node, Number) else value_of(node))
        return done[node]

    return visit(expression)


def substitute(expression: Expression, replace: Callable[[Symbol], Expression]) -> Expression:
    """The expression with every symbol replaced."""
    done: dict[Expression, Expression] = {}

    def visit(node: Expression) -> Expression:
        if node not in done:
            if isinstance(node, Call):
                done[node] = Call(node.name, tuple(map(visit, node.arguments)), node.offset)
            else:
                done[node] = replace(node) if isinstance(node, Symbol) else node
        return done[node]

    return visit(expression)


def rewrite(expression: Expression, change: Callable[[Call], Expression]) -> Expression:
    """The expression with every call changed, innermost first."""
    done: dict[Expression, Expression] = {}

    def visit(node: Expression) -> Expression:
        if isinstance(node, Call) and node not in done:
            done[node] = change(Call(node.name, tuple(map(visit, node.arguments)), node.offset))
        return done.get(node, node)

    return visit(expression)


def symbols(expression: Expression) -> Iterator[Symbol]:
    """Every symbol in the expression, from left to right."""
    seen: set[Expression] = set()
    pending = [expression]
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            if isinstance(node, Call):
                pending.extend(reversed(node.arguments))
            elif isinstance(node, Symbol):
                yield node


def difference(left: Expression, right: Expression) -> Expression:
    return Call("+", (left, Call("-", (right,))))
