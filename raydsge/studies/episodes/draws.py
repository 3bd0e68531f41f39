"""Every decomposition at one draw of the parameters."""

from dataclasses import dataclass

import numpy as np

from raydsge.analysis import decomposition
from raydsge.analysis.decomposition import METHODS, Groups, History
from raydsge.analysis.moments import moments
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.rule import Rule
from raydsge.stages.contract import Record
from raydsge.stages.jobs import Rows


@dataclass(frozen=True)
class Decomposer:
    likelihood: Likelihood
    variables: list[str]
    episodes: dict[str, range]
    groups: Groups
    horizons: list[int]

    def draw(self, banded: int, values: Floats, first: int, state: Record, number: int) -> tuple[Record, Rows]:
        """The state sums over the draws. The first `banded` of all draws are also kept one by one."""
        outputs, matrix = self.likelihood.model.variable_positions(self.variables, ""), self.groups.matrix
        history = History(self.likelihood, values[number], outputs)
        parts = [history.episode(rows, method) for rows in self.episodes.values() for method in METHODS]
        found = {
            "episodes": np.concatenate(parts) @ matrix,
            "whole": history.whole @ matrix,
            "impacts": history.impacts() @ matrix[:-1, :-1],
        }
        found |= {
            "shocks": history.smoothed.shocks,
            "errors": history.smoothed.errors,
            "steady": _baseline(history, self.likelihood.data),
        }
        rows = {
            "shares": self.shares(history.rule, outputs)[np.newaxis],
            "episodes": found["episodes"][np.newaxis][: first + number < banded],
        }
        return {name: state.get(name, 0.0) + value for name, value in found.items()}, rows

    def shares(self, rule: Rule, outputs: Integers) -> Floats:
        """(horizons, outputs, groups), with the unconditional ones last. They are first-order at either order."""
        variances = decomposition.forecast_error_variances(rule, outputs, self.horizons)
        with np.errstate(invalid="ignore"):
            by_horizon = 100 * variances / variances.sum(axis=2, keepdims=True)
            return np.concatenate([by_horizon, moments(rule).shares[np.newaxis, outputs]]) @ self.groups.members


def _baseline(history: History, data: Observations) -> Floats:
    """What the contributions add to, to give the smoothed variables. It is usually the same in every period."""
    is_flat = not data.identity and history.rule.growth is None
    return history.rule.steady[history.outputs] if is_flat else history.levels - history.whole.sum(axis=2)
