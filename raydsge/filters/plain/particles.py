"""The plain twins of the bootstrap and the guided particle filter, and of `filters.quadratic`.

Both move a column for each particle through the pruned rule, with z = (x, e), and e = shock_root u:

    x[t] = first z,   c[t] = first (c[t-1], 0) + risk + z' second z / 2,   y[t] = steady + x[t] + c[t] + error.

Each period multiplies the weights by a gain g, estimates p(y[t] | past) by the weighted mean of g, and resamples if
the effective sample size is low. Given the same draws, a twin and its kernel give the same estimate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from raydsge.filters.guide import Guide
from raydsge.filters.quadratic import Quadratic
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.rule import Rule


class RandomNumbers(NamedTuple):
    start: Floats  # (states, particles): standard normals
    normals: Callable[[], Floats]  # (shocks, particles), for the next period
    uniform: Callable[[], float]  # for the next resampling


def bootstrap_filter(
    rule: Rule, observed: Integers, errors: Floats, data: Floats, root: Floats, draws: RandomNumbers, threshold: float
) -> Floats:
    """Each period's log-likelihood. The states start at `root` times the draws, u is drawn, and g = p(y | x, c)."""
    nb = len(rule.states)

    def move(t: int, particles: Floats) -> tuple[Floats, Floats]:
        z = np.vstack([particles[:nb], rule.shock_root @ draws.normals()])
        x, c = rule.first @ z, rule.first[:, :nb] @ particles[nb:]
        if rule.second is not None and rule.risk is not None:
            c += rule.risk[:, None] + (rule.second @ z * z).sum(axis=1) / 2
        seen = ~np.isnan(data[t])
        gaps = (data[t] - rule.steady[observed])[seen, None] - (x + c)[observed[seen]]
        lower = np.linalg.cholesky(errors[np.ix_(seen, seen)])
        whitened = linalg.solve_triangular(lower, gaps, lower=True)
        gains = -(whitened**2 + math.log(2 * math.pi)).sum(axis=0) / 2 - np.log(lower.diagonal()).sum()
        return np.vstack([x[rule.states], c[rule.states]]), gains

    particles = np.vstack([root @ draws.start, np.zeros(draws.start.shape)])
    return _filter(particles, np.zeros(particles.shape[1]), move, len(data), draws, threshold)


def guided_filter(system: Quadratic, guide: Guide, draws: RandomNumbers, threshold: float) -> Floats:
    """Each period's term of the log-likelihood. With u drawn from the guide's proposal q, and V its cost to come,

    log g = log p(y | s, u) + log p(u) - log q(u | s) - V[t+1](s[t+1]) + V[t](s[t]).
    """
    count, (left, right) = draws.start.shape[1], system.factors.T
    ones = np.ones((1, count))

    def cost(t: int, states: Floats) -> Floats:
        return (guide.costs[t, :, : len(states)] @ states * states).sum(axis=0) / 2

    def propose(proposal: Floats, given: Floats, normals: Floats) -> tuple[Floats, Floats]:
        """u = K given + L normals, and log p(u) - log q(u)."""
        gain, root = proposal[:, : len(given)], proposal[:, len(given) : len(given) + len(normals)]
        u = gain @ given + root @ normals
        return u, (normals**2 - u**2).sum(axis=0) / 2 + np.log(root.diagonal()).sum()

    def move(t: int, states: Floats) -> tuple[Floats, Floats]:
        u, log_ratio = propose(guide.proposals[t], states, draws.normals())
        w = np.vstack([states, u])
        features = w[left] * w[right]
        moved = np.vstack([ones, system.linear @ w, system.curved @ features])
        whitened = system.observed[system.pattern[t]] @ features - system.targets[t, :, None]
        log_density = system.constants[t] - (whitened**2).sum(axis=0) / 2
        return moved, log_density + log_ratio - cost(t + 1, moved) + cost(t, states)

    xi, log_ratio = propose(guide.start, ones, draws.start)
    states = np.vstack([ones, system.start @ xi, np.zeros((len(system.curved), count))])
    return _filter(states, log_ratio - cost(0, states), move, len(system.targets), draws, threshold)


def _filter(
    particles: Floats,
    log_weights: Floats,
    move: Callable[[int, Floats], tuple[Floats, Floats]],
    periods: int,
    draws: RandomNumbers,
    threshold: float,
) -> Floats:
    count, terms = len(log_weights), np.empty(periods)
    for t in range(periods):
        particles, log_gains = move(t, particles)
        terms[t] = special.logsumexp(log_weights + log_gains) - math.log(count)
        log_weights = log_weights + log_gains - terms[t]
        weights = np.exp(log_weights)  # Their mean is one.
        if count / np.mean(weights**2) < threshold * count:
            points = np.arange(1, count + 1) - draws.uniform()  # Systematic resampling.
            particles, log_weights = particles[:, np.searchsorted(weights.cumsum()[:-1], points)], np.zeros(count)
    return terms
