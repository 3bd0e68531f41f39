"""The memory of the computations that scripts and studies share. `stages/memory.py` has the studies' own.

Each formula counts the arrays that exist at its step's peak. `experiments/memory.py` measures them, so run that after
changing a formula or the code that it describes.
"""

from typing import NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.filters.kinds import Method
from raydsge.filters.paths import TRACED
from raydsge.filters.quadratic import state_size
from raydsge.memory import Need, Size
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.linalg import padded
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.unit_roots import without_idle_roots

FLOAT = 8
PROCESS = 30_000_000  # an idle worker of Ray's
_FEW = 2_000_000  # numbers, below which a filter's memory is not worth a solution


def simulation(model: Dsge, order: int, *lengths: Size) -> Need:
    """Of a path as long as these lengths together."""
    return Need("the simulation", lambda *parts: sum(parts) * path_bytes(model, order), lengths, on_workers=False)


def path_bytes(model: Dsge, order: int) -> int:
    """For each period of `simulate`. An impulse response takes the same."""
    variables, states, shocks = len(model.graph.variables), len(model.graph.states), len(model.shocks)
    return FLOAT * (variables + len(model.variables) if order == 1 else 4 * variables + 2 * states + shocks)


def history(model: Dsge, outputs: int, periods: Size, rows: int = 0) -> Need:
    """Of the square-root filter and the decomposition, with a table of so many rows."""
    states, observed, components = len(model.graph.states), len(model.observed), len(model.shocks) + 1
    rotations = FLOAT * (states + observed + components) * (states + observed) + 500
    parts = FLOAT * (states + outputs) * components
    each = max(rotations, 2 * parts, parts + 6 * FLOAT * rows // periods.value)
    return Need("the states' history", lambda count: count * each, (periods,))


def paths(model: Dsge, outputs: int, draws: Size, periods: Size) -> Need:
    """Of the second-order smoother."""
    each = path_history(model, outputs, 1)
    return Need("the smoothed paths", lambda count, length: count * length * each, (draws, periods))


def path_history(model: Dsge, outputs: int, components: int) -> int:
    """For each period of a smoothed path, with so many components of each output."""
    shocks = len(model.shocks)
    return FLOAT * max((TRACED + 2) * shocks, shocks + outputs * (1 + 2 * components))


def ancestry(model: Dsge, particles: Size, periods: Size) -> Need:
    """A run of the second-order smoother's filter keeps every particle's shocks."""
    each = FLOAT * max(len(model.shocks), 1)
    return Need("the particles' ancestors", lambda count, length: count * length * each, (particles, periods))


def audit(model: Dsge, periods: Size) -> Need:
    """The plain Kalman filter keeps each period's gain."""
    states, observed = len(model.graph.states), len(model.observed)
    each = FLOAT * observed * (states + observed + 4) + 600
    return Need("the audit of the likelihood", lambda count: count * each, (periods,), on_workers=False)


def windows(model: Dsge, periods: Size, first: int, is_rolling: bool) -> Need:
    """Of the data at each origin of a forecast, with their dates."""
    each = FLOAT * len(model.observed) + 60

    def held(count: int) -> int:
        return max(count - first, 0) * (first if is_rolling else (first + count) // 2) * each

    return Need("the data at each origin", held, (periods,), on_workers=False)


class FilterBytes(NamedTuple):
    particle: int
    period: int  # of the guide

    @classmethod
    def of(cls, model: Dsge, values: Floats, method: Method, periods: int) -> "FilterBytes":
        first = states = len(model.graph.states)
        shocks, observed = len(model.shocks), len(model.observed)
        if (int(method.particles) + periods * states) * states > _FEW:
            first, states = _states(model, values, method.order)
        if not (method.kind.is_guided or method.kind.is_local):
            return cls(FLOAT * (padded(states) + max(shocks + 4, first)), 0)
        period = (4 + states + observed + shocks) * padded(1 + states + shocks) + (1 + states) * padded(1 + states)
        if method.kind.is_local:  # Each particle has four children, and three searches are made for the guide.
            return cls(FLOAT * (6 * states + 7 * shocks + 30), FLOAT * period * (4 if method.kind.is_guided else 1))
        return cls(FLOAT * (states + max(shocks + 6, states + 2 * first)), FLOAT * period)


def guide(each: int, periods: Size) -> Need:
    return Need("the filter's guide", lambda count: count * each, (periods,))


def _states(model: Dsge, values: Floats, order: int) -> tuple[int, int]:
    """A particle's first-order states, and all of them. Only the solution shows which have a second-order part."""
    with np.errstate(all="ignore"):
        rule = Solver(model, order).attempt(values)
        if isinstance(rule, Verdict):
            return len(model.graph.states), len(model.graph.states)
        stationary = rule if rule.stationary else without_idle_roots(rule, model.observed)
        return (len(stationary.states), state_size(stationary)) if stationary else (0, 0)
