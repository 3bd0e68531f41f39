"""The characteristic function of the observables under a pruned second-order rule, in closed form.

It determines their distribution. So it moves with just what the likelihood moves with, however the states are scaled
and the shocks rotated. With z = (x[t-1], u[t]) and standard normal u, a weighted sum of the observables from period t
on is a quadratic in z, plus terms in later shocks. The mean of exp(i sum) given x[t-1] is then
exp(k + g'x + x'Px / 2), and one Gaussian integral takes it a period back.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.filters.stationary import start_root
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.rule import Rule


class _Exponent(NamedTuple):
    """k + g'z + z'Pz / 2, for each set of weights."""

    k: np.ndarray  # (sets,)
    g: np.ndarray  # (sets, z)
    p: np.ndarray  # (sets, z, z)

    def through(self, matrix: Floats) -> "_Exponent":
        """As a function of v, where z = matrix @ v."""
        return _Exponent(self.k, self.g @ matrix, matrix.T @ self.p @ matrix)

    def integrated(self, kept: int) -> "_Exponent":
        """The log of its exponential's mean, if all but the first `kept` elements of z are standard normal."""
        precision = np.eye(self.g.shape[1] - kept) - self.p[:, kept:, kept:]
        cross = np.concatenate([self.g[:, kept:, np.newaxis], self.p[:, kept:, :kept]], axis=2)
        gained = cross.transpose(0, 2, 1) @ np.linalg.solve(precision, cross)
        sign, size = np.linalg.slogdet(precision)
        k = self.k + (gained[:, 0, 0] - size - np.log(sign)) / 2
        return _Exponent(k, self.g[:, :kept] + gained[:, 1:, 0], self.p[:, :kept, :kept] + gained[:, 1:, 1:])


def log_characteristic(rule: Rule, observed: Integers, errors: Floats, weights: Floats) -> np.ndarray:
    """log E exp(i sum of weights * observables), up to a multiple of pi i. `weights` is (sets, periods, observables).

    As in the particle filters, the first-order states start stationary, and their second-order parts at zero.
    """
    assert rule.second is not None and rule.risk is not None
    nb, sets, rows = len(rule.states), len(weights), np.concatenate([rule.states, observed])
    standardise = linalg.block_diag(np.eye(nb), rule.shock_root)
    first, second = rule.first[rows] @ standardise, standardise.T @ rule.second[rows] @ standardise
    later = _Exponent(np.zeros(sets, complex), np.zeros((sets, nb), complex), np.zeros((sets, nb, nb), complex))
    carried = np.zeros((sets, nb))  # the weights that later observables put on the states' second-order parts
    for now in weights.transpose(1, 0, 2)[::-1]:
        (k, g, p), pushed = later.through(first[:nb]), np.hstack([carried, now])
        k = k + 1j * (now @ rule.steady[observed] + pushed @ rule.risk[rows]) - ((now @ errors) * now).sum(axis=1) / 2
        later = _Exponent(k, g + 1j * now @ first[nb:], p + 1j * np.tensordot(pushed, second, 1)).integrated(nb)
        carried = pushed @ first[:, :nb]
    return later.through(start_root(np.ascontiguousarray(first[:nb, :nb]), first[:nb, nb:])).integrated(0).k
