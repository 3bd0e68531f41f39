"""From dotted names and values to a study's settings, and what to say when a name or a value is wrong."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import pydantic

from raydsge.errors import UserError, suggest
from raydsge.settings.cell import Settings, flatten
from raydsge.settings.scale import SCALES
from raydsge.settings.sections import Section

S = TypeVar("S", bound=Settings)
Tree = dict[str, Any]


def build(kind: type[S], given: Mapping[str, Any], spelt: Mapping[str, str] | None = None) -> S:
    """As in `build(Settings, {"model.order": 2, "scale": "smoke"})`. `spelt` has the user's words for the names."""
    tree: Tree = {}
    for name, value in given.items():
        if name == "scale" and value not in SCALES:
            raise UserError(f"There is no scale '{value}'. {suggest(str(value), SCALES)}")
        assign(tree, name, {"name": value, "like": value} if name == "scale" else value)
    return validated(kind, tree, given, spelt=spelt)


def assign(tree: Tree, name: str, value: Any) -> None:
    """A setting such as `override` takes names of the user's below it, in place of its one value."""
    *sections, last = name.split(".")
    for section in sections:
        if not isinstance(tree.get(section), dict):
            tree[section] = {}
        tree = tree[section]
    tree[last] = value


def validated(
    kind: type[S], tree: Tree, given: Iterable[str], file: object = None, spelt: Mapping[str, str] | None = None
) -> S:
    """What is not among the `given` names came from the `file`."""
    try:
        return kind.model_validate(tree)
    except pydantic.ValidationError as error:
        problem, given = error.errors()[0], list(given)
        name = ".".join(map(str, problem["loc"]))
        name = next((known for known in flatten(tree) if f"{name}.".startswith(f"{known}.")), name)
        name = next((known for known in names_in(kind) if name.startswith(f"{known}.") and known in given), name)
        name = next((known for known in given if known.startswith(f"{name}.")), name)
        place = "" if name in given or file is None else f"{file}: "
        if problem["type"] == "extra_forbidden":
            raise UserError(f"{place}{unknown(name, names_in(kind))}") from None
        if problem["type"] == "value_error":
            raise UserError(f"{problem['ctx']['error']}.") from None
        word = (spelt or {}).get(name, name)
        raise UserError(f"{place}{word}={problem['input']} is not valid. {problem['msg']}.") from None


def unknown(name: str, known: Iterable[str]) -> str:
    return f"There is no setting '{name}'. {suggest(name, known)}"


def names_in(section: type[Section], prefix: str = "") -> Iterator[str]:
    for name in section.model_fields:
        if inner := _inner(section, name):
            yield from names_in(inner, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}"


def takes(section: type[Section], name: str) -> bool:
    """Whether the name is a section's or a setting's, or lies within a setting that holds a mapping."""
    first, _, rest = name.partition(".")
    if first not in section.model_fields or not rest:
        return first in section.model_fields
    inner = _inner(section, first)
    return takes(inner, rest) if inner else "dict[" in str(section.model_fields[first].annotation)


def split(section: type[Section], tree: Mapping[str, Any], prefix: str = "") -> tuple[Tree, list[str]]:
    """The part of a tree that the section takes, and the dotted names of the rest."""
    own: Tree = {}
    rest = []
    for name, value in tree.items():
        if name not in section.model_fields:
            rest += list(flatten({name: value}, prefix)) or [f"{prefix}{name}"]
        elif isinstance(value, Mapping) and (inner := _inner(section, name)):
            own[name], others = split(inner, value, f"{prefix}{name}.")
            rest += others
        else:
            own[name] = value
    return own, rest


def _inner(section: type[Section], name: str) -> type[Section] | None:
    annotation = section.model_fields[name].annotation
    return annotation if isinstance(annotation, type) and issubclass(annotation, Section) else None
