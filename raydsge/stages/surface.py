"""One step toward the peak of a noisy function: a quadratic is fitted to many of its values, and then climbed.

This is Box and Wilson's (1951) response surface, in a trust region. The points are drawn around the centre at a set
share of the standard errors, so the last fit also gives those.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from raydsge.numerics.jit import Floats
from raydsge.samplers.annealing import Box

#: The points' spread, in standard errors. A wider one drowns the noise, and a narrower one the peak's skewness.
SPREAD = 0.6
_WIDEST = 0.25  # in the box's coordinates
_CLIFF = 4.0  # interquartile ranges below the first quartile, beyond which a value says nothing of the peak


def coefficients(size: int) -> int:
    return (size + 1) * (size + 2) // 2


class Region(NamedTuple):
    """The points are centre + root @ w for a standard normal w, in the box's coordinates."""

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

    @property
    def is_near(self) -> bool:
        """Whether the peak is among the points, and they are not spread much too widely."""
        noise = 2 * len(self.slope) * (self.error / SPREAD) ** 2
        return self.gain < 0.3 + min(noise, 0.1 * len(self.slope)) and self.curvatures.max() < 4 * SPREAD**2

    @property
    def next(self) -> Region:
        factors = (SPREAD / np.sqrt(np.abs(self.curvatures).clip(1e-12))).clip(0.2, 1.7)
        root = self.region.root @ self.axes
        return Region.of(self.region.centre + root @ self.step, root * factors)

    def standard_errors(self, box: Box) -> tuple[Floats, list[str]]:
        """At the peak. Where one would mean nothing: NaN, and the reason."""
        z, root = self.next.centre, self.region.root @ self.axes
        is_curved = ~self.is_flat & (self.curvatures > 0)
        parts = root**2 / np.maximum(self.curvatures, self.error + 1e-12)
        spreads, x = np.sqrt(parts[:, is_curved].sum(axis=1)), box.parameters(z)
        errors = spreads * np.abs(box.parameters(z + 1e-6) - box.parameters(z - 1e-6)) / 2e-6
        remarks = [
            "flat, within the filter's noise" if is_lost else ""
            for is_lost in parts[:, ~is_curved].sum(axis=1) > spreads**2
        ]
        # The coordinates fold at a bound, so a peak at the fold is one that the bound holds.
        for side, bounds in (("lower", box.lower), ("upper", box.upper)):
            gaps = np.abs(box.coordinates(np.where(np.isfinite(bounds), bounds, x)) - box.coordinates(x))
            for i in np.flatnonzero(np.isfinite(bounds) & (gaps < spreads / 2)):
                remarks[i] = remarks[i] or f"at its {side} bound"
        return np.where([bool(remark) for remark in remarks], np.nan, errors), remarks
