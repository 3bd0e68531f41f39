"""What the guide's own spread adds to the cost of a path. `guide` defines the notation.

Under the guide, w is normal around the path with some covariance S. Averaging the gradient of J over that
distribution adds two terms to its value at the path:

- each quadratic row of the model, with Hessian H, is pushed by its mean, trace(H S)/2;
- the Jacobian moves together with the multiplier m of its row, which tilts the cost by H cov(w, m).
"""

import numpy as np

from raydsge.filters.riccati import dot
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.linalg import columns_to_rows, multiply_block, padded
from raydsge.numerics.simd import WIDTH, add, at, fma, lanes_of, load, put, splat, store


@kernel
def spread_terms(
    opening: Floats,
    start: Floats,
    jacobians: Floats,
    proposals: Floats,
    costs: Floats,
    slopes: Floats,
    bends: Floats,
    pairs: Integers,
    pattern: Integers,
    pushes: Floats,
    tilts: Floats,
) -> None:
    """Fill both terms for every period. `opening` maps (1, xi) to (1, s[0]), and `start` proposes xi."""
    (periods, nu, width), states, nx = proposals.shape, len(opening), len(start)
    size, nc, rows = states + nu, states - 1 - nx, len(pushes)
    covariance, upright = np.zeros((width, width)), np.zeros((width, padded(states)))
    crossed, multipliers = np.zeros((jacobians.shape[1], width)), np.zeros((padded(rows), width))
    shocks, products = np.zeros((nu, width)), np.zeros((1, bends.shape[2]))
    flat = multipliers.reshape(1, multipliers.size)
    for i in range(states):
        for j in range(nx):
            for k in range(nx):
                crossed[i, j] += opening[i, 1 + k] * start[k, 1 + j]
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = dot(crossed, i, crossed, j)

    for t in range(periods):
        proposal, jacobian, terms, squares = proposals[t], jacobians[t], slopes[pattern[t]], bends[pattern[t]]
        multiply_block(proposal, covariance, shocks, nu, states, padded(states))
        for k in range(nu):
            for j in range(states):
                put(covariance, states + k, j, at(shocks, k, j))
                put(covariance, j, states + k, at(shocks, k, j))
            for m in range(k + 1):
                total = 0.0
                for j in range(size):
                    total += (at(shocks, k, j) if j < states else at(proposal, k, j)) * at(proposal, m, j)
                put(covariance, states + k, states + m, total)
                put(covariance, states + m, states + k, total)
        for k in range(len(pairs)):
            put(products, 0, k, at(covariance, pairs[k, 0], pairs[k, 1]))
        for i in range(rows):
            put(pushes, i, t, dot(squares, i, products, 0))

        # An error's multiplier is the error itself. That of c is the slope of the cost ahead.
        multiply_block(jacobian, covariance, crossed, 1 + nx + rows, size, width)
        multiply_block(costs[t + 1, 1 + nx :], crossed, multipliers, nc, states, width)
        for i in range(nc, rows):
            for j in range(0, width, WIDTH):
                store(multipliers, i, j, load(crossed, 1 + nx + i, j))
        for k in range(1, len(terms)):
            even = odd = splat(0.0)
            for j in range(0, terms.shape[1], 2 * WIDTH):
                even = fma(load(terms, k, j), load(flat, 0, j), even)
                odd = fma(load(terms, k, j + WIDTH), load(flat, 0, j + WIDTH), odd)
            a, b, c, d = lanes_of(add(even, odd))
            put(tilts, t, k if k <= nx else k + nc, (a + b) + (c + d))

        columns_to_rows(jacobian, width, upright, 0)
        multiply_block(crossed, upright, covariance, states, size, padded(states))
