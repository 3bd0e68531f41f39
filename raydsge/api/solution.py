"""The object that `model.solve` returns."""

import numpy as np
import pandas as pd

from raydsge.analysis import tables
from raydsge.api.titles import titled
from raydsge.report import notebook

_ROUNDING = 1e-14  # of a variable's largest coefficient


class Solution(tables.Solution):
    """A perturbation solution. Tables are built on first use, and list the declared variables."""

    @notebook.shown
    def _repr_html_(self) -> str:
        model, states = self._model, self._model.graph.state_labels
        levels = pd.concat([self.steady_state, self.risk_correction][: self.order], axis=1)
        # The whole rule has the square of these terms at order 2.
        slopes = self._by_variable(np.transpose(self._rule.first), pd.Index(states + model.shocks, name="term"))
        slopes = slopes.mask(slopes.abs() < _ROUNDING * slopes.abs().max(), 0.0)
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
