"""What a burn-in learns of each peak from the draws there: its centre, its covariance and its share of the mass.

For a normal posterior with covariance S, the gradients have the covariance inverse(S). So the draws' covariance X and
their gradients' G give two estimates of S, and the S with  S G S = X  is exact from any n + 1 draws. For other shapes
it is the one under which the posterior is nearest to a standard normal, by the Fisher divergence.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from raydsge.numerics.jit import Floats
from raydsge.samplers.hamiltonian import Kernel

_TRUST = 5.0  # the draws that the former covariance counts for
_FAINT = 8.0  # log points of mass below the heaviest, beyond which a peak is dropped
_APART = 3.0  # standard deviations between the centres of distinct peaks


class Lobe(NamedTuple):
    centre: Floats
    root: Floats  # lower triangular, of the covariance
    step: float
    log_mass: float  # roughly, and up to a constant
    starts: Floats  # a row for each chain

    @classmethod
    def first(cls, centre: Floats, root: Floats, log_mass: float, chains: int) -> "Lobe":
        return cls(centre, root, 0.8 * len(centre) ** -0.25, log_mass, np.tile(centre, (chains, 1)))

    def refitted(self, position: Floats, gradient: Floats, log_density: Floats) -> "Lobe":
        """From rows of draws. The mass is that of a normal with their covariance and their mean log density."""
        centre = position.mean(axis=0)
        draws = linalg.solve_triangular(self.root, (position - centre).T, lower=True)
        pulls = ((gradient - gradient.mean(axis=0)) @ self.root).T
        x, g = ((part @ part.T + _TRUST * np.eye(len(centre))) / len(position) for part in (draws, pulls))
        half = _power(g, 0.5)
        quarter = _power(g, -0.5) @ _power(half @ x @ half, 0.25)
        root = np.linalg.qr((self.root @ quarter).T).R.T
        root *= np.sign(root.diagonal())
        return self._replace(centre=centre, root=root, log_mass=log_density.mean() + np.log(root.diagonal()).sum())

    def distance(self, z: Floats) -> float:
        return float(np.linalg.norm(linalg.solve_triangular(self.root, z - self.centre, lower=True)))


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-14 * values.max()) ** exponent @ vectors.T


def those_that_matter(lobes: Sequence[Lobe], faint: float = _FAINT) -> list[Lobe]:
    """The heaviest first, without any that is faint or lies within a heavier one."""
    kept: list[Lobe] = []
    for lobe in sorted(lobes, key=lambda lobe: -lobe.log_mass):
        is_new = all(max(other.distance(lobe.centre), lobe.distance(other.centre)) > _APART for other in kept)
        if not kept or (is_new and lobe.log_mass > kept[0].log_mass - faint):
            kept.append(lobe)
    return kept


def kernel_of(lobes: Sequence[Lobe]) -> Kernel:
    """The weights lean toward equal ones, since the masses are rough."""
    centres, roots, steps, masses, _ = map(np.array, zip(*lobes, strict=True))
    return Kernel(0.7 * special.softmax(masses) + 0.3 / len(lobes), centres, roots, steps)


def mean_step(steps: Sequence[float]) -> float:
    return math.exp(np.log(steps).mean())
