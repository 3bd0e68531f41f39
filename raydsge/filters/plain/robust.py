"""The plain twin of the robust particle filter, whose module has the method. A row is a particle."""

import math
from collections.abc import Callable

import numpy as np
from scipy import special, stats

from raydsge.filters.local_fit import LENGTHS
from raydsge.filters.outlook import Outlook
from raydsge.filters.plain.particles import RandomNumbers
from raydsge.filters.quadratic import Quadratic
from raydsge.filters.robust import DEFENSIVE, FAR_STEPS
from raydsge.numerics.jit import Floats


def robust_filter(system: Quadratic, outlook: Outlook, draws: RandomNumbers) -> Floats:
    """Each period's term of the log-likelihood. `draws.normals` gives (3, particles, shocks)."""
    count, terms = draws.start.shape[1], np.empty(len(system.targets))
    states, log_weights = _start(system, outlook, draws.start.T)
    for t in range(len(terms)):
        children, log_gains = _children(system, outlook, t, states, draws.normals())
        own = (log_weights[:, None] + log_gains).ravel()
        twisted = own - (children @ outlook.costs[t] * children).sum(axis=1) / 2
        terms[t] = special.logsumexp(twisted) - math.log(count)
        chances = (1 - DEFENSIVE) * special.softmax(twisted) + DEFENSIVE * special.softmax(own)
        chosen = np.searchsorted(count * chances.cumsum()[:-1], np.arange(1, count + 1) - draws.uniform())
        states, log_weights = children[chosen], own[chosen] - terms[t] - np.log(count * chances[chosen])
    return terms + system.constants


def _start(system: Quadratic, outlook: Outlook, normals: Floats) -> tuple[Floats, Floats]:
    """Three quarters come from the guide's proposal, and the rest from the stationary distribution."""
    (count, nx), mean, root = normals.shape, outlook.start[:, 0], outlook.start[:, 1:]
    hinted = count * 3 // 4
    xi = np.vstack([mean + normals[:hinted] @ root.T, normals[hinted:]])
    prior = stats.norm.logpdf(xi).sum(axis=1)
    proposal = stats.norm.logpdf(np.linalg.solve(root, (xi - mean).T)).sum(axis=0) - np.linalg.slogdet(root)[1]
    mixture = special.logsumexp([proposal, prior], axis=0, b=np.array([[hinted], [count - hinted]]) / count)
    states = np.zeros((count, 1 + nx + len(system.curved)))
    states[:, 0], states[:, 1 : 1 + nx] = 1.0, xi @ system.start.T
    return states, prior - mixture


def _children(system: Quadratic, outlook: Outlook, t: int, states: Floats, normals: Floats) -> tuple[Floats, Floats]:
    """Their rows (1, s), each parent's together; and the log of each one's weight over its parent's."""
    left, right = system.factors.T

    def features(u: Floats) -> Floats:
        w = np.hstack([states, u])
        return w[:, left] * w[:, right]

    def errors(u: Floats) -> Floats:
        return features(u) @ system.observed[system.pattern[t]].T - system.targets[t]

    def move(u: Floats) -> Floats:
        return np.hstack([states[:, :1], np.hstack([states, u]) @ system.linear.T, features(u) @ system.curved.T])

    hints, pulled = states @ outlook.hints[t].T, outlook.gains[t] @ outlook.costs[t]
    stiffness = pulled @ outlook.gains[t].T
    near = _fit(errors, stiffness, move(hints) @ pulled.T - hints @ stiffness, hints, outlook.steps)
    far = _fit(errors, 0 * stiffness, 0 * hints, -near[0], FAR_STEPS)
    prior = 0 * hints, np.broadcast_to(np.eye(hints.shape[1]), near[1].shape)
    sources, children, log_gains = [near, near, far, prior], [], []
    for (mean, root), z in zip(sources, [normals[0], -normals[0], normals[1], normals[2]], strict=True):
        u = mean + np.linalg.solve(root.transpose(0, 2, 1), z[..., None])[..., 0]
        densities = [_log_normal(*source, u) for source in sources]
        log_gains.append(densities[-1] - (errors(u) ** 2).sum(axis=1) / 2 - special.logsumexp(densities, axis=0))
        children.append(move(u))
    return np.stack(children, axis=1).reshape(-1, states.shape[1]), np.column_stack(log_gains)


def _fit(
    errors: Callable[[Floats], Floats], stiffness: Floats, pull: Floats, u: Floats, steps: int
) -> tuple[Floats, Floats]:
    """The mean, and the lower root of the precision."""
    eye, lengths = np.eye(len(stiffness)), np.array([0.0, *LENGTHS])

    def cost(u: Floats) -> Floats:
        return (u * (u @ (eye + stiffness) / 2 + pull)).sum(axis=1) + (errors(u) ** 2).sum(axis=1) / 2

    for _ in range(steps):
        # A central difference of a quadratic is exact.
        jacobian = np.stack([(errors(u + unit) - errors(u - unit)) / 2 for unit in eye], axis=2)
        precision = eye + stiffness + jacobian.transpose(0, 2, 1) @ jacobian
        gradient = u @ (eye + stiffness) + pull + np.einsum("nij,ni->nj", jacobian, errors(u))
        step = -np.linalg.solve(precision, gradient[..., None])[..., 0]
        u = u + lengths[np.argmin([cost(u + length * step) for length in lengths], axis=0), None] * step
    return u, np.linalg.cholesky(precision)


def _log_normal(mean: Floats, root: Floats, u: Floats) -> Floats:
    standard = np.einsum("nij,ni->nj", root, u - mean)
    return np.log(root.diagonal(0, 1, 2)).sum(axis=1) - (standard**2).sum(axis=1) / 2
