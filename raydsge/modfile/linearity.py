"""Notes on equations that perturbation cannot follow, or that are not as linear as the file says."""

from collections.abc import Callable, Collection

from raydsge.errors import listing
from raydsge.modfile.description import Description
from raydsge.modfile.expressions import Call, Expression, Number, Symbol, symbols

_KINKS = ("max", "min", "abs", "sign", "<", ">", "<=", ">=", "==", "!=")
_NAMED = 4  # equations in a note


def linearity_notes(model: Description) -> list[str]:
    moving, notes = {*model.variables, *model.shocks}, []
    curved = [(equation.label, _curved_terms(equation.residual, moving)) for equation in model.equations]
    model.is_linear = not any(terms for _, terms in curved)

    def places(chosen: Callable[[Call], bool], describe: Callable[[list[Call]], str]) -> str:
        found = [(label, list(filter(chosen, terms))) for label, terms in curved]
        return listing((f"{describe(terms)} in {label}" for label, terms in found if terms), _NAMED)

    def names(terms: list[Call]) -> str:
        used = (symbol.name for term in terms for symbol in symbols(term) if _moves(symbol, moving))
        return listing(dict.fromkeys(used), 6)

    def functions(terms: list[Call]) -> str:
        return " and ".join(dict.fromkeys(f"'{term.name}'" for term in terms)) + f" of {names(terms)}"

    if kinks := places(lambda term: term.name in _KINKS, functions):
        notes.append(
            f"{model.source.name} takes {kinks}. Perturbation sees only the branch that holds in the steady state, so "
            "its solution ignores the kink or the bound."
        )
    if model.declared_linear and (terms := places(lambda term: term.name not in _KINKS, names)):
        notes.append(
            f"{model.source.name} says model(linear), but is not linear in {terms}. It is approximated around its "
            "steady state like any other model. Correct the equations, or remove 'linear'."
        )
    return notes


def _moves(symbol: Symbol, moving: Collection[str]) -> bool:
    return symbol.name in moving and not symbol.steady


def _curved_terms(residual: Expression, moving: Collection[str]) -> list[Call]:
    """The calls that are not linear in the variables and shocks that they take."""
    varies: dict[Expression, bool] = {}
    found: list[Call] = []

    def visit(node: Expression) -> bool:
        if not isinstance(node, Call):
            return isinstance(node, Symbol) and _moves(node, moving)
        if node not in varies:
            is_zero = node.name == "*" and any(_equals(argument, 0) for argument in node.arguments)
            parts = [False] if is_zero else list(map(visit, node.arguments))
            varies[node] = any(parts)
            if varies[node] and not _is_linear(node, parts):
                found.append(node)
        return varies[node]

    visit(residual)
    return found


def _is_linear(node: Call, varies: list[bool]) -> bool:
    if node.name == "*":
        return not all(varies)
    if node.name == "/":
        return not varies[1]
    if node.name == "^":
        return _equals(node.arguments[1], 1)
    return node.name in ("+", "-", "expectation")


def _equals(node: Expression, value: float) -> bool:
    return isinstance(node, Number) and node.value == value
