"""Users' text as MLflow accepts it, on every system and in every database."""

import posixpath
import re
from collections.abc import Mapping
from typing import TypeVar

from raydsge.numerics.digest import digest

_LONGEST_KEY = 250
_Value = TypeVar("_Value")


def key(name: str) -> str:
    """MLflow takes a key for a relative path, which must be in its shortest form and stay in its folder."""
    plain = re.sub(r"[^\w\-./ ]", "_", name)[:_LONGEST_KEY]
    if posixpath.normpath(plain) == plain and plain != "." and not plain.startswith(("..", "/")):
        return plain
    steps = [step if step.strip(".") else "_" * max(len(step), 1) for step in plain.split("/")]
    return re.sub(r"^\.\.|/$", "_", "/".join(steps)[:_LONGEST_KEY].rstrip("."))


def keyed(values: Mapping[str, _Value]) -> dict[str, _Value]:
    """The values by key. Of names that share one, the name that is the key keeps it, or else the last."""
    owners = {key(name): name for name in sorted(values, key=lambda name: key(name) == name)}
    return {
        key(name) if owners[key(name)] == name else _marked(key(name), name): value for name, value in values.items()
    }


def text(value: object, length: int) -> str:
    """PostgreSQL stores no NUL, and no database the stray bytes that a file's name can have."""
    return str(value).replace("\0", "\\x00").encode(errors="backslashreplace").decode()[:length]


def experiment_name(name: str, uri: str) -> str:
    longest = 256 if uri.startswith(("postgresql", "mysql", "mssql")) else 500  # the column's limit, and MLflow's
    plain = text(name, longest + 1)
    return plain if plain.strip() and len(plain) <= longest else _marked(plain.strip() or "unnamed", name)


def _marked(stem: str, name: str) -> str:
    return f"{stem[: _LONGEST_KEY - 7]}-{digest(name)[:6]}"
