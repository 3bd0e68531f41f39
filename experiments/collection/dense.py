"""A third calculation, with no filter: the normal density of the whole sample at once.

The sample is  y = D d + M w,  where w holds every standard normal (the start's, the shocks and the measurement errors),
and d the unknown levels of the unit roots. With N a basis for what is orthogonal to D's columns, generalised least
squares gives  log p(y) = log p(N' y) - log det(D' D)/2.  The constant that d's units add cancels with a presample.
"""

import math

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats

_UNIT_ROOT = 1 - 0.99e-6  # As in Dynare, a root of 0.999999 is stationary.
_UNSEEN = 1e-8  # of the observables' largest coefficient: a smaller response to a level is rounding


def log_likelihood(gain: Floats, loading: Floats, errors: Floats, data: Floats, presample: int = 0) -> float:
    """Given the presample, which must reveal the unit roots. It is NaN if it does not.

    The rows of `gain` and `loading` are the states, then the observables. `errors` are standard deviations.
    """
    (periods, count), nb, nu = data.shape, gain.shape[1], loading.shape[1]
    roots, basis, unit = linalg.schur(gain[:nb], sort=lambda re, im: math.hypot(re, im) >= _UNIT_ROOT)
    power, root = roots[unit:, unit:], basis[:, unit:].T @ loading[:nb]
    for _ in range(40):  # Each round doubles the number of past shocks.
        root, power = np.linalg.qr(np.hstack([root, power @ root]).T, "r").T, power @ power
    moved, paths = np.hstack([basis[:, :unit], basis[:, unit:] @ root, loading[:nb]]), []
    for _ in range(periods):
        moved, observed = np.vsplit(gain @ moved, [nb])
        paths.append(observed)
    levels, start, later = np.split(np.array(paths), [unit, moved.shape[1] - nu], axis=2)
    responses = np.concatenate([loading[np.newaxis, nb:], later, np.zeros((periods, count, nu))])
    shocks = responses[np.subtract.outer(np.arange(periods), np.arange(periods))].transpose(0, 2, 1, 3)
    parts = [start.reshape(data.size, -1), shocks.reshape(data.size, -1), np.diag(np.tile(errors, periods))]
    noise, seen = np.hstack(parts), ~np.isnan(data.ravel())
    noise, levels, y = noise[seen][:, noise.any(axis=0)], levels.reshape(data.size, unit)[seen], data.ravel()[seen]

    early = np.count_nonzero(seen[: presample * count])
    _, sizes, directions = np.linalg.svd(levels, full_matrices=False)
    # The difference of a root just inside the circle responds to its level by that distance, and reveals nothing.
    unseen = max(_UNSEEN, 100 * np.abs(1 - np.abs(np.linalg.eigvals(roots[:unit, :unit]))).max(initial=0.0))
    levels = levels @ directions[sizes > unseen * np.abs(gain[nb:]).max(initial=0.0) * len(y) ** 0.5].T
    if np.linalg.matrix_rank(levels[:early]) < levels.shape[1]:
        return math.nan
    return _density(levels, noise, y) - (_density(levels[:early], noise[:early], y[:early]) if early else 0.0)


def _density(levels: Floats, noise: Floats, y: Floats) -> float:
    log_volume = 0.0
    if levels.size:
        basis, triangle = np.linalg.qr(levels, "complete")
        others, log_volume = basis[:, levels.shape[1] :].T, np.log(np.abs(triangle.diagonal())).sum()
        noise, y = others @ noise, others @ y
    root = np.linalg.qr(noise.T, "r").T
    surprises = linalg.solve_triangular(root, y, lower=True)
    squares = surprises @ surprises + len(y) * math.log(2 * math.pi)
    return float(-log_volume - np.log(np.abs(root.diagonal())).sum() - squares / 2)
