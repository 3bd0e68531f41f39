"""The blocks whose expressions stay symbolic: `model`, `steady_state_model` and `observation_trends`."""

from collections.abc import Iterable

from raydsge.matlab.script import Statement
from raydsge.modfile.description import Description, Equation
from raydsge.modfile.expressions import Call, difference
from raydsge.modfile.scope import Scope
from raydsge.modfile.syntax import parse

_UNDECLARED = "is not declared. Add it to var, varexo or parameters."


def read_equations(model: Description, body: Iterable[Statement]) -> None:
    source = model.source
    scope = Scope(source, model.parameters, model.variables + model.shocks)
    for statement in body:
        line = parse(source, statement, "model_line")
        if line.data == "local":
            target, expression = line.children
            if target.name in scope:
                raise source.error(target.offset, f"'{target.name}' is already in use. Rename it.")
            scope.locals[target.name] = scope.resolve(expression, _UNDECLARED)
            continue
        tags, left, right = line.children
        tags = tags or {}
        if tags.keys() & {"mcp", "bind", "relax"}:
            raise source.error(statement.offset, "occasionally binding constraints are not supported. Remove the tag.")
        residual = scope.resolve(left if right is None else difference(left, right), _UNDECLARED)
        name = f" '{tags['name']}'" if "name" in tags else ""
        file, number = source.origin(statement.offset)
        place = f"line {number}" if file == source.name else source.place(statement.offset)
        equation = Equation(residual, f"equation {len(model.equations) + 1}{name} ({place})", "dynamic" in tags)
        (model.static_equations if "static" in tags else model.equations).append(equation)


def read_steady_state(model: Description, body: Iterable[Statement]) -> None:
    scope = Scope(model.source, model.parameters + model.shocks)
    model.steady_state_model = []
    for statement in body:
        if statement.text.startswith("["):
            message = "this calls a MATLAB function, which is not run. Write out its formulas, or use initval."
            raise model.source.error(statement.offset, message)
        target, expression = parse(model.source, statement, "assignment").children
        remedy = "has no value here: it is undeclared, or not yet assigned. Assign it earlier in the block."
        model.steady_state_model.append((target.name, scope.resolve(expression, remedy)))
        scope.fixed.add(target.name)


def read_trends(model: Description, body: Iterable[Statement]) -> None:
    scope = Scope(model.source, model.parameters)
    for statement in body:
        line = parse(model.source, statement, "model_line")
        trend = line.children[1] if line.data == "equation" and line.children[2] is None else None
        if not isinstance(trend, Call) or trend.name not in model.variables or len(trend.arguments) != 1:
            raise model.source.error(statement.offset, "write 'OBSERVABLE (SLOPE);', with a declared variable.")
        model.trends[trend.name] = scope.resolve(trend.arguments[0], "is not a declared parameter.")
