"""The generalised Schur decomposition: the judge of Blanchard and Kahn's (1980) conditions.

The notation is that of `first_order`.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.errors import Verdict
from raydsge.numerics.jit import Floats, Integers

# As in Dynare, a root within this distance of the unit circle is a unit root, and counts as stable.
UNIT_CIRCLE = 1e-6
# People write 0.999999 for a root that is just stationary, so the limit must not leave that to rounding.
STATIONARY_BELOW = 1 - 0.99 * UNIT_CIRCLE


class Schur(NamedTuple):
    verdict: Verdict
    moduli: Floats  # of the roots, ascending
    x: Floats | None = None

    @property
    def unstable(self) -> int:
        return int(np.sum(self.moduli >= 1 + UNIT_CIRCLE))


def solve_by_qz(jacobian: Floats, states: Integers, forward: Integers) -> Schur:
    nb, nf = len(states), len(forward)
    pencil = _pencil(jacobian, states, forward)
    if pencil is None:
        return Schur(Verdict.SINGULAR_MODEL, np.empty(0))
    if nb + nf == 0:
        return Schur(Verdict.OK, np.empty(0), np.empty((0, 0)))
    try:
        _, _, alpha, beta, _, z = linalg.ordqz(
            *pencil, sort=lambda a, b: np.abs(a) < (1 + UNIT_CIRCLE) * np.abs(b), check_finite=False
        )
    except (ValueError, linalg.LinAlgError):
        return Schur(Verdict.NUMERICAL_FAILURE, np.empty(0))
    if np.any((np.abs(alpha) < 1e-11) & (np.abs(beta) < 1e-11)):
        return Schur(Verdict.SINGULAR_MODEL, np.empty(0))
    with np.errstate(divide="ignore", over="ignore"):
        roots = Schur(Verdict.OK, np.sort(np.abs(alpha) / np.abs(beta)))
    if roots.unstable != nf:
        return roots._replace(verdict=Verdict.INDETERMINATE if roots.unstable < nf else Verdict.EXPLOSIVE)
    if nb and linalg.svdvals(z[:nb, :nb])[-1] < 1e-12:  # the rank condition
        return roots._replace(verdict=Verdict.INDETERMINATE)
    return roots._replace(x=np.ascontiguousarray(np.linalg.solve(z[:nb, :nb].T, z[nb:, :nb].T).T))


def _pencil(jacobian: Floats, states: Integers, forward: Integers) -> tuple[Floats, Floats] | None:
    """(now, ahead) with  ahead @ w[t+1] = now @ w[t]  for w[t] = (b[t-1], f[t]); None if it is singular."""
    n, nb, nf = len(jacobian), len(states), len(forward)
    is_static = np.ones(n, dtype=bool)
    is_static[states] = is_static[forward] = False
    static = np.flatnonzero(is_static)
    if len(static):
        q, r, _ = linalg.qr(jacobian[:, nb + static], pivoting=True, check_finite=False)
        if abs(r[len(static) - 1, len(static) - 1]) < 1e-13:
            return None
        jacobian = q[:, len(static) :].T @ jacobian
    rows = len(jacobian)
    now, ahead = np.zeros((2, nb + nf, nb + nf))
    now[:rows, :nb] = -jacobian[:, :nb]
    now[:rows, nb:] = -jacobian[:, nb + forward]
    ahead[:rows, :nb] = jacobian[:, nb + states]
    ahead[:rows, nb:] = jacobian[:, nb + n : nb + n + nf]
    # A variable with both a lag and a lead is in w twice. It enters the equations once, as a state.
    _, as_state, as_forward = np.intersect1d(states, forward, assume_unique=True, return_indices=True)
    now[:rows, nb + as_forward] = 0.0
    links = np.arange(rows, nb + nf)
    now[links, nb + as_forward] = ahead[links, as_state] = 1.0
    return now, ahead
