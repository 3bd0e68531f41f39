"""Finding observables that the model ties together exactly, so that their likelihood is singular."""

import numpy as np

from raydsge.filters.smoother import joint_system, start_distribution
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.rule import Rule

_TIED = 1e-12  # of the unconditional variance


def first_dependence(
    rule: Rule, observed: Integers, errors: Floats, present: np.ndarray
) -> tuple[int, Integers] | None:
    """The first period in which the past fixes a combination of the observables present, and those in it."""
    nb = len(rule.states)
    gain, noise = joint_system(rule, np.concatenate([rule.states, observed]), errors)
    covariance, drifting = start_distribution(rule)
    covariance = covariance + drifting @ drifting.T * np.trace(noise)
    scale = np.sqrt((gain @ covariance @ gain.T + noise).diagonal())
    scale = np.where(scale > 1e-12 * scale.max(), scale, 1.0)
    for period, row in enumerate(present):
        joint, seen = gain @ covariance @ gain.T + noise, nb + np.flatnonzero(row)
        sizes, vectors = np.linalg.eigh(joint[np.ix_(seen, seen)] / np.outer(scale[seen], scale[seen]))
        if (sizes < _TIED).any():
            return period, seen[np.abs(vectors[:, sizes < _TIED]).max(axis=1) > 1e-4] - nb
        known = (joint[:nb, seen] / scale[seen]) @ vectors / np.sqrt(sizes)
        covariance = joint[:nb, :nb] - known @ known.T
    return None
