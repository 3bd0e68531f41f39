"""What a MATLAB file beside the model could change. Such a file is searched, and never run."""

import re
from collections.abc import Sequence

from raydsge.matlab.machine import assigned_names
from raydsge.matlab.script import Statement, blank_script_comments, statements
from raydsge.matlab.syntax import split_assignment
from raydsge.modfile.source import Source

_WRITES = re.compile(r"\b(M_\.)?params\s*+(\([^=\n]{0,200})?=(?!=)|\bset_param_value\b")
_REACHES_OUT = re.compile(r"\bM_\.(Sigma_e|H)\b[^=\n]{0,200}=(?!=)|\b(assignin|evalin)\b")
_COPIES = re.compile(
    r"M_\.params(\([^()]*+\))?|get_param_by_name\([^()]*+\)|(NaN|nan|zeros)(\([^()]*+\))?|params\(\d+\)"
)


def read_code(source: Source, name: str) -> Source | None:
    raw = source.beside(f"{name}.m") if name in source.scripts else None
    if raw is None:
        return None
    return Source(
        f"{name}.m", blank_script_comments(raw.decode("cp1252", "replace").replace("\r\n", "\n").replace("\r", "\n"))
    )


def changes_the_model(code: Source) -> bool:
    return bool(_WRITES.search(code.text) or _REACHES_OUT.search(code.text))


def is_function(code: Source) -> bool:
    return code.text.lstrip().startswith("function")


def parameters_set(code: Source, parameters: Sequence[str]) -> dict[str, str]:
    """The parameters that a steady-state file may set, each with the place."""
    found: dict[str, str] = {}
    local: dict[str, str] = {}  # Such a file usually copies all its variables back by name, in an eval.
    copies_back = False
    for statement in statements(code.text):
        place, (target, value) = code.place(statement.offset), split_assignment(statement.text)
        if statement.word == "function" or _COPIES.fullmatch(value):
            continue
        if _WRITES.search(statement.text):
            named = _named(statement, target, parameters)
            copies_back |= not named and "eval" in statement.text
            found = dict.fromkeys(named or ([] if "eval" in statement.text else parameters), place) | found
        else:
            changed = parameters if statement.word == "load" else assigned_names(statement)
            local = dict.fromkeys(changed, place) | local
    return {name: place for name, place in local.items() if copies_back and name in parameters} | found


def _named(statement: Statement, target: str, parameters: Sequence[str]) -> list[str]:
    if numbered := re.fullmatch(r"(?:M_\.)?params\(\s*(\d{1,6})\s*\)", target):
        return list(parameters[int(numbered[1]) - 1 : int(numbered[1])])
    return [name for name in re.findall(r"'(\w+)'", target or statement.text)[:1] if name in parameters]
