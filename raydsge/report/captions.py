"""A model's TeX and long names, as text for figures. Draw a caption with `parse_math=True`."""

import textwrap
import warnings
from collections.abc import Mapping
from functools import lru_cache

Labels = Mapping[str, tuple[str, str]]  # each name's TeX and long name; either may be empty
UNLABELLED: Labels = {}

_LONGEST_TEX = 60


def symbol(name: str, labels: Labels) -> str:
    """The TeX name, if matplotlib can set it, or else the name."""
    if name not in labels and (shock := name.removeprefix("stderr_")) in labels:
        return f"sd({symbol(shock, labels)})"
    tex = labels.get(name, ("", ""))[0]
    return f"${tex}$" if tex and _can_set(tex) else _as_text(name)


def long_name(name: str, labels: Labels, width: int, lines: int = 1) -> str:
    text = labels.get(name, labels.get(name.removeprefix("stderr_"), ("", "")))[1]
    wrapped = textwrap.wrap(text, width)
    return _as_text("\n".join(wrapped[:lines]) + "\u2026" * (len(wrapped) > lines))


def caption(name: str, labels: Labels, width: int = 24) -> str:
    return ": ".join(filter(None, [symbol(name, labels), long_name(name, labels, width)]))


def _as_text(text: str) -> str:
    return text.replace("\\", "").replace("$", r"\$")


@lru_cache(maxsize=1024)
def _can_set(tex: str) -> bool:
    from matplotlib.mathtext import MathTextParser  # slow to import

    if len(tex) > _LONGEST_TEX or tex.count("{") > 8 or tex.endswith("\\"):
        return False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            MathTextParser("path").parse(f"${tex}$")
    except Exception:  # It knows only part of TeX, and fails in several ways on the rest.
        return False
    return True
