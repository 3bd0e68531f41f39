"""A solution with names: what `model.solve` returns."""

import warnings
from functools import cached_property

import numpy as np
import pandas as pd

from raydsge.analysis.footprints import simulation
from raydsge.analysis.moments import Moments, moments
from raydsge.analysis.simulation import impulse_response, simulate
from raydsge.errors import UserError, listing, require_count, suggest
from raydsge.keywords import named
from raydsge.memory import Size, within_memory
from raydsge.model.dsge import Dsge
from raydsge.modfile.carried import number
from raydsge.numerics.jit import Floats
from raydsge.solvers.rule import Rule

# The options of stoch_simul that change the numbers, each with what is reported in their place.
_UNAPPLIED = {
    **dict.fromkeys(("hp_filter", "one_sided_hp_filter", "bandpass_filter"), "The moments are not filtered."),
    "loglinear": "The variables are as declared, unless model.loglinear=true.",
    "relative_irf": "Responses are not rescaled.",
    "qz_criterium": "A root counts as stable up to 1 + 1e-6.",
    "order": "model.order (order= in Python) sets the order, up to 2.",
}


def warn_unapplied(model: Dsge, order: int) -> None:
    """Warn if the file's stoch_simul asks for other numbers than a solution at this order gives."""
    description = model.description
    written = {name: text for name, text in description.simulation.items() if name in _UNAPPLIED}
    values = {name: number(text or "1") for name, text in written.items()}
    met = {
        "loglinear": description.source.in_logs,
        "order": description.is_linear or values.get("order", 1) <= order,
        "qz_criterium": abs(values.get("qz_criterium", 1) - 1) <= 1.01e-6,
    }
    if left := [name for name in written if values[name] != 0 and not met.get(name)]:
        shown = listing(f"{name}={written[name][:40]}" if written[name] else name for name in left)
        instead = " ".join(dict.fromkeys(_UNAPPLIED[name] for name in left))
        warnings.warn(
            f"{model.name}: stoch_simul asks for {shown}, which solve does not apply. {instead}", stacklevel=4
        )


class Solution:
    """A perturbation solution. Tables are built on first use, and list the declared variables."""

    def __init__(self, model: Dsge, rule: Rule, aloud: bool = True) -> None:
        self._model = model
        self._rule = rule.copy()  # The solver will overwrite its own.
        self.order = 1 if rule.second is None else 2
        if aloud:
            warn_unapplied(model, self.order)

    def __repr__(self) -> str:
        return f"<Solution of {self._model.name} at order {self.order}>"

    @cached_property
    def steady_state(self) -> pd.Series:
        return self._series(self._rule.steady, "steady_state")

    @cached_property
    def risk_correction(self) -> pd.Series:
        """The constant of the second-order rule, Dynare's ghs2/2. It is zero at order 1."""
        risk = self._rule.risk
        return self._series(np.zeros_like(self._rule.steady) if risk is None else risk, "risk_correction")

    @named
    def decision_rule(self) -> pd.DataFrame:
        """The rule as a polynomial in the lagged states' deviations and the shocks: a row for each term."""
        rule, names = self._rule, self._model.graph.state_labels + self._model.shocks
        terms = {"constant": rule.steady if rule.risk is None else rule.steady + rule.risk}
        terms.update(zip(names, rule.first.T, strict=True))
        if rule.second is not None:
            for i, j in zip(*np.triu_indices(len(names)), strict=True):
                terms[f"{names[i]}*{names[j]}"] = rule.second[:, i, j] / (2 if i == j else 1)
        return self._by_variable(np.array(list(terms.values())), pd.Index(list(terms), name="term"))

    @named
    def irf(
        self, shock: str, periods: int = 20, size: float | None = None, *, orthogonal: bool = False
    ) -> pd.DataFrame:
        """Deviations caused by one shock, from row 0, the impact.

        shock: Its name.
        periods: How many rows.
        size: In the shock's own units. The default is one standard deviation.
        orthogonal: Whether correlated shocks that are declared later move too, as in Dynare.
        """
        shocks, root = self._model.shocks, self._rule.shock_root
        if shock not in shocks:
            raise UserError(f"{self._model.name} has no shock '{shock}'. {suggest(str(shock), shocks)}")
        require_count("periods", periods)
        k = shocks.index(shock)
        direction, default = np.eye(len(shocks))[k], np.linalg.norm(root[k])
        if orthogonal:
            direction, default = (root[:, k] / root[k, k] if root[k, k] else direction), root[k, k]
        with within_memory(simulation(self._model, self.order, Size("periods", periods, 40))):
            path = impulse_response(self._rule, direction * (default if size is None else size), periods)
            return self._by_variable(path, pd.RangeIndex(periods, name="period"))

    @named
    def simulate(
        self,
        periods: int = 200,
        *,
        seed: int | None = None,
        burn_in: int = 0,
        shocks: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """Values of the variables along a pruned path from the steady state, without measurement error.

        periods: How many rows.
        seed: The same whole number gives the same path.
        burn_in: How many periods to simulate first and drop.
        shocks: A table that replaces the random draws, and sets the length. A shock with no column there is zero.
        """
        names = self._model.shocks
        require_count("burn_in", burn_in, least=0)
        if shocks is None:
            require_count("periods", periods)
            lengths = [Size("periods", periods, 200), Size("burn_in", burn_in, 200)]
        else:
            given = pd.DataFrame(shocks)
            for name in given.columns.difference(names):
                raise UserError(f"{self._model.name} has no shock '{name}'. {suggest(str(name), names)}")
            lengths = [Size("len(shocks)", len(given), 200)]
        with within_memory(simulation(self._model, self.order, *lengths)):
            if shocks is None:
                normals = np.random.default_rng(seed).standard_normal((burn_in + periods, len(names)))
                draws = normals @ self._rule.shock_root.T
            else:
                draws = given.reindex(columns=names, fill_value=0.0).to_numpy(dtype=float)
            path = (self._rule.steady + simulate(self._rule, draws))[burn_in:]
            return self._by_variable(path, pd.RangeIndex(len(path), name="period"))

    @named
    def moments(self) -> pd.DataFrame:
        """The mean at the solution's order; the standard deviation and autocorrelation at first order."""
        names = ("mean", "sd", "autocorrelation")
        return pd.concat([self._series(getattr(self._moments, name), name) for name in names], axis=1)

    @named
    def variance_shares(self) -> pd.DataFrame:
        """The percentage of each variable's first-order variance that is due to each shock."""
        return self._by_variable(self._moments.shares.T, pd.Index(self._model.shocks)).T

    @cached_property
    def _moments(self) -> Moments:
        return moments(self._rule)

    def _series(self, values: Floats, name: str) -> pd.Series:
        index = pd.Index(self._model.variables, name="variable")
        return pd.Series(values[: len(index)], index=index, name=name, copy=True)

    def _by_variable(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        columns = pd.Index(self._model.variables, name="variable")
        return pd.DataFrame(values[:, : len(columns)], index=index, columns=columns, copy=True)
