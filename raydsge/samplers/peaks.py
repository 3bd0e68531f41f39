"""The distinct peaks of a density, the mass of each, and whether a sample has reached them.

Two climbs have found one peak if a path joins their ends without going downhill. A peak's mass is first

    Laplace: log mass = height + log det(root) + n/2 log(2 pi),  with root root' the inverse Hessian,

and then, since a flat or cut-off peak is far from normal, by importance sampling from that approximation.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special, stats

from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.mode import Peak, minimise
from raydsge.samplers.student import Student

#: A position in, a log density out.
Density = Callable[[Floats], float]

_DEPTH = 25.0  # log points below the highest peak, beyond which width is unlikely to make up for height
_DIP = 0.1  # log points that a path may lose, and still stay on one peak
_BENDS = 4  # times that a path may be halved and bent, to follow a curved ridge
_ALONG = (0.5, 0.25, 0.75, 0.12, 0.88, 0.38, 0.62, 0.05, 0.95)
_INSIDE = 0.99  # of a peak's normal approximation, which bounds its region

#: A peak matters if a sample lacks this share of the mass there.
REAL_SHARE = 0.01
_UNDERWEIGHT = 4.0  # a factor beyond the errors of the masses and of the evidence


class Hill(NamedTuple):
    """A peak with its normal approximation."""

    position: Floats
    height: float
    root: Floats  # lower triangular, of the covariance

    @property
    def log_laplace(self) -> float:
        return self.height + float(np.log(math.sqrt(2 * math.pi) * self.root.diagonal()).sum())

    def squared_distances(self, points: Floats) -> Floats:
        return (linalg.solve_triangular(self.root, (points - self.position).T, lower=True) ** 2).sum(axis=0)


def distinct(
    density: Density, tops: Iterable[Peak], scale: Floats, depth: float = _DEPTH, bends: bool = True
) -> list[Peak]:
    """One top for each peak within `depth` of the highest, highest first. `scale` is each coordinate's rough spread.

    Climbs that may have stopped short on a curved ridge need paths with `bends`, which are dear.
    """
    found: list[Peak] = []
    for top in sorted((top for top in tops if math.isfinite(top.height)), key=lambda top: -top.height):
        if found and top.height < found[0].height - depth:
            break
        floor = top.height - _DIP
        nearest = sorted((known.position for known in found), key=lambda z: np.abs((z - top.position) / scale).sum())
        straight = any(stays_above(density, top.position, z, floor) for z in nearest)
        if not (straight or any(_joined(density, top.position, z, floor, scale, _BENDS) for z in nearest[: 2 * bends])):
            found.append(top)
    return found


def stays_above(density: Density, a: Floats, b: Floats, floor: float) -> bool:
    """Along the straight line from a to b."""
    return all(density(a + share * (b - a)) >= floor for share in _ALONG)


def _joined(density: Density, a: Floats, b: Floats, floor: float, scale: Floats, bends: int) -> bool:
    """Whether a path from a to b stays above `floor`: the straight one, or one through the best point halfway."""
    if stays_above(density, a, b, floor):
        return True
    if len(a) == 1:
        return False
    if not bends:  # Every bend so far has found the crest, so this short piece only cuts a corner.
        return True
    chord = (b - a) / scale
    middle, across = (a + b) / 2, scale[:, np.newaxis] * linalg.null_space([chord]) * np.linalg.norm(chord) / 4

    def cost(w: Floats) -> float:
        """Beyond the chord's own length lie other peaks, and no bend of this path."""
        return -density(middle + across @ w) if w @ w < 16 else math.inf

    middle = middle + across @ minimise(cost, np.zeros(len(a) - 1), 25 * len(a))
    return density(middle) >= floor and all(_joined(density, end, middle, floor, scale, bends - 1) for end in (a, b))


def hill_at(density: Density, top: Peak, covariance: Floats) -> Hill:
    """Shortens each axis along which the density falls much faster than `covariance` says.

    That happens at the edge of a rejected region, where a Hessian cannot be measured.
    """
    sds = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sds, sds))
    axes = (sds[:, np.newaxis] * vectors * np.sqrt(values.clip(1e-14))).T
    for axis in axes:
        for _ in range(20):
            if max(density(top.position + axis), density(top.position - axis)) > top.height - 2:
                break
            axis /= 2
    root = np.linalg.qr(axes).R.T
    return Hill(*top, root * np.sign(root.diagonal()))


def regions(hills: list[Hill], points: Floats) -> Integers:
    """For each point, the number of the hill that explains it best, or -1 if it is far from that one."""
    squares = np.array([hill.squared_distances(points) for hill in hills])
    best = (np.array([[hill.height] for hill in hills]) - squares / 2).argmax(axis=0)
    return np.where(squares[best, np.arange(len(points))] <= stats.chi2.ppf(_INSIDE, points.shape[1]), best, -1)


def log_masses(density: Density, hills: list[Hill], count: int, rng: np.random.Generator) -> Floats:
    """The density's integral over each hill's region, from `count` draws each. The density may be a noisy estimate."""
    masses = np.full(len(hills), -np.inf)
    for number, hill in enumerate(hills):
        student = Student(hill.position, hill.root)
        points = student.draw(count, rng)
        points = points[regions(hills, points) == number]
        logs = np.array([density(z) for z in points]) - student.log_density(points)
        if np.isfinite(logs).any():
            # No single weight may carry the sum (Ionides, 2008).
            cap = special.logsumexp(logs) - math.log(count) / 2
            masses[number] = special.logsumexp(np.minimum(logs, cap)) - math.log(count)
    return masses


def missed_shares(masses: Floats, visited: Floats, log_evidence: float) -> Floats:
    """The share of all the mass that a sample lacks in each region, or zero where it lacks little.

    `masses` are logs, and `visited` is the share of the sample in each region. Its evidence is the mass that it has
    seen, so if it is right, visited = mass / evidence.
    """
    due = np.exp(np.minimum(masses - log_evidence, 600.0))
    lacking = np.where(due > _UNDERWEIGHT * visited, due - visited, 0.0)
    shares = lacking / (1 + lacking.sum())
    return shares if shares.sum() >= REAL_SHARE else np.zeros(len(shares))
