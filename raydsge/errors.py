"""Mistakes that the user can mend, and the reasons for which a parameter draw is rejected."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import IntEnum
from numbers import Integral

from raydsge.limits import ORDERS


class UserError(Exception):
    """A mistake in a command, a model or a data set. The message names the place and the remedy."""


class SolutionError(UserError):
    """The model has no usable solution at these parameter values, though it may have one at others."""


class TooLarge(UserError, MemoryError):
    """The work does not fit in the memory. Scripts that catch a MemoryError catch this too."""


class AuditError(Exception):
    """A likelihood differs from its plain twin. The fault is not the user's, and it fails the cell."""


class NoGradient(Exception):
    """The adjoint pass does not hold at this point, so differences must do. The message is a clause that says why."""


class RoutineNote(UserWarning):
    """A remark on how an input was read. A run keeps it for the report, where other warnings bear on the result."""


class MachineNote(UserWarning):
    """A remark on this machine or its caches. It concerns no cell's result, so a run says it at once."""


class Verdict(IntEnum):
    """What became of a parameter draw. Checkpoints store the numbers, so add new members at the end."""

    OK = 0
    OUTSIDE_PRIOR = 1
    NO_STEADY_STATE = 2
    UNDEFINED_DERIVATIVES = 3
    INDETERMINATE = 4
    EXPLOSIVE = 5
    SINGULAR_MODEL = 6
    UNIT_ROOT = 7
    INVALID_COVARIANCE = 8
    SINGULAR_FORECAST = 9
    ZERO_WEIGHTS = 10
    NUMERICAL_FAILURE = 11
    # These two are no rejections: the estimate is unbiased, but likely to be noisy.
    PATH_NOT_FOUND = 12
    WEIGHTS_COLLAPSED = 13

    @property
    def rejects(self) -> bool:
        return self not in (Verdict.OK, Verdict.PATH_NOT_FOUND, Verdict.WEIGHTS_COLLAPSED)


#: The rejections that a filter's arithmetic can cause, where the others follow from the model or the prior.
NUMERICAL = (Verdict.SINGULAR_FORECAST, Verdict.NUMERICAL_FAILURE)


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence with the closest of the known names or, if none is close, with the first few."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    close = get_close_matches(name.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"The choices are: {listing(names)}." if names else ""


def listing(names: Iterable[str], most: int = 15) -> str:
    """Names joined by commas, cut short when there are many."""
    items = list(names)
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def require_count(name: str, value: object, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise UserError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_order(order: object) -> None:
    if order not in ORDERS:
        raise UserError(f"The order of approximation must be {' or '.join(map(str, ORDERS))}, not {order!r}.")
