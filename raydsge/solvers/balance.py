"""A linearised model in its variables' natural units, for when the user's would let rounding swamp the small ones.

The notation is that of `first_order`. Shocks keep their own units.
"""

from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats, Integers, leaf
from raydsge.numerics.units import ROUNDING
from raydsge.solvers.rule import variable_units

_SMALL = 1e-7  # of an equation's largest coefficient


@leaf
def is_badly_scaled(entries: Integers, jacobian: Floats, shocks: int) -> bool:
    """Whether a variable has a small coefficient that is more than rounding. Each row's largest entry is one."""
    for k in range(len(entries)):
        row, column = entries[k, 0], entries[k, 1]
        if column < jacobian.shape[1] - shocks and ROUNDING < abs(jacobian[row, column]) < _SMALL:
            return True
    return False


class Balanced(NamedTuple):
    jacobian: Floats
    units: Floats  # of the variables
    columns: Floats  # what each of the Jacobian's columns was multiplied by
    rows: Floats  # and what each row was then divided by
    arguments: Floats  # the units of the rule's arguments: the states, then the shocks


def balance(jacobian: Floats, states: Integers, forward: Integers) -> Balanced:
    units = variable_units(jacobian, states, forward)
    timed = np.concatenate([units[states], units, units[forward]])
    shocks = np.ones(jacobian.shape[1] - len(timed))
    scaled = jacobian * (columns := np.append(timed, shocks))
    rows = np.abs(scaled[:, : len(timed)]).max(axis=1)
    rows[rows == 0] = 1.0
    return Balanced(scaled / rows[:, np.newaxis], units, columns, rows, np.append(units[states], shocks))
