"""A mixture of Student t distributions fitted to particles, and a move that leaves it invariant."""

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2

from raydsge.numerics.jit import Floats, kernel, leaf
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
        _, standard, before = self._enter(z, rng)
        part = int(np.argmax(np.log(self.weights) + rng.gumbel(size=len(self.weights))))
        return self._leave(part, student_step(standard, length, rng)[0], before)

    def jump(self, z: Floats, length: float, rng: np.random.Generator) -> tuple[Floats, float]:
        """The same, but it never comes out in the part that it went in by."""
        source, standard, before = self._enter(z, rng)
        others = np.where(np.arange(len(self.weights)) == source, 0.0, self.weights)
        part = int(rng.choice(len(others), p=others / others.sum()))
        moved, correction = self._leave(part, student_step(standard, length, rng)[0], before)
        return moved, correction + math.log((1 - self.weights[source]) / (1 - self.weights[part]))

    def _enter(self, z: Floats, rng: np.random.Generator) -> tuple[int, Floats, float]:
        """A part that z may have come from, z in its standard units, and the log density at z but for a constant."""
        standard, logs = self._parts(z)
        source = int(np.argmax(logs + rng.gumbel(size=len(logs))))
        return source, standard[source], np.logaddexp.reduce(logs)

    def _leave(self, part: int, standard: Floats, before: float) -> tuple[Floats, float]:
        moved = self.centres[part] + self.roots[part] @ standard
        return moved, float(before - np.logaddexp.reduce(self._parts(moved)[1]))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        parts = rng.choice(len(self.weights), count, p=self.weights)
        standard = rng.standard_normal((count, self.centres.shape[1]))
        standard *= np.sqrt((FREEDOM - 1) / rng.chisquare(FREEDOM, (count, 1)))
        return self.centres[parts] + np.einsum("kij,kj->ki", self.roots[parts], standard)

    def log_density(self, points: Floats) -> Floats:
        return log_mixtures(self, np.ascontiguousarray(points))

    def log_shares(self, z: Floats) -> Floats:
        """The log probability that z came from each part."""
        logs = self._parts(z)[1]
        return logs - np.logaddexp.reduce(logs)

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
    return _mixture(weights, parts, spread)


def local_mixture(points: Floats, spread: Floats, parts: int, rng: np.random.Generator) -> Mixture:
    """A quick fit that follows a curved ridge: one part for all the points, and one for each of some clusters."""
    standard = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-7 * spread)
    centres = standard[rng.integers(len(points), size=max(parts, 1))]
    # One round at a time, to drop an empty cluster. SciPy would keep it, and the draws of stored runs would change.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        for _ in range(4):
            centres, labels = kmeans2(standard, centres, iter=1, minit="matrix")
            centres = centres[np.unique(labels)]
    members = labels == np.unique(labels)[:, np.newaxis]
    clusters = [points, *(points[rows] for rows in members if rows.sum() > 3 * len(spread))]
    return _mixture(np.full(len(clusters), 1 / len(clusters)), clusters, spread)


def _mixture(weights: Floats, parts: list[Floats], spread: Floats) -> Mixture:
    roots = np.linalg.cholesky([regular_covariance(part, spread) for part in parts])
    return mixture_of(weights, np.array([part.mean(axis=0) for part in parts]), roots)


def mixture_of(weights: Floats, centres: Floats, roots: Floats) -> Mixture:
    """The roots are lower triangular."""
    log_scales = np.log(weights) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return Mixture(weights, centres, roots, np.linalg.inv(roots), log_scales)


@leaf
def log_mixture(mixture: Mixture, z: Floats) -> float:
    n, total, top = len(z), 0.0, mixture.log_scales[0]
    for part in range(len(mixture.weights)):
        squares = 0.0
        for i in range(len(z)):
            standard = 0.0
            for j in range(i + 1):
                standard += mixture.whiteners[part, i, j] * (z[j] - mixture.centres[part, j])
            squares += standard * standard
        tail = (FREEDOM + len(z)) / 2 * math.log(1 + squares / (FREEDOM - 1))
        total += math.exp(mixture.log_scales[part] - top - tail)
    constant = math.lgamma((FREEDOM + n) / 2) - math.lgamma(FREEDOM / 2) - n / 2 * math.log((FREEDOM - 1) * math.pi)
    return math.log(total) + top + constant


@kernel
def log_mixtures(mixture: Mixture, points: Floats) -> Floats:
    return np.array([log_mixture(mixture, z) for z in points])
