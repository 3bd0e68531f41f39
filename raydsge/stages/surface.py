"""One step toward the peak of a noisy function: a quadratic is fitted to many of its values, and then climbed.

This is Box and Wilson's (1951) response surface, in a trust region. The points are drawn around the centre at a set
share of the standard errors, so the last fit also gives those.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from raydsge.numerics.jit import Floats
from raydsge.samplers.annealing import Box

#: The points' spread, in standard errors. A wider one drowns the noise, and a narrower one the peak's skewness.
SPREAD = 0.6
_WIDEST = 0.35  # in the coordinates
_INSIDE = 0.02  # of a parameter's size, by which a start must lie within its bounds
_LOOSE = 1.5  # a standard error, in logs, that reaches the bound
_CLIFF = 4.0  # interquartile ranges below the first quartile, beyond which a value says nothing of the peak


def coefficients(size: int) -> int:
    return (size + 1) * (size + 2) // 2


class Logs(NamedTuple):
    """Coordinates without bounds, by logs and logits. They straighten the ridge along which a product is constant."""

    box: Box

    def parameters(self, z: Floats) -> Floats:
        lower, upper, scale = self.box
        below, above, grown = np.isfinite(lower), np.isfinite(upper), scale * np.exp(z.clip(max=50))
        with np.errstate(invalid="ignore"):
            between = lower + (upper - lower) * special.expit(z)
        return np.select([below & above, below, above], [between, lower + grown, upper - grown], scale * z)

    def start(self, x: Floats) -> Floats:
        """The coordinates of x, moved off any bound, near which every function is flat in them."""
        lower, upper, scale = self.box
        below, above = np.isfinite(lower), np.isfinite(upper)
        least = _INSIDE * np.minimum(scale, upper - lower)
        low, high = np.log(np.maximum(x - lower, least)), np.log(np.maximum(upper - x, least))
        with np.errstate(invalid="ignore"):
            return np.select(
                [below & above, below, above], [low - high, low - np.log(scale), high - np.log(scale)], x / scale
            )


class Region(NamedTuple):
    """The points are centre + root @ w for a standard normal w."""

    centre: Floats
    root: Floats

    @classmethod
    def of(cls, centre: Floats, root: Floats) -> "Region":
        """The symmetric root does not depend on the signs of the singular vectors, which vary with rounding."""
        vectors, lengths, _ = np.linalg.svd(root)
        return cls(centre, vectors * lengths.clip(max=_WIDEST) @ vectors.T)

    def points(self, normals: Floats) -> Floats:
        return self.centre + normals @ self.root.T


class Surface(NamedTuple):
    """level + slope @ u - curvatures @ u**2 / 2, where u = w @ axes."""

    region: Region
    level: float
    slope: Floats
    curvatures: Floats
    axes: Floats
    error: float  # the standard error of a slope

    @classmethod
    def fit(cls, region: Region, normals: Floats, heights: Floats) -> "Surface | None":
        """None, if too few of the points have a height."""
        size, kept = normals.shape[1], np.isfinite(heights)
        if kept.sum() < max(1.5 * coefficients(size), len(heights) / 2):
            return None
        low, high = np.quantile(heights[kept], [0.25, 0.75])
        kept &= heights >= low - _CLIFF * (high - low)
        w, (rows, columns) = normals[kept], np.triu_indices(size)
        design = np.column_stack([np.ones(len(w)), w, w[:, rows] * w[:, columns]])
        found = np.linalg.lstsq(design, heights[kept])[0]
        spare = max(len(w) - len(found), 1)
        error = np.linalg.norm(heights[kept] - design @ found) / spare
        upper = np.zeros((size, size))
        upper[rows, columns] = -found[1 + size :]
        curvatures, axes = np.linalg.eigh(upper + upper.T)
        return cls(region, float(found[0]), found[1 : 1 + size] @ axes, curvatures, axes, float(error))

    @property
    def is_flat(self) -> np.ndarray:
        """For each axis, whether noise alone could give its curvature. That is Wigner's bound, with a margin."""
        return np.abs(self.curvatures) < (2 * len(self.slope) ** 0.5 + 1) * self.error

    @property
    def step(self) -> Floats:
        """Along the axes, to the highest point that is not far beyond the points."""
        radius = 1.5 + len(self.slope) ** 0.5
        curvatures = np.where(self.is_flat, np.maximum(self.curvatures, SPREAD**2 / 2), self.curvatures)

        def excess(damping: float) -> float:
            return float(np.linalg.norm(self.slope / (curvatures + damping)) - radius)

        least = max(-curvatures.min(), 0.0) * (1 + 1e-9) + 1e-9
        if excess(least) > 0:
            least = optimize.brentq(excess, least, least + 2 * np.linalg.norm(self.slope) / radius)
        return self.slope / (curvatures + least)

    @property
    def gain(self) -> float:
        return float(self.slope @ self.step - self.curvatures @ self.step**2 / 2)

    def is_within(self, gain: float) -> bool:
        """Whether the peak is at most so much higher, but for noise, and the points' spread suits it."""
        size, root = len(self.slope), self.region.root @ self.axes
        noise = min(2 * size * (self.error / SPREAD) ** 2, gain * size)
        can_widen = (self.curvatures < SPREAD**2 / 4) & (np.linalg.norm(root, axis=0) < _WIDEST / 2)
        return self.gain < gain + noise and self.curvatures.max() < 4 * SPREAD**2 and not can_widen.any()

    @property
    def next(self) -> Region:
        factors = (SPREAD / np.sqrt(np.abs(self.curvatures).clip(1e-12))).clip(0.2, 1.7)
        root = self.region.root @ self.axes
        return Region.of(self.region.centre + root @ self.step, root * factors)

    def standard_errors(self, box: Box) -> tuple[Floats, list[str]]:
        """At the peak. Where one would mean nothing: NaN, and the reason."""
        logs, z, root = Logs(box), self.next.centre, self.region.root @ self.axes
        is_curved = ~self.is_flat & (self.curvatures > 0)
        parts = root**2 / np.maximum(self.curvatures, self.error + 1e-12)
        spreads, x = np.sqrt(parts[:, is_curved].sum(axis=1)), logs.parameters(z)
        errors = spreads * np.abs(logs.parameters(z + 1e-6) - logs.parameters(z - 1e-6)) / 2e-6
        is_lost = parts[:, ~is_curved].sum(axis=1) > spreads**2
        remarks = ["flat, within the filter's noise" if lost else "" for lost in is_lost]
        near = 2 * _INSIDE * np.minimum(box.scale, box.upper - box.lower)
        for side, room in (("lower", x - box.lower), ("upper", box.upper - x)):
            for i in np.flatnonzero((room < near) & (is_lost | (spreads > _LOOSE))):
                remarks[i] = f"at its {side} bound"
        return np.where([bool(remark) for remark in remarks], np.nan, errors), remarks
