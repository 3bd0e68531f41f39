"""The guide of the guided filter: the most likely path of shocks, and a quadratic cost around it.

The path minimises  J = |xi|^2/2 + sum (|u[t]|^2 + |r[t]|^2)/2,  where xi sets the first state and r is the
whitened measurement error. Each Gauss-Newton step is a linear-quadratic control problem in u: a backward
Riccati pass, then a forward pass through the true transition, halving the step until J falls.

Matrices act on w = (1, s, u), so an affine map is a matrix and a quadratic is w' Q w / 2. The guide
depends on the system alone, never on an earlier call, which keeps a sampler that uses it exact.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.filters.quadratic import Quadratic
from raydsge.numerics.jit import Floats, Integers, inlined, kernel, leaf
from raydsge.numerics.linalg import add_row, multiply_block, padded
from raydsge.numerics.simd import WIDTH, at, fma, lanes_of, load, multiply, put, splat, store, totals


class Guide(NamedTuple):
    """A proposal is the matrix that takes (1, s, standard normals) to the shocks."""

    start: Floats  # (x, 1 + x, padded): the proposal for xi
    proposals: Floats  # (periods, u, 1 + v, padded)
    costs: Floats  # (periods + 1, 1 + s, 1 + s, padded): the cost still to come before each period
    log_scales: Floats  # (1 + periods,): the log determinant of each proposal's root, the start's first
    laplace: float  # the Laplace approximation of the log-likelihood
    found: bool  # whether the search converged


def find_guide(system: Quadratic, tolerance: float, most_steps: int) -> Guide:
    """Stops when a full step promises to lower J by less than `tolerance`."""
    return Guide(*_search(system, tolerance, most_steps))


@kernel
def _search(system: Quadratic, tolerance: float, most_steps: int) -> tuple:
    (periods, p), nx, nc = system.targets.shape, len(system.linear), len(system.curved)
    ns, nw = nx + nc, system.linear.shape[1]
    width, rows, start_width = padded(nw), 1 + nx + padded(nc + p), padded(1 + nx)
    fixed, moving = _jacobian_terms(system, rows, width)
    jacobians = np.zeros((periods, rows, width))  # of (1, s[t], r[t]) in w
    for t in range(periods):
        for i in range(1 + nx):
            for j in range(nw):
                jacobians[t, i, j] = fixed[0, i, j]
    opening = np.zeros((1 + ns, start_width))  # of (1, s[0]) in (1, xi)
    opening[0, 0] = 1.0
    for i in range(nx):
        for j in range(nx):
            opening[1 + i, 1 + j] = system.start[i, j]
    start, proposals = np.zeros((nx, start_width)), np.zeros((periods, nw - 1 - ns, width))
    costs, log_scales = np.zeros((periods + 1, 1 + ns, padded(1 + ns))), np.zeros(1 + periods)
    path, trial = np.zeros((periods + 1, width)), np.zeros((periods + 1, width))  # w, by period
    xi, trial_xi = np.zeros(nx), np.zeros(nx)
    half, square, z = np.zeros((rows, width)), np.zeros((nw, width)), np.ones((1, nw - nc))
    flat = jacobians.reshape(periods, rows * width)

    cost, promised, step, steps = math.inf, 0.0, 0.0, 0
    while True:
        trial_cost = 0.0
        trial[0, 0] = 1.0
        for i in range(nx):
            trial_xi[i] = xi[i] + step * (start[i, 0] - xi[i])
            trial_cost += trial_xi[i] ** 2 / 2
        for i in range(nx):
            trial[0, 1 + i] = 0.0
            for j in range(nx):
                trial[0, 1 + i] += system.start[i, j] * trial_xi[j]
        trial_cost += _forward(
            fixed, moving, system.pattern, system.targets, proposals, step, path, trial, jacobians, flat, z, nx, ns
        )
        if steps and not trial_cost < cost:
            step /= 2
            if step > 1e-3:
                continue
            break
        path, trial, xi, trial_xi, cost = trial, path, trial_xi, xi, trial_cost
        for t in range(periods - 1, -1, -1):
            log_scales[1 + t] = _backward(jacobians[t], costs[t + 1], p, 1 + ns, half, square, proposals[t])
            for i in range(1 + ns):
                for j in range(0, 1 + ns, WIDTH):
                    store(costs[t], i, j, load(square, i, j))
        log_scales[0] = _backward(opening, costs[0], 0, 1, half, square, start)
        promised, step, steps = square[0, 0] / 2, 1.0, steps + 1
        if not cost - promised > tolerance or steps == most_steps:
            break
    # The quadratic model's minimum is the better estimate of J's, unless the search is still far from it.
    laplace = -max(promised, cost - 1.0) + log_scales[0]
    for t in range(periods):
        laplace += system.constants[t] + log_scales[1 + t]
    return start, proposals, costs, log_scales, laplace, cost - promised <= max(tolerance, 1.0)


@kernel
def _jacobian_terms(system: Quadratic, rows: int, width: int) -> tuple[Floats, Floats]:
    """For each pattern of observables: the Jacobian at z = 0, and its curved rows as a map of (1, z)."""
    nx, nc, nw = len(system.linear), len(system.curved), system.linear.shape[1]
    patterns, p, _ = system.observed.shape
    nz = nw - 1 - nc
    fixed, moving = np.zeros((patterns, rows, width)), np.zeros((patterns, 1 + nz, (rows - 1 - nx) * width))
    for pattern in range(patterns):
        fixed[pattern, 0, 0] = 1.0
        for row in range(nx):
            for j in range(nw):
                fixed[pattern, 1 + row, j] = system.linear[row, j]
        for row in range(nc + p):
            terms = system.curved[row] if row < nc else system.observed[pattern, row - nc]
            for j in range(nw):
                fixed[pattern, 1 + nx + row, j] = moving[pattern, 0, row * width + j] = terms[j]
            for i in range(nz):
                for j in range(i + 1):
                    coefficient = terms[nw + i * (i + 1) // 2 + j]
                    moving[pattern, 1 + i, row * width + 1 + j + nc * (j >= nx)] += coefficient
                    moving[pattern, 1 + j, row * width + 1 + i + nc * (i >= nx)] += coefficient
    return fixed, moving


@leaf
def _forward(
    fixed: Floats,
    moving: Floats,
    pattern: Integers,
    targets: Floats,
    proposals: Floats,
    step: float,
    path: Floats,
    trial: Floats,
    jacobians: Floats,
    flat: Floats,
    z: Floats,
    nx: int,
    ns: int,
) -> float:
    """Take a share `step` of the way from `path` to the proposals' means, and linearise there. Returns J."""
    (periods, p), (_, nu, width) = targets.shape, proposals.shape
    cost = 0.0
    for t in range(periods):
        proposal, jacobian, at_zero, slopes = proposals[t], jacobians[t], fixed[pattern[t]], moving[pattern[t]]
        for k in range(nu):
            u = 0.0
            for j in range(1 + ns):
                u += at(proposal, k, j) * at(trial, t, j)
            if step < 1.0:
                u += (1.0 - step) * at(path, t, 1 + ns + k)
                for j in range(1 + ns):
                    u -= (1.0 - step) * at(proposal, k, j) * at(path, t, j)
            trial[t, 1 + ns + k] = z[0, 1 + nx + k] = u
            cost += u * u / 2
        for i in range(nx):
            z[0, 1 + i] = at(trial, t, 1 + i)
        for j in range(0, slopes.shape[1], 4 * WIDTH):
            a = b = c = d = splat(0.0)
            for k in range(len(slopes)):
                x = splat(at(z, 0, k))
                a, b = fma(x, load(slopes, k, j), a), fma(x, load(slopes, k, j + WIDTH), b)
                c, d = fma(x, load(slopes, k, j + 2 * WIDTH), c), fma(x, load(slopes, k, j + 3 * WIDTH), d)
            column = (1 + nx) * width + j
            store(flat, t, column, a)
            store(flat, t, column + WIDTH, b)
            store(flat, t, column + 2 * WIDTH, c)
            store(flat, t, column + 3 * WIDTH, d)
        # A quadratic's value is the mean of its linear maps at zero and at the point, applied to the point.
        for i in range(1 + ns + p):
            here = there = splat(0.0)
            for j in range(0, width, WIDTH):
                w = load(trial, t, j)
                here, there = fma(load(jacobian, i, j), w, here), fma(load(at_zero, i, j), w, there)
            tangent, flat_part, _, _ = lanes_of(totals(here, there, here, there))
            value = (tangent + flat_part) / 2
            if i <= ns:
                trial[t + 1, i] = value
            else:
                value -= at(targets, t, i - 1 - ns)
                cost += value * value / 2
            if i > nx:
                jacobian[i, 0] += value - tangent
    return cost


@leaf
def _backward(
    jacobian: Floats, ahead: Floats, p: int, first: int, half: Floats, square: Floats, proposal: Floats
) -> float:
    """One Riccati step. The shocks start at element `first` of w, and the Jacobian has p errors.

    Leaves the earlier cost in the corner of `square`, fills the proposal, and returns its log scale.
    """
    states, (shocks, width) = len(ahead), proposal.shape
    size = first + shocks
    multiply_block(ahead, jacobian, half, states, states, width)
    for i in range(states, states + p):
        for j in range(0, width, WIDTH):
            store(half, i, j, load(jacobian, i, j))
    multiply_block(jacobian.T, half, square, size, states + p, width)
    determinant, log_determinant = 1.0, 0.0
    for k in range(size - 1, first - 1, -1):
        # The shock's own density adds one, and only rounding could take any of it away.
        square[k, k] = pivot = max(at(square, k, k) + 1.0, 1.0)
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
    """Row k of `square` gives a shock's distribution given the earlier ones. Substitute those out."""
    shocks, width = proposal.shape
    for k in range(shocks):
        row = first + k
        factor = -1.0 / at(square, row, row)
        for j in range(0, width, WIDTH):
            store(proposal, k, j, multiply(splat(factor), load(square, row, j)))
        for j in range(first, width):
            put(proposal, k, j, 0.0)
        proposal[k, row] = math.sqrt(-factor)
        for m in range(k):
            add_row(proposal, k, factor * at(square, row, first + m), proposal, m, width)
