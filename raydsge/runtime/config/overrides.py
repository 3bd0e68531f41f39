"""The command line's `name=value` words, in Hydra's grammar."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer
from hydra.errors import HydraException

from raydsge.errors import UserError

MOST_CELLS = 10_000

# These hold paths and addresses, which Hydra's grammar would split, refuse or read as numbers.
_SINGLE_TEXTS = (
    "output",
    "tracking.uri",
    "tracking.experiment",
    "cluster.address",
    "fred.url",
    "fred.cache",
    "data.extra",
)
_TEXTS = ("model.file", "data.file", "data.window", "data.sheet", "data.cells", "series", "override", "qar.prior_from")
# These hold formulas, whose commas sweep only outside parentheses.
_FORMULAS = ("data.observables.", "data.recipes.")
_WORD = re.compile(r"\+{0,2}(?P<name>[\w.]+)=(?P<value>.*)", re.DOTALL)


def parse_overrides(words: Sequence[str]) -> dict[str, list[Any]]:
    """Each setting's values: several for a sweep. A later word replaces an earlier one."""
    settings = {}
    for word in words:
        match = _WORD.fullmatch(word)
        if match is None:
            raise UserError(f"Cannot read '{word}'. Write a setting as name=value, with no spaces. See --help.")
        settings[match["name"]] = _values(match["name"], match["value"])
    return settings


def _values(name: str, text: str) -> list[Any]:
    if not text:
        raise UserError(f"{name}= has no value. Give one, or {name}=null for its default.")
    if name.startswith(_FORMULAS):
        return _formulas(text.strip("'\""))
    if name in _SINGLE_TEXTS + _TEXTS and not text.startswith(("'", '"')):
        parts = text.split(",") if name in _TEXTS else [text]
        return [None if part == "null" else part.strip() for part in parts]
    try:
        override = OverridesParser.create().parse_override(f"{name}={text}")
        if not override.is_sweep_override():
            return [override.value()]
        values = itertools.islice(override.sweep_iterator(Transformer.identity), MOST_CELLS + 1)
        return [getattr(value, "text", value) for value in values]
    except HydraException as error:
        raise UserError(
            f"Cannot read {name}={text}: {str(error).splitlines()[0]}. Separate a sweep's values by commas, and "
            "quote a value that has special characters."
        ) from None


def _formulas(text: str) -> list[str]:
    formulas: list[str] = []
    for part in text.split(","):
        if formulas and formulas[-1].count("(") > formulas[-1].count(")"):
            formulas[-1] += f",{part}"
        else:
            formulas.append(part)
    return formulas
