"""The estimated parameters without their priors: a flat density within the file's bounds."""

import hashlib
import math
from collections.abc import Collection, Iterable

import numpy as np

from raydsge.errors import UserError
from raydsge.model.distributions import marginal
from raydsge.model.dsge import Dsge
from raydsge.modfile.description import Estimated
from raydsge.numerics.jit import Floats


def estimated_lines(model: Dsge, fixed: Collection[str], lines: Collection[Estimated] = ()) -> list[Estimated]:
    """The file's lines, or those given, without the `fixed` parameters."""
    for refusal in model.description.estimation.unread[:1] if not lines else ():
        raise UserError(refusal)
    excluded = {model.parameters.position(name) for name in fixed}
    found = [line for line in lines or model.description.estimated if model.position(line) not in excluded]
    if not found:
        raise UserError(
            f"{model.name} has nothing to estimate. List parameters and their priors in an "
            "'estimated_params' block, and leave at least one of them unfixed."
        )
    return found


def identify(lines: Iterable[Estimated], *rest: object) -> str:
    """A hash of the densities and bounds as they are declared, which is the same on every machine."""
    declared = [(x.name, x.shape, x.mean, x.sd, x.third, x.fourth, x.lower, x.upper) for x in lines]
    plain = [[float(part) if isinstance(part, int | float) else part for part in line] for line in declared]
    return hashlib.sha256(repr([*plain, *rest]).encode()).hexdigest()[:16]


def has_priors(model: Dsge) -> bool:
    return any(line.shape for line in model.description.estimated)


class Bounds:
    """A prior, if a line has one, gives only its support."""

    def __init__(self, model: Dsge, fixed: Collection[str] = ()) -> None:
        self._lines, self._source = estimated_lines(model, fixed), model.description.source
        self.names = [line.name for line in self._lines]
        self.positions = np.array([model.position(line) for line in self._lines], dtype=np.int64)
        self.start = np.array([model.starting_value(line) for line in self._lines])
        self.lower, self.upper = np.array([self._limits(line) for line in self._lines]).T.copy()

    def _limits(self, line: Estimated) -> tuple[float, float]:
        low, high = {"stderr": (0.0, math.inf), "corr": (-1.0, 1.0)}.get(line.kind, (-math.inf, math.inf))
        try:
            support = marginal(line).frozen().support() if line.shape else (low, high)
        except ValueError as error:
            raise self._source.error(line.offset, f"{line.name}: {error}.") from None
        low = max(low, support[0], -math.inf if line.lower is None else line.lower)
        high = min(high, support[1], math.inf if line.upper is None else line.upper)
        if not low < high:
            raise self._source.error(line.offset, f"{line.name}: its bounds leave no room. Give the lower one first.")
        return low, high

    def log_density(self, x: Floats) -> float:
        return 0.0 if (self.lower <= x).all() and (x <= self.upper).all() else -math.inf

    def check_start(self) -> None:
        for line, x, low, high in zip(self._lines, self.start, self.lower, self.upper, strict=True):
            if math.isnan(x):
                raise self._source.error(
                    line.offset, f"{line.name} has no starting value. Write '{line.name}, START;'."
                )
            if not low <= x <= high:
                message = (
                    f"{line.name} starts at {x:g}, outside its bounds, [{low:g}, {high:g}]. Change one or the other."
                )
                raise self._source.error(line.offset, message)
