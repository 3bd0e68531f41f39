"""The states' stationary distribution for the particle and the Toeplitz likelihood: quickly, where that is safe."""

import numpy as np

from raydsge.numerics.jit import Floats, kernel
from raydsge.numerics.linalg import pivoted_root, product, stationary_covariance
from raydsge.numerics.lyapunov import stationary_root

_MISSED = 1e-12  # the share of its terms by which a variance may miss the equation that defines it


def start_root(transition: Floats, loading: Floats) -> Floats:
    """A square S, such that P = S S' solves  P = T P T' + R R'."""
    noise = loading @ loading.T
    covariance = stationary_covariance(transition, noise)
    if is_stationary(transition, noise, covariance) or not np.isfinite(noise).all():
        return pivoted_root(covariance)
    root = stationary_root(transition, loading)
    return root @ np.eye(root.shape[1], len(root))


@kernel
def is_stationary(transition: Floats, noise: Floats, covariance: Floats) -> bool:
    """Whether the variances reproduce themselves. Doubling loses that if roots crowd near one, or T is lopsided."""
    half = product(transition, covariance)
    for i in range(len(noise)):
        variance = terms = noise[i, i]
        for j in range(len(noise)):
            variance += half[i, j] * transition[i, j]
            terms += transition[i, j] ** 2 * abs(covariance[j, j])
        if not abs(variance - covariance[i, i]) <= _MISSED * terms < np.inf:
            return False
    return True
