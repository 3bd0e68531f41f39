"""What the robust filter takes from a guide: a hint of each period's shocks, and the cost of the data still to come.

A search for the guide ends in the basin where it began. So a second one first fits the data as if their measurement
errors were larger, where fewer basins exist, and goes on from there. The higher Laplace approximation wins.
"""

from typing import NamedTuple

import numpy as np

from raydsge.filters.guide import search
from raydsge.filters.quadratic import Quadratic
from raydsge.numerics.jit import Floats

_LOOSER = 0.3  # on the whitened errors
_SEARCH = (1.0, 20)  # the tolerance and the most steps


class Outlook(NamedTuple):
    start: Floats  # (x, 1 + x): a proposal for xi, as in the guide
    hints: Floats  # (periods, u, 1 + s): the guide's mean shocks, given the state
    costs: Floats  # (periods, 1 + s, 1 + s): the cost still to come after each period
    gains: Floats  # (periods, u, 1 + s): how each shock moves (1, next s), at the guide's centre
    steps: int  # of Gauss-Newton, from a hint


def find_outlook(system: Quadratic) -> Outlook:
    """Where no search ends with finite numbers, the filter goes without."""
    loose = system._replace(observed=_LOOSER * system.observed, targets=_LOOSER * system.targets)
    ends = [search(system, *_SEARCH), search(system, *_SEARCH, search(loose, *_SEARCH))]
    ends = [end for end in ends if np.isfinite(end.guide.laplace) and np.isfinite(end.guide.costs[0]).all()]
    if not ends:
        return no_outlook(system)
    guide, _, jacobians = max(ends, key=lambda end: end.guide.laplace)
    (nx, nw), n = system.linear.shape, guide.costs.shape[1]
    gains = jacobians[:, :n, n:nw].transpose(0, 2, 1)
    parts = guide.start[:, : 1 + nx], guide.proposals[:, :, :n], guide.costs[1:, :, :n], gains
    start, hints, costs, gains = map(np.ascontiguousarray, parts)
    return Outlook(start, hints, costs, gains, 1)


def no_outlook(system: Quadratic) -> Outlook:
    """With this the filter is unguided: each particle sees only its own state and the period's data."""
    periods, (nx, nw) = len(system.targets), system.linear.shape
    n = 1 + nx + len(system.curved)
    nothing = np.zeros((periods, nw - n, n))
    return Outlook(np.eye(nx, 1 + nx, 1), nothing, np.zeros((periods, n, n)), nothing, 2)
