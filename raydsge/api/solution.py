"""The object that `model.solve` returns."""

import numpy as np
import pandas as pd

from raydsge.analysis import tables
from raydsge.api.titles import titled
from raydsge.report import notebook
from raydsge.solvers.balance import balance
from raydsge.solvers.rule import Rule

_MARGIN = 100  # The bound on the error leaves out how expectations pass it on.


class Solution(tables.Solution):
    """A perturbation solution. Tables are built on first use, and list the declared variables."""

    @notebook.shown
    def _repr_html_(self) -> str:
        model, states = self._model, self._model.graph.state_labels
        levels = pd.concat([self.steady_state, self.risk_correction][: self.order], axis=1)
        # The whole rule has the square of these terms at order 2.
        first = np.where(_is_rounding(self._rule), 0.0, self._rule.first)
        slopes = self._by_variable(first.T, pd.Index(states + model.shocks, name="term"))
        # A table shows a tiny number as zero, but what is left here is no rounding.
        slopes = slopes.map(lambda slope: f"{slope:.4g}" if 0 < abs(slope) < 1e-9 else slope)
        return notebook.view(
            f"{titled('Solution', model.name)} at order {self.order}",
            notebook.facts(
                notebook.count(len(model.variables), "variable"),
                notebook.count(len(states), "state"),
                notebook.count(len(model.shocks), "shock"),
                "stationary" if self._rule.stationary else "with a unit root",
            ),
            notebook.table(levels, "Steady state", rows=40),
            notebook.table(slopes, "First-order terms of the decision rule", rows=40, ours=False),
        )


def _is_rounding(rule: Rule) -> np.ndarray:
    """Which first-order coefficients are within their own error, which does not depend on any units.

    They solve  M G + D = 0,  with expectations in M. The error of G is at most |M^-1| (|M G + D| + eps (|M| |G| + |D|))
    (Arioli, Demmel and Duff, 1989).
    """
    if rule.jacobian is None or rule.forward is None:
        return np.zeros(rule.first.shape, dtype=bool)
    n, nb = len(rule.steady), len(rule.states)
    jacobian, units, _, _, arguments = balance(rule.jacobian, rule.states, rule.forward)
    lags, current, leads, shocks = np.split(jacobian, np.cumsum([nb, n, len(rule.forward)]), axis=1)
    first, direct = rule.first * arguments / units[:, np.newaxis], np.hstack([lags, shocks])
    expected = first[rule.forward, :nb] @ np.eye(n)[rule.states]
    system = current + leads @ expected
    terms = (np.abs(current) + np.abs(leads) @ np.abs(expected)) @ np.abs(first) + np.abs(direct)
    missed = np.abs(system @ first + direct) + np.finfo(float).eps * terms
    return np.abs(first) <= _MARGIN * np.abs(np.linalg.inv(system)) @ missed
