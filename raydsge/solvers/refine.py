"""Corrections from the residuals, which make each element of a solution as accurate as its own equations allow.

Elimination and QZ leave an error of one size in every element. No choice of units makes that harmless: price
dispersion, for one, is almost zero at first order and is not at second. The notation is that of `first_order`.
"""

import numpy as np

from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.linalg import accumulate, norm, product, solve_in_place, take
from raydsge.solvers.first_order import responses

# A longer step shows an ill-conditioned model, in which it only magnifies the rounding of the residuals.
_MOST = 1e-10


@kernel
def solve_refined(system: Floats) -> None:
    """`solve_in_place`, followed by one step of iterative refinement (Skeel, 1980)."""
    rows, (n, width) = np.arange(len(system)), system.shape
    again = system.copy()
    solve_in_place(system)
    again[:, n:] -= product(take(again, rows, 0, n), take(system, rows, n, width))
    solve_in_place(again)
    system[:, n:] += again[:, n:]


@kernel
def refine_rule(jacobian: Floats, states: Integers, forward: Integers, x: Floats, first: Floats) -> None:
    """One Newton step for the rule Y and for X, in place.

    With G = Y[states], the residual is R = [A | D] + B Y + C X G. The step is  E = -inverse(M) R + K E[f, b] G,  where
    K is the response to a surprise in f[t+1]. Its block E[f, b] is a series, which doubling sums.
    """
    (n, nz), (nf, nb), rows = first.shape, x.shape, np.arange(len(first))
    system, moved = responses(jacobian, states, forward, x, 0), take(first, states, 0, nz)
    system[:, n : n + nz] -= product(take(system, rows, 0, n), first)
    solve_in_place(system)
    surprise, step = take(system, rows, n + nz, n + nz + nf), take(system, forward, n, n + nb)
    k, transition = take(surprise, forward, 0, nf), take(first, states, 0, nb)
    for _ in range(40):
        accumulate(step, 1.0, product(product(k, step), transition))
        k, transition = product(k, k), product(transition, transition)
        if norm(k) * norm(transition) < 1e-20:
            change = system[:, n : n + nz] + product(surprise, product(step, moved))
            if norm(take(change, rows, 0, nb)) <= _MOST * norm(take(first, rows, 0, nb)):
                first += change
                x[:] = take(first, forward, 0, nb)
            return
