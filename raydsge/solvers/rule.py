"""A decision rule, as arrays."""

from typing import Any, NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.units import natural_units


class Rule(NamedTuple):
    """y = steady + risk + first @ z + z' second z / 2, where z = (y[t-1][states] - steady[states], u[t]).

    Rows are the declared variables, then the auxiliary ones. Shocks u are in their own units. `risk` is
    Dynare's ghs2/2, and at order 1 it is None, as is `second`.
    """

    steady: Floats  # (variables,)
    states: Integers  # (states,)
    first: Floats  # (variables, states + shocks)
    shock_root: Floats  # (shocks, shocks): the lower root of their covariance
    stationary: bool  # whether all roots are inside the unit circle
    second: Floats | None = None  # (variables, states + shocks, states + shocks)
    risk: Floats | None = None  # (variables,)
    jacobian: Floats | None = None  # of the equations, as in `first_order`
    forward: Integers | None = None  # the variables that have a lead in them
    growth: Floats | None = None  # (variables,): if there is a drift, the path  steady + growth t  replaces `steady`

    def copy(self) -> "Rule":
        parts: list[Any] = [part.copy() if isinstance(part, np.ndarray) else part for part in self]
        return Rule(*parts)

    def units(self) -> Floats:
        """Each variable's natural unit, against which rounding errors are judged."""
        if self.jacobian is None or self.forward is None:
            return np.ones(len(self.steady))
        return variable_units(self.jacobian, self.states, self.forward)

    @property
    def transition(self) -> Floats:
        return self.first[self.states, : len(self.states)]

    @property
    def loading(self) -> Floats:
        """Every variable's impact response to independent shocks of unit variance."""
        return self.first[:, len(self.states) :] @ self.shock_root


def variable_units(jacobian: Floats, states: Integers, forward: Integers) -> Floats:
    """A variable's coefficient in an equation is the largest of those on its lag, its value and its lead."""
    n, nb, sizes = len(jacobian), len(states), np.abs(jacobian)
    coefficients = sizes[:, nb : nb + n].copy()
    coefficients[:, states] = np.maximum(coefficients[:, states], sizes[:, :nb])
    coefficients[:, forward] = np.maximum(coefficients[:, forward], sizes[:, nb + n : nb + n + len(forward)])
    return natural_units(coefficients)
