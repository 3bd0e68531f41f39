"""What smoothed paths imply under the pruned rule: the variables, and their shock decompositions.

With z = (x[t-1], u[t]), the first-order part x and the second-order part c of each variable follow

    x[t] = first z,   c[t] = first (c[t-1], 0) + risk + z' second z / 2.

A group's contribution is x + c with its shocks alone, from the steady state and without `risk`. `initial` is x + c with
no shocks at all. What is left, `interaction`, holds the products of different groups' effects, and of those with the
initial state's.
"""

import numpy as np

from raydsge.filters.likelihood import Likelihood
from raydsge.filters.paths import Paths
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.solvers.rule import Rule

LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_AT_ONCE = 200_000  # numbers in the products of z


class PrunedHistory:
    """Every array has the paths on its first axis, and the periods on its second."""

    def __init__(self, likelihood: Likelihood, paths: Paths, outputs: Integers) -> None:
        """The paths must be the last that were drawn from this likelihood, which holds their trends."""
        self.paths, self.outputs, self._data = paths, outputs, likelihood.data
        self._pruned = _Pruned(paths.rule, outputs)
        self._is_observed = np.isin(outputs, likelihood.model.observed)
        self.baseline = likelihood.baseline(paths.rule, outputs, np.arange(paths.shocks.shape[1]))
        self.deviations = self._pruned.follow(paths.shocks, self._state(0))[0]

    def levels(self, deviations: Floats) -> Floats:
        """The variables themselves. Observables are in the data's units."""
        levels = self.baseline + deviations
        levels[..., self._is_observed] = self._data.in_data_units(levels[..., self._is_observed])
        return levels

    def episode(self, rows: range, method: str, members: Floats, whole: Floats | None = None) -> Floats:
        """(paths, periods, outputs, components): the groups, then `interaction`, then `initial`.

        `members` is (shocks, groups), with ones for the members. `whole` saves work: it is DC2 for the whole sample.
        """
        if method == "DC1" and rows.start:
            return self._parts(rows, members)
        whole = self._parts(range(rows.stop), members) if whole is None else whole
        parts = whole[:, rows]
        if method == "DC3" and rows.start:
            parts -= whole[:, rows.start - 1, np.newaxis]
        elif method == "DC3":
            parts[..., -1] -= self.paths.before[:, np.newaxis, self.outputs]
        return parts

    def impacts(self, members: Floats) -> Floats:
        """What each group's shocks do alone in their own period, and then what the states and the others add."""
        shocks, pruned = self.paths.shocks, self._pruned
        x = pruned.first_order(shocks, self._state(0)[0])[:, :-1]
        own = [pruned.impact(np.zeros(x.shape), shocks * member) for member in members.T]
        return np.stack([*own, pruned.impact(x, shocks) - pruned.impact(x, 0 * shocks) - sum(own)], axis=-1)

    def _parts(self, rows: range, members: Floats) -> Floats:
        shocks, parts = self.paths.shocks[:, rows], np.empty((*self.deviations[:, rows].shape, members.shape[1] + 2))
        for k, member in enumerate(members.T):
            parts[..., k] = self._pruned.follow(shocks * member)[0]
        parts[..., -1] = self._pruned.follow(0 * shocks, self._state(rows.start))[0]
        parts[..., -2] = self.deviations[:, rows] - parts[..., :-2].sum(axis=-1) - parts[..., -1]
        return parts

    def _state(self, row: int) -> Floats:
        """(2, paths, states): x and c before this row."""
        x = self.paths.before[:, self.paths.rule.states]
        start = np.stack([x, np.zeros(x.shape)])
        return self._pruned.follow(self.paths.shocks[:, :row], start)[1] if row else start


class _Pruned:
    """The rule's rows for the states and then the outputs, for many paths at once."""

    def __init__(self, rule: Rule, outputs: Integers) -> None:
        assert rule.second is not None and rule.risk is not None
        rows, self.nb = np.concatenate([rule.states, outputs]), len(rule.states)
        self.first, self.risk = rule.first[rows], rule.risk[rows]
        self.transition = np.ascontiguousarray(rule.transition)
        self.left, self.right = left, right = np.tril_indices(rule.first.shape[1])
        self.pairs = rule.second[:, left, right][rows] * np.where(left == right, 0.5, 1.0)

    def first_order(self, shocks: Floats, start: Floats) -> Floats:
        """The states before each period, and after the last."""
        return _accumulate(self.transition, start.copy(), shocks @ self.first[: self.nb, self.nb :].T)

    def follow(self, shocks: Floats, start: Floats | None = None) -> tuple[Floats, Floats]:
        """The outputs' deviations, and the last x and c. No `start` means the steady state, without `risk`."""
        nb, risk = self.nb, self.risk * (start is not None)
        start = np.zeros((2, len(shocks), nb)) if start is None else start
        found, last = np.empty((*shocks.shape[:2], len(self.first) - nb)), np.empty(start.shape)
        step = max(_AT_ONCE // (shocks.shape[1] * len(self.first)), 1)
        for some in (slice(first, first + step) for first in range(0, len(shocks), step)):
            x = self.first_order(shocks[some], start[0, some])
            z = np.concatenate([x[:, :-1], shocks[some]], axis=2)
            push = risk + self._bend(z, self.pairs)
            c = _accumulate(self.transition, start[1, some].copy(), push[..., :nb].copy())
            z[..., :nb] += c[:, :-1]
            found[some], last[:, some] = z @ self.first[nb:].T + push[..., nb:], (x[:, -1], c[:, -1])
        return found, last

    def impact(self, x: Floats, shocks: Floats) -> Floats:
        z = np.concatenate([x, shocks], axis=2)
        return z @ self.first[self.nb :].T + self._bend(z, self.pairs[self.nb :])

    def _bend(self, z: Floats, pairs: Floats) -> Floats:
        """z' second z / 2. One group's shocks move few elements of z, so the others are passed over."""
        flat = z.reshape(z.shape[0] * z.shape[1], z.shape[2])
        moves = np.asarray(flat.any(axis=0))
        used = np.flatnonzero(moves[self.left] & moves[self.right] & pairs.any(axis=0))
        left, right, pairs, step = self.left[used], self.right[used], pairs[:, used].T, _AT_ONCE // (len(used) + 1) + 1
        found = np.empty((len(flat), pairs.shape[1]))
        for first in range(0, len(flat), step):
            part = flat[first : first + step].T.copy()
            found[first : first + step] = (part[left] * part[right]).T @ pairs
        return found.reshape(*z.shape[:2], pairs.shape[1])


@kernel
def _accumulate(transition: Floats, start: Floats, inputs: Floats) -> Floats:
    """For each path, x[0] = start and x[t+1] = transition @ x[t] + inputs[t]."""
    count, periods, nb = inputs.shape
    x = np.empty((count, periods + 1, nb))
    for path in range(count):
        for i in range(nb):
            x[path, 0, i] = start[path, i]
        for t in range(periods):
            for i in range(nb):
                total = inputs[path, t, i]
                for j in range(nb):
                    total += transition[i, j] * x[path, t, j]
                x[path, t + 1, i] = total
    return x


def mean_errors(likelihood: Likelihood, values: Floats, paths: Paths) -> Floats:
    """(periods, observables): the measurement errors. A missing value's follows from the correlated ones."""
    model, data = likelihood.model, likelihood.data
    history, covariance = PrunedHistory(likelihood, paths, model.observed), model.parameters.error_covariance(values)
    assert covariance is not None
    gaps = data.with_means - history.baseline - history.deviations.mean(axis=0)
    errors, (patterns, of_period) = np.zeros(gaps.shape), data.patterns
    for number, seen in enumerate(patterns):
        rows, sd = of_period == number, np.sqrt(covariance.diagonal()[seen])
        correlation = covariance[np.ix_(seen, seen)] / np.outer(sd, sd)
        errors[rows] = gaps[rows][:, seen] / sd @ np.linalg.solve(correlation, covariance[seen] / sd[:, np.newaxis])
    return errors


def quantiles(draws: Floats) -> Floats:
    """Over the first axis. The `LEVELS` become the last."""
    return np.moveaxis(np.quantile(draws, list(LEVELS.values()), axis=0), 0, -1)
