"""A mixture of Student t distributions fitted to particles, and a move that leaves it invariant."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats
from raydsge.samplers.student import FREEDOM, regular_covariance, student_step

_MOST_PARTS = 5
_MOST_POINTS = 2000


class Mixture(NamedTuple):
    weights: Floats  # (parts,)
    centres: Floats  # (parts, n)
    roots: Floats  # (parts, n, n), of the covariances
    whiteners: Floats  # their inverses
    log_scales: Floats  # (parts,): the log of each weight over its root's determinant

    def step(self, z: Floats, length: float, rng: np.random.Generator) -> tuple[Floats, float]:
        """A proposal and its log Hastings correction.

        It picks the part that z came from, steps in that part's standard units, and comes out in a part
        drawn afresh. So it crosses between modes of any widths, in proportion to their probability.
        """
        standard, logs = self._parts(z)
        source = np.argmax(logs + rng.gumbel(size=len(logs)))
        part = np.argmax(np.log(self.weights) + rng.gumbel(size=len(logs)))
        moved = self.centres[part] + self.roots[part] @ student_step(standard[source], length, rng)[0]
        return moved, float(np.logaddexp.reduce(logs) - np.logaddexp.reduce(self._parts(moved)[1]))

    def _parts(self, z: Floats) -> tuple[Floats, Floats]:
        standard = (self.whiteners @ (z - self.centres)[:, :, np.newaxis])[:, :, 0]
        return standard, self.log_scales - (FREEDOM + len(z)) / 2 * np.log(FREEDOM - 1 + (standard**2).sum(axis=1))


def fit_mixture(points: Floats, spread: Floats, most: int) -> Mixture:
    """At most `most` parts, chosen by the Bayesian information criterion. `spread` is the prior's."""
    from sklearn.exceptions import ConvergenceWarning  # slow to import
    from sklearn.mixture import GaussianMixture

    points = points[:: math.ceil(len(points) / _MOST_POINTS)]
    distinct = np.unique(points, axis=0)  # A particle's copies would pass for a narrow mode.
    origin, scale, n = points.mean(axis=0), points.std(axis=0) + 1e-7 * spread, len(spread)
    labels = np.zeros(len(points), dtype=int)
    if sizes := range(1, min(most, _MOST_PARTS, len(distinct) // (n + 2)) + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # A rough fit is still a valid proposal.
            standard = (distinct - origin) / scale
            fits = [GaussianMixture(size, max_iter=30, random_state=0).fit(standard) for size in sizes]
        labels = min(fits, key=lambda fit: fit.bic(standard)).predict((points - origin) / scale)
    parts = [points[labels == label] for label in np.unique(labels)]
    parts = [part for part in parts if len(np.unique(part, axis=0)) > 2] or [points]
    # Leaning toward equal weights keeps a mode that has lost too many particles within reach.
    weights = 0.8 * np.array([len(part) for part in parts]) / sum(map(len, parts)) + 0.2 / len(parts)
    roots = np.linalg.cholesky([regular_covariance(part, spread) for part in parts])
    log_scales = np.log(weights) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return Mixture(weights, np.array([part.mean(axis=0) for part in parts]), roots, np.linalg.inv(roots), log_scales)
