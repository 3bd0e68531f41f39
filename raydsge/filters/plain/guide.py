"""The plain twin of the guide's search: of `filters.guide`, `filters.riccati` and `filters.spread`.

With w = (1, s, u), the next state and the whitened measurement error are quadratic in w:

    (1, s[t], r[t]) = f(w[t]),   f_i(w) = w' H_i w / 2.

The search lowers  J = |xi|^2/2 + sum (|u[t]|^2 + |r[t]|^2)/2,  where xi sets the first state. Each step linearises f
around the path, solves that problem backwards, and moves the shocks towards its solution.
"""

import numpy as np
from numpy.polynomial import Polynomial
from scipy import linalg

from raydsge.filters.guide import Guide
from raydsge.filters.quadratic import Quadratic
from raydsge.numerics.jit import Floats


def backward_step(jacobian: Floats, ahead: Floats, shocks: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """The earlier cost V, and the proposal [K | L], from the later cost `ahead`. All are in deviations from the path.

    With G the Jacobian of (1, s, r) in w = (1, s, u), the cost of this period and of all later ones is w' Q w / 2:

        w' Q w = w' G' diag(ahead, I) G w + |shocks + u|^2 + 2 tilt' w
        K = -inverse(Q_uu) Q_us,   L L' = inverse(Q_uu),   V = Q_ss + Q_su K
    """
    size, count = jacobian.shape[1], len(shocks)
    s, u = slice(size - count), slice(size - count, size)
    whole_shocks = np.column_stack([shocks, np.eye(size)[u, 1:]])
    q = jacobian.T @ _weights(ahead, len(jacobian)) @ jacobian + whole_shocks.T @ whole_shocks
    q[0] += tilt
    q[:, 0] += tilt
    gain = -np.linalg.solve(q[u, u], q[u, s])
    cost = q[s, s] + q[s, u] @ gain
    return (cost + cost.T) / 2, np.hstack([gain, np.linalg.cholesky(np.linalg.inv(q[u, u]))])


def recentre(cost: Floats, proposal: Floats, point: Floats) -> tuple[Floats, Floats]:
    """The same cost and proposal in the states themselves, from deviations from the point w."""
    size = len(cost)
    deviation = np.eye(size)
    deviation[1:, 0] = -point[1:size]
    gain = proposal[:, :size] @ deviation
    gain[:, 0] += point[size:]
    return deviation.T @ cost @ deviation, np.hstack([gain, proposal[:, size:]])


def spread_terms(
    hessians: Floats, jacobian: Floats, ahead: Floats, proposal: Floats, states: Floats
) -> tuple[Floats, Floats, Floats]:
    """One period's pushes and tilt, and the next covariance of (1, s), from its last one, `states`.

    S = cov(w) under the proposal,   m = diag(ahead, I) G w,   push_i = trace(H_i S)/2,   tilt = sum H_i cov(w, m_i)
    """
    size = len(states)
    to_w = np.vstack([np.eye(size, proposal.shape[1]), proposal])
    covariance = to_w @ _weights(states, len(to_w)) @ to_w.T
    multipliers = _weights(ahead, len(jacobian)) @ jacobian @ covariance
    tilt = np.einsum("ijk,ik->j", hessians, multipliers)
    tilt[0] = 0.0
    return np.tensordot(hessians, covariance) / 2, tilt, jacobian[:size] @ covariance @ jacobian[:size].T


def search(system: Quadratic, steps: int, damping: float) -> Guide:
    """The guide after this many backward passes. Each takes on the share `damping` of the change in the spread."""
    (periods, count), nx, size = system.targets.shape, len(system.linear), 1 + len(system.linear) + len(system.curved)
    by_pattern = [_hessians(system, observed) for observed in system.observed]
    hessians, nw = [by_pattern[pattern] for pattern in system.pattern], system.linear.shape[1]
    opening = linalg.block_diag(1.0, np.eye(size - 1, nx) @ system.start)  # from (1, xi) to (1, s)
    xi, u = np.zeros(nx), np.zeros((periods, nw - size))
    pushes, tilts = np.zeros((periods, size + count)), np.zeros((periods, nw))

    def simulate(xi: Floats, u: Floats) -> tuple[Floats, Floats, float]:
        """Each period's w and r, and J."""
        state, path, errors = opening @ np.append(1.0, xi), np.empty((periods, nw)), np.empty((periods, count))
        for t in range(periods):
            path[t] = w = np.append(state, u[t])
            state, predicted = np.split(hessians[t] @ w @ w / 2 + pushes[t], [size])
            errors[t] = predicted - system.targets[t]
        return path, errors, float(xi @ xi + np.sum(u**2) + np.sum(errors**2)) / 2

    for step in range(1, steps + 1):
        path, errors, value = simulate(xi, u)
        jacobians = np.array([h @ w for h, w in zip(hessians, path, strict=True)])
        jacobians[:, 0, 0], jacobians[:, 1:size, 0], jacobians[:, size:, 0] = 1.0, 0.0, errors
        costs, proposals = np.zeros((periods + 1, size, size)), np.empty((periods, nw - size, nw))
        for t in reversed(range(periods)):
            costs[t], proposals[t] = backward_step(jacobians[t], costs[t + 1], u[t], tilts[t])
        least, start = backward_step(opening, costs[0], xi, np.zeros(1 + nx))
        if step == steps:
            break

        state, line = opening @ np.append(1.0, start[:, 0]), np.empty((periods, nw))
        for t in range(periods):
            line[t] = np.append(state, proposals[t, :, :size] @ state)
            state = jacobians[t, :size] @ line[t]
        lengths = np.linspace(0, 2, 5)
        along = [simulate(xi + a * start[:, 0], u + a * line[:, size:])[2] + a * np.sum(tilts * line) for a in lengths]
        quartic = Polynomial.fit(lengths, along, 4)
        length = min([0.0, 2.0, *quartic.deriv().roots().real.clip(0, 2)], key=quartic)
        xi, u = xi + length * start[:, 0], u + length * line[:, size:]

        root = opening[:, 1:] @ start[:, 1:]
        states = root @ root.T
        for t in range(periods):
            push, tilt, states = spread_terms(hessians[t], jacobians[t], costs[t + 1], proposals[t], states)
            pushes[t] += damping * (push - pushes[t])
            tilts[t] += damping * (tilt - tilts[t])

    roots = [start[:, 1:], *proposals[:, :, size:]]
    log_scales = np.array([np.log(root.diagonal()).sum() for root in roots])
    start[:, 0] += xi
    for t in range(periods):
        costs[t], proposals[t] = recentre(costs[t], proposals[t], path[t])
    laplace = system.constants.sum() + log_scales.sum() - max(least[0, 0] / 2, value - 1)
    return Guide(start, proposals, costs, log_scales, laplace, found=True)


def _weights(corner: Floats, size: int) -> Floats:
    """diag(corner, I)"""
    whole = np.eye(size)
    whole[: len(corner), : len(corner)] = corner
    return whole


def _hessians(system: Quadratic, observed: Floats) -> Floats:
    """H for each row of f, with r before the data are subtracted."""
    nw, (left, right) = system.linear.shape[1], system.factors.T
    linear = np.vstack([np.eye(1, nw), system.linear]) @ np.eye(nw, len(left))
    terms = np.vstack([linear, system.curved, observed])
    halves = np.zeros((len(terms), nw, nw))
    halves[:, left, right] = terms
    return halves + halves.transpose(0, 2, 1)
