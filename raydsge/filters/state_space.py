"""A linear model as the Kalman filters and smoothers take it.

With b the states and y the observables, both as deviations, and w independent standard normals:

    (b[t], y[t]) = gain @ b[t-1] + loading @ w[t].

The elements of w are the shocks, then the measurement errors. The start follows Dynare's `lik_init`:

1. b[0] has the stationary distribution.
2. (b[1], y[1]), before measurement errors, has a covariance of 10 I.
3. b[0] is stationary but for its unit roots, whose levels are wholly unknown.

With unknown levels, the first observations that reveal them tell nothing else. The likelihood is then the density of
the other observations given those, times 1/sqrt(2 pi) for each as in Dynare. Dynare's also has a term for the units
of the states, which changes with a variable that no observable depends on.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.linalg import pivoted_root
from raydsge.solvers.rule import Rule
from raydsge.solvers.unit_roots import Split, revealed_roots, split_states

_WIDE = 10.0


class StateSpace(NamedTuple):
    gain: Floats  # (states + observables, states)
    loading: Floats  # (states + observables, elements of w)
    split: Split  # its `drifting` has only what the data can reveal, and its `units` are the observables'
    ranking: Integers  # the order in which observables are asked to reveal an unknown level
    wide: Floats | None = None  # under lik_init=2, the first period's `loading`, and its gain is zero

    @classmethod
    def stationary(cls, gain: Floats, loading: Floats) -> "StateSpace":
        count = len(gain) - gain.shape[1]
        return cls(gain, loading, Split.stationary(gain.shape[1], count), np.arange(count))

    @property
    def states(self) -> int:
        return self.gain.shape[1]

    def stationary_part(self) -> tuple[Floats, Floats]:
        """The transition and the loading of z, in the notation of `Split`."""
        project = self.split.project
        return project @ self.gain[: self.states] @ self.split.lift, project @ self.loading[: self.states]

    def at(self, period: int) -> tuple[Floats, Floats]:
        """The gain and the loading, with periods counted from zero."""
        return (self.gain, self.loading) if period or self.wide is None else (0 * self.gain, self.wide)


def state_space(
    rule: Rule, observed: Integers, errors: Floats, lik_init: int, ranking: Integers, has_data: np.ndarray
) -> StateSpace:
    """`errors` is the measurement errors' covariance. `has_data` marks the observables with any value."""
    nb, rows = len(rule.states), np.concatenate([rule.states, observed])
    error_root = pivoted_root(errors)
    noise = np.vstack([np.zeros((nb, len(errors))), error_root])[:, error_root.any(axis=0)]
    gain, loading = rule.first[rows, :nb], np.hstack([rule.loading[rows], noise])
    if lik_init == 2:
        wide = np.hstack([math.sqrt(_WIDE) * np.equal.outer(rows, np.unique(rows)), noise])
        nothing = Split(np.zeros((nb, 0)), np.zeros((nb, 0)), np.zeros((0, nb)), np.ones(len(observed)))
        return StateSpace(gain, loading, nothing, ranking, wide)
    split = split_states(rule)
    revealed = revealed_roots(rule, split, observed[has_data])
    return StateSpace(gain, loading, split._replace(drifting=revealed, units=split.units[observed]), ranking)


class Inference(NamedTuple):
    """What the whole sample says. All are means, but for the covariance."""

    initial: Floats  # b[0]
    normals: Sequence[Floats]  # each period's w
    mean: Floats  # of the last states
    covariance: Floats
