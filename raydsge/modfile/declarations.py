"""The statements that list names: `var`, `varexo`, `parameters`, `varobs` and their kin."""

from raydsge.errors import suggest
from raydsge.modfile.commands import Command
from raydsge.modfile.description import Description
from raydsge.modfile.expressions import Symbol
from raydsge.modfile.syntax import parse


def declare(model: Description, command: Command, names: list[str], most: int) -> None:
    """Add new names to `names`, one of the model's lists. A name may be declared twice, as the same kind."""
    for symbol in _listed(model, command, names, most):
        if symbol.name in ("var", "varexo", "parameters", "model", "end"):
            raise model.source.error(symbol.offset, "syntax error: a ';' is missing before this keyword.")
        if symbol.name not in model.declared:
            model.declared[symbol.name] = names
            names.append(symbol.name)
        elif model.declared[symbol.name] is not names:
            message = f"'{symbol.name}' is already declared as another kind of name. Rename one."
            raise model.source.error(symbol.offset, message)


def select(model: Description, command: Command, names: list[str], most: int) -> None:
    """Add declared variables to `names`."""
    for symbol in _listed(model, command, names, most):
        if symbol.name not in model.variables:
            hint = suggest(symbol.name, model.variables)
            raise model.source.error(symbol.offset, f"'{symbol.name}' is not a declared variable. {hint}")
        if symbol.name not in names:
            names.append(symbol.name)


def _listed(model: Description, command: Command, names: list[str], most: int) -> list[Symbol]:
    entries = [entry.children for entry in parse(model.source, command, "declaration").children[1:]]
    symbols = [symbol for symbol, _, _ in entries]
    if len(names) + len(symbols) > most and len({*names, *(symbol.name for symbol in symbols)}) > most:
        raise model.source.error(command.offset, f"the limit is {most:,} such names. Use a smaller model.")
    for symbol, tex, options in entries:
        if tex or "long_name" in (options or ()):
            model.labels[symbol.name] = ((tex or "").strip("$ "), (options or {}).get("long_name", ""))
    return symbols
