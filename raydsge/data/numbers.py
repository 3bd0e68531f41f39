"""Reading numbers written with a decimal point or a decimal comma, and the marks for a missing value."""

import math
import re
from collections.abc import Iterable

_MISSING = {"", ".", "..", "...", ":", "?", "-", "--", "---", "\u2013", "\u2014", "\u2026"}
_MISSING |= {"na", "n/a", "n.a.", "n.a", "n/d", "nd", "#n/a", "#na", "#nv", "<na>", "nan", "-nan"}
_MISSING |= {"null", "none", "nil", "missing"}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_FORMS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}([{group} '])\d{{3}}(?:\1\d{{3}})*+|\d++)(?:[{decimal}]\d*+)?|[{decimal}]\d++)"
        r"(?:[eEdD][+-]?\d++)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def read_number(text: str, decimal: str) -> float | None:
    if not _FORMS[decimal].fullmatch(text := text if text.isascii() else text.translate(_SIGNS)):
        return math.nan if is_missing(text) else None
    try:
        number = float(text.replace(".", "!") if decimal == "," else text)
    except ValueError:
        number = float(re.sub(rf"[^\de+\-{decimal}]", "", text.lower().replace("d", "e")).replace(",", "."))
    return number if math.isfinite(number) else None


def is_number(text: str) -> bool:
    return not is_missing(text) and any(read_number(text, decimal) is not None for decimal in _FORMS)


def decimal_marks(texts: Iterable[str]) -> list[str]:
    """For each text that can be read in one way only, that way's decimal mark. 1,234 can be read in two."""
    fits = ([decimal for decimal, form in _FORMS.items() if form.fullmatch(text.translate(_SIGNS))] for text in texts)
    return [marks[0] for marks in fits if len(marks) == 1]
