"""Shock decompositions of a linear model: the three methods of Aligishiev, Ben-Gad and Pearlman (2020).

DC1 (4) counts only an episode's own shocks, and gives all that came before to `initial`. DC2 (5) cuts the episode
out of the whole sample's decomposition. DC3 (6) is the change in that since the period before the episode.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.data.dates import parse_period
from raydsge.errors import UserError, listing, suggest
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.smoother import smooth
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.rule import Rule

METHODS = ("DC1", "DC2", "DC3")
INITIAL, INTERACTION = "initial", "interaction"
_NEGLIGIBLE = 0.1  # of the largest contribution: a smaller one has no sign or rank worth comparing


class History:
    """The smoothed shocks, and what they did to the `outputs`. Components are the shocks, then `initial`."""

    def __init__(self, likelihood: Likelihood, values: Floats, outputs: Integers, by_twin: bool = False) -> None:
        linear, data, self.outputs = likelihood.linear(values), likelihood.data, outputs
        likelihood.check_noise(values)
        self.rule, self.smoothed = rule, smoothed = linear.rule, smooth(linear, by_twin)
        self.initial = smoothed.before[rule.states]
        self.before = np.outer(smoothed.before[outputs], np.eye(len(rule.shock_root) + 1)[-1])
        #: (periods, outputs, components)
        self.whole, self._states = _contributions(rule, self.initial, smoothed.shocks, outputs, smoothed.leap)
        #: (periods, outputs): the smoothed variables themselves. Observables are in the data's units.
        self.levels = likelihood.baseline(rule, outputs, np.arange(len(data.values))) + self.whole.sum(axis=2)
        is_observed = np.isin(outputs, linear.observed)
        self.levels[:, is_observed] = data.in_data_units(self.levels[:, is_observed])

    def episode(self, rows: range, method: str) -> Floats:
        if method == "DC1" and rows.start:
            return _contributions(self.rule, self._states[rows.start], self.smoothed.shocks[rows], self.outputs)[0]
        earlier = self.whole[rows.start - 1] if rows.start else self.before
        return self.whole[rows] - (method == "DC3") * earlier

    def impacts(self) -> Floats:
        """What each period's shocks do in that period."""
        return self.smoothed.shocks[:, np.newaxis] * self.rule.first[self.outputs, len(self.rule.states) :]


def _contributions(
    rule: Rule, start: Floats, shocks: Floats, outputs: Integers, leap: Floats | None = None
) -> tuple[Floats, Floats]:
    """Also returns the states before each period. `leap` adds to the first period, and counts as initial."""
    nb, count = len(rule.states), shocks.shape[1]
    rows = np.concatenate([rule.states, outputs])
    first = rule.first[rows]
    gain, parts = first[:, :nb].copy(), np.zeros((len(shocks) + 1, len(first), count + 1))
    parts[0, :nb, -1], parts[1:, :, :-1] = start, shocks[:, np.newaxis] * first[:, nb:]
    parts[1, :, -1] = 0.0 if leap is None else leap[rows]
    for t in range(len(shocks)):
        parts[t + 1] += gain @ parts[t, :nb]
    return parts[1:, nb:], parts[:-1, :nb].sum(axis=2)


def forecast_error_variances(rule: Rule, outputs: Integers, horizons: Sequence[int]) -> Floats:
    """(horizons, outputs, shocks). Correlated shocks are orthogonalised in their order."""
    responses, now = [], rule.loading
    for _ in range(max(horizons, default=0)):
        responses.append(now[outputs])
        now = rule.first[:, : len(rule.states)] @ now[rule.states]
    return np.cumsum(np.square(responses), axis=0)[np.array(horizons, dtype=int) - 1].reshape(
        len(horizons), len(outputs), now.shape[1]
    )


class Groups(NamedTuple):
    labels: list[str]  # the groups, then at order 2 `interaction`, and last `initial`
    matrix: Floats  # from the shocks and `initial` to the labels

    @property
    def members(self) -> Floats:
        """From the shocks to the groups alone."""
        return np.ascontiguousarray(self.matrix[:-1, self.matrix[:-1].any(axis=0)])


def group_shocks(model: Dsge, groups: Mapping[str, Sequence[str]], setting: str, order: int = 1) -> Groups:
    """A shock in no group keeps its own name."""
    homes: dict[str, str] = {}
    for label, shocks in groups.items():
        for shock in shocks:
            if shock not in model.shocks:
                raise UserError(f"{setting}: {model.name} has no shock '{shock}'. {suggest(shock, model.shocks)}")
            if homes.setdefault(shock, label) != label:
                raise UserError(
                    f"{setting}: the shock '{shock}' is in both '{homes[shock]}' and '{label}'. Keep it in one."
                )
    labels = [*dict.fromkeys(homes.values()), *(shock for shock in model.shocks if shock not in homes)]
    labels += [INITIAL] if order == 1 else [INTERACTION, INITIAL]
    for label in labels:
        if labels.count(label) > 1:
            raise UserError(f"{setting}: two components would be called '{label}'. Give the group another label.")
    owners = [homes.get(shock, shock) for shock in model.shocks] + [INITIAL]
    return Groups(labels, 1.0 * (np.array(owners)[:, np.newaxis] == np.array(labels)))


def find_episode(periods: Sequence[str], first: object, last: object, name: str) -> range:
    """The rows from `first` to `last`, which are dates, or the labels of undated rows."""
    ends, example = [], parse_period(periods[0])
    for text, side in ((str(first).strip(), "start"), (str(last).strip(), "end")):
        period = parse_period(text) if example is not None and text not in periods else None
        label = text if period is None or example is None else str(period.asfreq(example.freq, side))
        if label not in periods:
            raise UserError(
                f"{name}: {text} is outside the sample, {periods[0]}:{periods[-1]}. Move it, or widen the sample."
            )
        ends.append(periods.index(label))
    if ends[0] > ends[1]:
        raise UserError(f"{name} runs backwards, from {first} to {last}. Give the earlier period first.")
    return range(ends[0], ends[1] + 1)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise UserError(f"There is no decomposition '{method}'. The choices are {listing(METHODS)}.")


def long_table(
    dates: Sequence | np.ndarray, variables: Sequence[str], labels: Sequence[str], **columns: Floats
) -> pd.DataFrame:
    """From arrays of (periods, variables, components)."""
    index = pd.MultiIndex.from_product([dates, variables, labels], names=["date", "variable", "component"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def compare_methods(table: pd.DataFrame) -> pd.DataFrame:
    """Each shock's mean contribution to each episode by each method, its rank by size, and whether they differ."""
    keys, shocks = ["episode", "variable", "component"], table[table["component"] != INITIAL]
    means = shocks.pivot_table("value", keys, "method", sort=False)
    sizes = means.abs().groupby(keys[:2], sort=False)
    ranks, matters = (
        sizes.rank(ascending=False, method="first").astype(int),
        means.abs() > _NEGLIGIBLE * sizes.transform("max"),
    )
    signs = np.sign(means) * matters
    verdicts = {
        "sign_differs": (signs.max(axis=1) > 0) & (signs.min(axis=1) < 0),
        "rank_differs": (ranks.nunique(axis=1) > 1) & matters.any(axis=1),
    }
    return pd.concat([means, ranks.add_prefix("rank_"), pd.DataFrame(verdicts)], axis=1).reset_index()
