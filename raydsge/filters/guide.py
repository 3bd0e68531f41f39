"""The guide of the guided filter: a normal approximation of the shocks given the whole sample.

Let  J = |xi|^2/2 + sum (|u[t]|^2 + |r[t]|^2)/2,  where xi sets the first state and r is the whitened
measurement error. The path that minimises J is the most likely one, but in a strongly nonlinear model most
of the probability lies away from it. So the guide is centred where the gradient of J is zero on average
over the guide itself, as in variational inference. `spread` has the two terms that this adds.

Each Gauss-Newton step is a linear-quadratic control problem in u, solved by a backward Riccati pass. Under
pruning r is quadratic in the shocks, so J is a quartic along the step, and its exact minimum sets the
step's length. (Running the feedback rule through the true transition instead, as optimal control usually
does, explodes when a state is persistent.)

Matrices act on w = (1, s, u), so an affine map is a matrix and a quadratic is w' Q w / 2. During the
search, s and u in w are deviations from the path. The guide depends on the system alone, never on an
earlier call, which keeps a sampler that uses it exact. `plain.guide` is the same search in plain NumPy.
"""

from typing import NamedTuple

import numpy as np

from raydsge.filters.quadratic import Quadratic
from raydsge.filters.riccati import backward_step, dot, recentre
from raydsge.filters.spread import spread_terms
from raydsge.numerics.jit import Floats, Integers, kernel, leaf
from raydsge.numerics.linalg import accumulate, add_row, multiply_pairs, padded
from raydsge.numerics.simd import WIDTH, at, fma, load, put, splat, store


class Guide(NamedTuple):
    """A proposal is the matrix that takes (1, s, standard normals) to the shocks."""

    start: Floats  # (x, 1 + x, padded): the proposal for xi
    proposals: Floats  # (periods, u, 1 + v, padded)
    costs: Floats  # (periods + 1, 1 + s, 1 + s, padded): the cost still to come before each period
    log_scales: Floats  # (1 + periods,): the log determinant of each proposal's root, the start's first
    laplace: float  # the Laplace approximation of the log-likelihood, around the guide's centre
    found: bool  # whether the search converged


# The share of the change in the spread's terms that a step takes on. All of it can oscillate.
_DAMPING = 0.7
_UNSETTLED = 5.0  # a search that ends with this much still promised has failed


class Centred(NamedTuple):
    guide: Guide
    path: Floats  # its centre: each period's row begins with (0, s, u)
    jacobians: Floats  # there: each period's begins with the rows of (1, next s), in w


def find_guide(system: Quadratic, tolerance: float, most_steps: int) -> Guide:
    """Stops when a full step promises to lower the cost by less than `tolerance`."""
    return search(system, tolerance, most_steps).guide


def search(system: Quadratic, tolerance: float, most_steps: int, earlier: Centred | None = None) -> Centred:
    """It begins with no shocks, or at the centre of an `earlier` search."""
    begin = (np.zeros(0), np.zeros((0, 0))) if earlier is None else (earlier.guide.start[:, 0].copy(), earlier.path)
    *parts, path, jacobians = _search(system, tolerance, most_steps, _DAMPING, *begin)
    if (guide := Guide(*parts)).found:
        return Centred(guide, path, jacobians)
    # Where the spread is so wide that its terms never settle, the most likely path is the safer centre.
    *parts, path, jacobians = _search(system, tolerance, most_steps, 0.0, *begin)
    return Centred(Guide(*parts)._replace(found=False), path, jacobians)


@kernel
def _search(
    system: Quadratic, tolerance: float, most_steps: int, damping: float, first_xi: Floats, first_path: Floats
) -> tuple:
    (periods, p), nx, nc = system.targets.shape, len(system.linear), len(system.curved)
    ns, nw = nx + nc, system.linear.shape[1]
    width, rows, start_width = padded(nw), max(1 + nx + padded(nc + p), padded(1 + ns)), padded(1 + nx)
    slopes, bends = _jacobian_terms(system, width)
    jacobians = np.zeros((periods, rows, width))  # of (1, s[t], r[t]) in w
    opening = np.zeros((1 + ns, start_width))  # of (1, s[0]) in (1, xi)
    for t in range(periods):
        jacobians[t, 0, 0] = 1.0
        for i in range(nx):
            for j in range(nw):
                jacobians[t, 1 + i, j] = system.linear[i, j]
    opening[0, 0] = 1.0
    for i in range(nx):
        for j in range(nx):
            opening[1 + i, 1 + j] = system.start[i, j]
    start, proposals = np.zeros((nx, start_width)), np.zeros((periods, nw - 1 - ns, width))
    costs, log_scales = np.zeros((periods + 1, 1 + ns, padded(1 + ns))), np.zeros(1 + periods)
    # A row of the path is w, padded, then r. After a step of length a it is  path + a line + a^2 curve.
    shape = (periods + 1, width + padded(p))
    path, line, curve, xi = np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(nx)
    half, square, z = np.zeros((rows, width)), np.zeros((nw, width)), np.ones((1, nw - nc))
    across = np.zeros((nw, periods + 2 * WIDTH))  # the line, transposed
    pushes, sums = np.zeros((nc + p, across.shape[1])), np.zeros(5)
    tilts, new_tilts, means = np.zeros((periods, nw)), np.zeros((periods, nw)), np.zeros(pushes.shape)

    for t in range(periods):
        for i in range(nc + p):
            pushes[i, t] = system.curved[i, 0] if i < nc else system.observed[system.pattern[t], i - nc, 0]
            pushes[i, t] -= 0.0 if i < nc else system.targets[t, i - nc]
    if len(first_path):
        for i in range(nx):
            xi[i] = first_xi[i]
        _adopt(system, first_path, path, pushes)
    _propagate(slopes, system.pattern, pushes, nx, nc, width, path)
    _quartic(path, line, curve, xi, start, 1 + ns, sums)
    cost, promised = sums[0], 0.0
    for steps in range(1, most_steps + 1):
        _linearise(slopes, system.pattern, path, nx, ns, p, z, jacobians.reshape(periods, rows * width))
        for t in range(periods - 1, -1, -1):
            shocks = path[t, 1 + ns : nw]
            log_scales[1 + t] = backward_step(
                jacobians[t], costs[t + 1], p, 1 + ns, shocks, tilts[t], half, square, proposals[t]
            )
            for i in range(1 + ns):
                for j in range(0, 1 + ns, WIDTH):
                    store(costs[t], i, j, load(square, i, j))
        log_scales[0] = backward_step(opening, costs[0], 0, 1, xi, sums[:0], half, square, start)
        promised = square[0, 0] / 2
        if (steps > 2 and not cost - promised > tolerance) or steps == most_steps:
            break
        _follow(system.start, start, jacobians, proposals, ns, p, line, across)
        _bend(bends, system.factors[nw:], system.pattern, across, pushes)
        _propagate(slopes, system.pattern, pushes, nx, nc, width, curve)
        _quartic(path, line, curve, xi, start, 1 + ns, sums)
        for t in range(periods):
            for j in range(nw):
                sums[1] += tilts[t, j] * line[t, j]
        length = _lowest(sums)
        for t in range(periods + 1):
            add_row(path, t, length, line, t, shape[1])
            add_row(path, t, length * length, curve, t, shape[1])
        for i in range(nx):
            xi[i] += length * start[i, 0]
        if damping:
            pairs = system.factors[nw:]
            spread_terms(
                opening, start, jacobians, proposals, costs, slopes, bends, pairs, system.pattern, pushes, new_tilts
            )
            accumulate(new_tilts, -1.0, tilts)
            accumulate(tilts, damping, new_tilts)
            accumulate(pushes, -1.0, means)
            accumulate(means, damping, pushes)
            _propagate(slopes, system.pattern, pushes, nx, nc, width, curve)
            accumulate(path, damping, curve)
        _quartic(path, line, curve, xi, start, 1 + ns, sums)
        cost = sums[0]

    # The quadratic model's minimum is the better estimate of J's, unless the search is still far from it.
    laplace = -max(promised, cost - 1.0) + log_scales[0]
    for i in range(nx):
        start[i, 0] += xi[i]
    for t in range(periods):
        laplace += system.constants[t] + log_scales[1 + t]
        recentre(costs[t], proposals[t], path[t])
    return start, proposals, costs, log_scales, laplace, cost - promised <= _UNSETTLED, path, jacobians


@leaf
def _adopt(system: Quadratic, other: Floats, path: Floats, pushes: Floats) -> None:
    """Take x and u from the `other` path, and add what they give to c and r to the pushes."""
    nx, nc, nw = len(system.linear), len(system.curved), system.linear.shape[1]
    for t in range(len(path)):
        for j in range(1, nw):
            path[t, j] = 0.0 if nx < j <= nx + nc else other[t, j]
    for t in range(len(path) - 1):
        for k in range(1, len(system.factors)):
            a, b = system.factors[k, 0], system.factors[k, 1]
            feature = path[t, a] * (path[t, b] if b else 1.0)
            for i in range(len(pushes)):
                pushes[i, t] += feature * (
                    system.curved[i, k] if i < nc else system.observed[system.pattern[t], i - nc, k]
                )


@kernel
def _jacobian_terms(system: Quadratic, width: int) -> tuple[Floats, Floats]:
    """By pattern, for c and r: their Jacobian as a map of (1, z), and their quadratic coefficients."""
    nx, nc, nw = len(system.linear), len(system.curved), system.linear.shape[1]
    patterns, p, features = system.observed.shape
    slopes, bends = (
        np.zeros((patterns, nw - nc, padded(nc + p) * width)),
        np.zeros((patterns, nc + p, padded(features - nw))),
    )
    for pattern in range(patterns):
        for row in range(nc + p):
            terms = system.curved[row] if row < nc else system.observed[pattern, row - nc]
            for j in range(1, nw):
                slopes[pattern, 0, row * width + j] = terms[j]
            for k in range(nw, features):
                a, b = system.factors[k, 0], system.factors[k, 1]
                slopes[pattern, a - nc * (a > nx), row * width + b] += terms[k]
                slopes[pattern, b - nc * (b > nx), row * width + a] += terms[k]
                bends[pattern, row, k - nw] = terms[k]
    return slopes, bends


@leaf
def _linearise(
    slopes: Floats, pattern: Integers, path: Floats, nx: int, ns: int, p: int, z: Floats, flat: Floats
) -> None:
    """Fill the rows of c and r in each period's flattened Jacobian."""
    width = path.shape[1] - padded(p)
    for t in range(len(flat)):
        terms = slopes[pattern[t]]
        for k in range(1, len(terms)):
            put(z, 0, k, at(path, t, k if k <= nx else k + ns - nx))
        for j in range(0, terms.shape[1], 4 * WIDTH):
            a = b = c = d = splat(0.0)
            for k in range(len(terms)):
                x = splat(at(z, 0, k))
                a, b = fma(x, load(terms, k, j), a), fma(x, load(terms, k, j + WIDTH), b)
                c, d = fma(x, load(terms, k, j + 2 * WIDTH), c), fma(x, load(terms, k, j + 3 * WIDTH), d)
            column = (1 + nx) * width + j
            store(flat, t, column, a)
            store(flat, t, column + WIDTH, b)
            store(flat, t, column + 2 * WIDTH, c)
            store(flat, t, column + 3 * WIDTH, d)
        for i in range(p):
            put(flat, t, (1 + ns + i) * width, at(path, t, width + i))


@leaf
def _follow(
    root: Floats, start: Floats, jacobians: Floats, proposals: Floats, ns: int, p: int, line: Floats, across: Floats
) -> None:
    """Fill the Gauss-Newton step, by running the proposals' means through the linearised model."""
    periods, nu, width = proposals.shape
    for i in range(len(root)):
        line[0, 1 + i] = 0.0
        for j in range(len(root)):
            line[0, 1 + i] += root[i, j] * start[j, 0]
    for t in range(periods):
        proposal, jacobian = proposals[t], jacobians[t]
        for k in range(nu):
            u = at(proposal, k, 0)
            for j in range(1, 1 + ns):
                u += at(proposal, k, j) * at(line, t, j)
            put(line, t, 1 + ns + k, u)
        for j in range(1, 1 + ns + nu):
            put(across, j, t, at(line, t, j))
        for i in range(1, 1 + ns):
            put(line, t + 1, i, dot(jacobian, i, line, t))
        for i in range(p):
            put(line, t, width + i, dot(jacobian, 1 + ns + i, line, t))


@leaf
def _bend(bends: Floats, pairs: Integers, pattern: Integers, across: Floats, pushes: Floats) -> None:
    """Fill `pushes` with the quadratic terms of c and r at each period's step."""
    first = 0
    for last in range(1, len(pattern) + 1):
        if last == len(pattern) or pattern[last] != pattern[first]:
            multiply_pairs(bends[pattern[first]], pairs, across, pushes, 0, first, last)
            first = last


@leaf
def _propagate(slopes: Floats, pattern: Integers, pushes: Floats, nx: int, nc: int, width: int, out: Floats) -> None:
    """Fill the c and r that follow from these pushes alone, with x and u at zero."""
    for t in range(len(pattern)):
        terms = slopes[pattern[t]]
        for row in range(len(pushes)):
            value = at(pushes, row, t)
            for j in range(1 + nx, 1 + nx + nc):
                value += at(terms, 0, row * width + j) * at(out, t, j)
            if row < nc:
                put(out, t + 1, 1 + nx + row, value)
            else:
                put(out, t, width + row - nc, value)


@leaf
def _quartic(path: Floats, line: Floats, curve: Floats, xi: Floats, start: Floats, first: int, sums: Floats) -> None:
    """Fill the coefficients of J in the step's length. From column `first`, rows hold only u and r."""
    s0 = s1 = s2 = s3 = s4 = 0.0
    for i in range(len(xi)):
        s0, s1, s2 = s0 + xi[i] ** 2, s1 + xi[i] * start[i, 0], s2 + start[i, 0] ** 2
    for t in range(len(path)):
        for j in range(first, path.shape[1]):
            a, b, c = at(path, t, j), at(line, t, j), at(curve, t, j)
            s0, s1, s2, s3, s4 = s0 + a * a, s1 + a * b, s2 + (b * b + 2 * a * c), s3 + b * c, s4 + c * c
    sums[0], sums[1], sums[2], sums[3], sums[4] = s0 / 2, s1, s2 / 2, s3, s4 / 2


@leaf
def _lowest(c: Floats) -> float:
    """The length between 0 and 2 at which the quartic is lowest."""
    best, lowest, reach = 0.0, c[0], 2.0
    for _ in range(9):  # Each grid is finer, around the last one's best point.
        low = max(best - reach, 0.0)
        for k in range(17):
            a = min(low + reach * k / 8, 2.0)
            value = c[0] + a * (c[1] + a * (c[2] + a * (c[3] + a * c[4])))
            if value < lowest:
                best, lowest = a, value
        reach /= 8
    return best
