"""Telling the user, once in a process, that compiled code has to do without something."""

import warnings

import numba

from raydsge.errors import MachineNote

#: The latest numba on which the tests have run. A later one is tried out before it is trusted.
TESTED_NUMBA = (0, 68)

_said: set[str] = set()


def note(message: str, detail: str = "") -> None:
    if message not in _said:
        _said.add(message)
        warnings.warn(f"{message} {detail}".strip(), MachineNote, stacklevel=2)


def lost(consequence: str, error: Exception) -> None:
    """A private interface of numba has changed."""
    cause = str(error).strip().partition("\n")[0][:200]
    major, minor = TESTED_NUMBA
    note(
        f"With numba {numba.__version__}, {consequence}. Upgrade raydsge, or install numba {major}.{minor}.",
        f"({type(error).__name__}: {cause})",
    )
