"""The `shocks` block: variances, covariances and correlations of shocks and measurement errors."""

import math
from collections.abc import Iterable

from raydsge.errors import suggest
from raydsge.matlab.script import Statement, Unknown
from raydsge.modfile.description import Description
from raydsge.modfile.expressions import Symbol
from raydsge.modfile.syntax import parse
from raydsge.modfile.workspace import Workspace


def read_shocks(model: Description, body: Iterable[Statement], values: Workspace) -> list[int]:
    """Add one block to the model's second moments. Returns the places of its deterministic shocks."""
    deterministic = []
    source, moments = model.source, model.moments
    current: str | None = None
    for statement in body:
        if statement.keyword in ("periods", "values"):
            deterministic.append(statement.offset)
            continue
        line = parse(source, statement, "shock_line")
        if line.data == "shock_name":
            (current,) = (None,) if line.children[0].name in model.constants else disturbances(model, line.children)
            continue
        *symbols, expression = line.children
        names = disturbances(model, symbols)
        value = values.attempt(expression)
        key = f"corr_{'_'.join(sorted(names))}" if len(names) == 2 else f"stderr_{names[0] if names else current}"
        values.doubtful.pop(key, None)
        values.record_use(expression, key)
        if isinstance(value, Unknown):  # The stand-in is never used.
            values.doubtful[key], value = value, 0.5
        if not math.isfinite(value):
            raise source.error(statement.offset, f"this evaluates to {value}. Give a finite number.")
        if line.data == "shock_stderr":
            if current is None:
                raise source.error(statement.offset, "'stderr' must follow 'var NAME;'.")
            moments.variances[current] = value * value
        elif line.data == "shock_variance":
            if value < 0:
                raise source.error(statement.offset, f"a variance cannot be negative, and this is {value:g}.")
            moments.variances[names[0]] = value
        elif line.data == "shock_covariance":
            moments.set_covariance(frozenset(names), value)
        elif abs(value) > 1:
            raise source.error(statement.offset, f"a correlation lies in [-1, 1], and this is {value:g}.")
        else:
            moments.set_correlation(frozenset(names), value)
        current = None
    for pair in moments.correlations:
        moments.at_first.setdefault(pair, moments.covariance(pair))
    return deterministic


def disturbances(model: Description, symbols: list[Symbol]) -> tuple[str, ...]:
    """The names, checked to be different shocks, or different variables with measurement errors."""
    for symbol in symbols:
        if symbol.name not in model.shocks and symbol.name not in model.variables:
            hint = suggest(symbol.name, model.shocks + model.variables)
            raise model.source.error(symbol.offset, f"'{symbol.name}' is no shock or variable. {hint}")
    names = tuple(symbol.name for symbol in symbols)
    if len(names) == 2 and (names[0] == names[1] or (names[0] in model.shocks) != (names[1] in model.shocks)):
        message = "a pair must be two different shocks, or two different observed variables."
        raise model.source.error(symbols[0].offset, message)
    return names
