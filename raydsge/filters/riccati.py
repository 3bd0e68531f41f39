"""One backward step of the guide's linear-quadratic control problem. `guide` defines the notation.

Let G be the Jacobian of (1, next s, r) in w = (1, s, u), and V+ the cost ahead. This period and all later ones cost
w' Q w / 2. Its minimum over u is the Riccati equation, and exp(-w' Q w / 2) is the proposal's density:

    w' Q w = w' G' diag(V+, I) G w + |shocks + u|^2 + 2 tilt' w
    V = Q_ss - Q_su inverse(Q_uu) Q_us,   u ~ N(-inverse(Q_uu) Q_us (1, s), inverse(Q_uu))

The kernel eliminates one shock at a time, and `plain.guide` is its twin. V need not be made symmetric: an elimination
takes both of its factors from one row, so what rounding leaves asymmetric moves only by the transition, and dies out.
"""

import math

from raydsge.numerics.jit import Floats, inlined, leaf
from raydsge.numerics.linalg import add_row, multiply_block
from raydsge.numerics.simd import WIDTH, at, fma, lanes_of, load, multiply, put, splat, store


@leaf
def backward_step(
    jacobian: Floats,
    ahead: Floats,
    p: int,
    first: int,
    shocks: Floats,
    tilt: Floats,
    half: Floats,
    square: Floats,
    proposal: Floats,
) -> float:
    """(1, s)' V (1, s) = min over u of  w' G' diag(V+, I) G w + |shocks + u|^2 + 2 tilt' w.

    G is `jacobian`, with p rows for the errors r, and V+ is `ahead`. u starts at element `first` of w, and is the
    deviation from the path's `shocks`. This leaves V in the corner of `square`, fills `proposal` with [K | L], where
    u ~ N(K (1, s), L L'), and returns log det L.
    """
    states, width, size = len(ahead), jacobian.shape[1], first + len(shocks)
    multiply_block(ahead, jacobian, half, states, states, width)
    for i in range(states, states + p):
        for j in range(0, width, WIDTH):
            store(half, i, j, load(jacobian, i, j))
    multiply_block(jacobian.T, half, square, size, states + p, width)
    for i in range(1, len(tilt)):
        square[i, 0] += tilt[i]
        square[0, i] += tilt[i]
    for k in range(len(shocks)):
        square[first + k, 0] += shocks[k]
        square[0, 0] += shocks[k] ** 2
    determinant, log_determinant = 1.0, 0.0
    for k in range(size - 1, first - 1, -1):
        # The shock's own density adds one, and only rounding could take any of it away.
        pivot = max(at(square, k, k) + 1.0, 1.0)
        put(square, k, k, pivot)
        factor = -1.0 / pivot
        for i in range(k - 1, -1, -1):
            add_row(square, i, factor * at(square, k, i), square, k, k)
        determinant *= pivot
        if determinant > 1e100:
            determinant, log_determinant = 1.0, log_determinant + math.log(determinant)
    _fill_proposal(square, first, proposal)
    return -(log_determinant + math.log(determinant)) / 2


@inlined
def _fill_proposal(square: Floats, first: int, proposal: Floats) -> None:
    """A shock's row of `square` gives its distribution given the earlier shocks. Substitute those out."""
    shocks, width = proposal.shape
    for k in range(shocks):
        row = first + k
        factor = -1.0 / at(square, row, row)
        for j in range(0, width, WIDTH):
            store(proposal, k, j, multiply(splat(factor), load(square, row, j)))
        for j in range(first, width):
            put(proposal, k, j, math.sqrt(-factor) if j == row else 0.0)
    for k in range(shocks):
        factor = -1.0 / at(square, first + k, first + k)
        for m in range(k):
            add_row(proposal, k, factor * at(square, first + k, first + m), proposal, m, width)


@leaf
def recentre(cost: Floats, proposal: Floats, point: Floats) -> None:
    """Restate a cost and a proposal, given in deviations from `point`, in the states themselves."""
    size = len(cost)
    for k in range(len(proposal)):
        total = at(proposal, k, 0) + point[size + k]
        for j in range(1, size):
            total -= at(proposal, k, j) * point[j]
        put(proposal, k, 0, total)
    for i in range(1, size):
        before = slope = at(cost, i, 0)
        for j in range(1, size):
            slope -= at(cost, i, j) * point[j]
        cost[i, 0] = cost[0, i] = slope
        cost[0, 0] -= (before + slope) * point[i]


@inlined
def dot(a: Floats, i: int, b: Floats, k: int) -> float:
    """Row i of a, whose width is a padded one, times the start of row k of b."""
    lanes = splat(0.0)
    for j in range(0, a.shape[1], WIDTH):
        lanes = fma(load(a, i, j), load(b, k, j), lanes)
    w, x, y, z = lanes_of(lanes)
    return (w + x) + (y + z)
