"""The blocks `estimated_params`, `estimated_params_init` and `estimated_params_bounds`."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from raydsge.errors import listing, suggest
from raydsge.matlab.script import Statement
from raydsge.modfile.description import Description, Estimated, Routine
from raydsge.modfile.expressions import Expression, Symbol
from raydsge.modfile.shocks import disturbances
from raydsge.modfile.syntax import parse
from raydsge.modfile.workspace import Workspace

_SHAPES = {
    f"{name}_pdf": name.rstrip("1")
    for name in ("beta", "gamma", "normal", "uniform", "inv_gamma", "inv_gamma1", "inv_gamma2", "weibull")
}
_FORMS = "Write 'NAME, [start, [lower, upper,]] SHAPE_pdf, mean, sd[, third, fourth];'."


def read_estimated(model: Description, body: Iterable[Statement], values: Workspace) -> None:
    """Add the lines of an `estimated_params` block. One that repeats a name replaces the earlier blocks."""
    lines = [(statement, *_line(model, statement)) for statement in body]
    if model.estimated and lines:
        repeats = any(_position(model, entry) is not None for _, entry, _ in lines)
        model.estimated = [] if repeats else model.estimated
        block = f"{model.source.place(lines[0][0].offset)}: this estimated_params block"
        adds = f"{block} adds to the earlier one, where Dynare 5 would replace it."
        model.notes.append(Routine(f"{block} replaces the earlier one.") if repeats else adds)
    for statement, entry, fields in lines:
        if _position(model, entry) is not None:
            raise model.source.error(statement.offset, f"{entry.name} is listed twice. Remove one line.")
        at = next((i for i, field in enumerate(fields) if _is_shape(field, values)), len(fields))
        before, after = _numbers(model, fields[:at], values), _numbers(model, fields[at + 1 :], values)
        if len(before) not in (0, 1, 3) or (at < len(fields) and not 2 <= len(after) <= 5):
            raise model.source.error(statement.offset, f"wrong number of fields. {_FORMS}")
        given: dict[str, Any] = dict(zip(("start", "lower", "upper"), before, strict=False))
        # A fifth number scales Dynare's proposal, which adapts itself here.
        given.update(zip(("mean", "sd", "third", "fourth"), after, strict=False))
        if at < len(fields):
            given["shape"] = _shape(model, fields[at])
        model.estimated.append(replace(entry, **given))


def amend_estimated(model: Description, body: Iterable[Statement], values: Workspace, keys: tuple[str, ...]) -> None:
    """Set the fields `keys` of lines that are already listed. As in Dynare, a line for anything else is passed over."""
    leftovers = []
    for statement in body:
        entry, fields = _line(model, statement)
        position = _position(model, entry)
        if position is None:
            leftovers.append(entry)
            continue
        if len(fields) != len(keys):
            raise model.source.error(statement.offset, f"write 'NAME, {', '.join(keys)};'.")
        given: dict[str, Any] = dict(zip(keys, _numbers(model, fields, values), strict=True))
        model.estimated[position] = replace(model.estimated[position], **given)
    if leftovers:
        names, what = listing(entry.name for entry in leftovers), "start is" if keys == ("start",) else "bounds are"
        said = f"{model.source.place(leftovers[0].offset)}: {names} is not estimated, so its {what} not used."
        model.notes.append(Routine(f"{said} List it in estimated_params, above this block, or remove the line."))


def _line(model: Description, statement: Statement) -> tuple[Estimated, list[Any]]:
    target, *fields = parse(model.source, statement, "estimated_line").children
    kind = target.data.removesuffix("_target")
    if kind != "parameter":
        return Estimated(kind, disturbances(model, target.children), statement.offset), fields
    name = target.children[0].name
    if name not in model.parameters:
        is_shock = name in model.shocks
        hint = f"For its deviation, write 'stderr {name}'." if is_shock else suggest(name, model.parameters)
        raise model.source.error(statement.offset, f"'{name}' is not a declared parameter. {hint}")
    return Estimated(kind, (name,), statement.offset), fields


def _position(model: Description, entry: Estimated) -> int | None:
    for position, other in enumerate(model.estimated):
        if other.kind == entry.kind and set(other.names) == set(entry.names):
            return position
    return None


def _is_shape(field: Expression | None, values: Workspace) -> bool:
    return isinstance(field, Symbol) and field.name.lower().endswith("_pdf") and not values.holds(field.name)


def _shape(model: Description, field: Symbol) -> str:
    if field.name.lower() not in _SHAPES:
        raise model.source.error(field.offset, f"unknown prior '{field.name}'. {suggest(field.name, _SHAPES)}")
    return _SHAPES[field.name.lower()]


def _numbers(model: Description, fields: list[Expression | None], values: Workspace) -> list[float | None]:
    numbers = [math.nan if field is None else values.constant(field) for field in fields]
    return [None if math.isnan(number) else number for number in numbers]
