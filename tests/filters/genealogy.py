"""A bootstrap filter that remembers each particle's ancestors."""

import math

import numpy as np


def trace_paths(system, particles, count, rng, outlook=None):
    """The log-likelihood, and the first states and the standardised shocks of `count` ancestral paths."""
    nx, nc, periods, (left, right) = len(system.start), len(system.curved), len(system.targets), system.factors.T
    nu, ones = system.linear.shape[1] - 1 - nx - nc, np.ones((1, particles))
    starts = system.start @ rng.standard_normal((nx, particles))
    shocks, parents = rng.standard_normal((periods, nu, particles)), np.empty((periods, particles), dtype=np.int64)
    states, total = np.vstack([starts, np.zeros((nc, particles))]), 0.0
    for t in range(periods):
        w = np.vstack([ones, states, shocks[t]])
        features = w[left] * w[right]
        gaps = system.observed[system.pattern[t]] @ features - system.targets[t, :, None]
        logs = system.constants[t] - (gaps**2).sum(axis=0) / 2
        if not math.isfinite(top := logs.max()):
            return -math.inf, np.zeros((count, nx)), np.zeros((count, periods, nu))
        sums = np.exp(logs - top).cumsum()
        total += top + math.log(sums[-1] / particles)
        parents[t] = np.searchsorted(sums[:-1], (np.arange(particles) + rng.random()) * sums[-1] / particles)
        states = np.vstack([system.linear @ w, system.curved @ features])[:, parents[t]]
    line, paths = rng.integers(particles, size=count), np.empty((count, periods, nu))
    for t in reversed(range(periods)):
        line = parents[t, line]
        paths[:, t] = shocks[t][:, line].T
    return total, starts[:, line].T, paths
