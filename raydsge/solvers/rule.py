"""A decision rule, as arrays."""

from typing import NamedTuple

from raydsge.numerics.jit import Floats, Integers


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

    @property
    def transition(self) -> Floats:
        return self.first[self.states, : len(self.states)]

    @property
    def loading(self) -> Floats:
        """Every variable's impact response to independent shocks of unit variance."""
        return self.first[:, len(self.states) :] @ self.shock_root
