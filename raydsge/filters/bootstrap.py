"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993) on the pruned rule.

Few particles survive resampling, and a survivor's copies differ only in their new shocks. So the filter
stores each survivor once. It computes the part of the prediction that depends on the state once per
survivor, the rest once per particle, and the next state only for those that survive again.
"""

import math
from dataclasses import dataclass

import numpy as np

from raydsge.filters.quadratic import Quadratic, fill_products, next_states
from raydsge.filters.weights import systematic, weigh
from raydsge.numerics.jit import Floats, Integers, kernel, leaf
from raydsge.numerics.linalg import multiply_block, padded
from raydsge.numerics.random import BATCH, Lanes, fill_normal, seed_lanes, uniform
from raydsge.numerics.simd import WIDTH, at, fma, load, splat, store, totals

_BLOCK = 32  # survivors moved at once; their features stay in the fastest cache
_DRAWN = 8 * BATCH  # particles whose shocks are drawn at once


@dataclass
class Cloud:
    """Particle j has the state states[parents[j]]. Log weights are scaled to a mean weight of one."""

    states: Floats  # (padded particles, s)
    parents: Integers  # (padded particles,), ascending
    log_weights: Floats  # (1, padded particles)
    count: int
    lanes: Lanes


def start_cloud(system: Quadratic, particles: int, rng: np.random.Generator) -> Cloud:
    nx, size = len(system.linear), -(-particles // BATCH) * BATCH
    states = np.zeros((size, nx + len(system.curved)))
    states[:particles, :nx] = rng.standard_normal((particles, nx)) @ system.start.T
    log_weights = np.zeros((1, size))
    log_weights[0, particles:] = -np.inf
    return Cloud(states, np.minimum(np.arange(size), particles - 1), log_weights, particles, seed_lanes(rng))


def advance(system: Quadratic, cloud: Cloud, first: int, last: int, threshold: float) -> Floats:
    """Filter periods first to last - 1, resampling when the effective share falls below `threshold`.

    Returns two rows: each period's term of the log-likelihood, and its effective sample size.
    """
    results = np.zeros((2, last - first))
    arrays = cloud.states, cloud.parents, cloud.log_weights
    cloud.states, cloud.parents = _filter(system, *arrays, cloud.count, cloud.lanes, first, threshold, results)
    return results


@kernel
def _filter(
    system: Quadratic,
    states: Floats,
    parents: Integers,
    log_weights: Floats,
    count: int,
    lanes: Lanes,
    first: int,
    threshold: float,
    results: Floats,
) -> tuple[Floats, Integers]:
    (size, ns), nx = states.shape, len(system.linear)
    nu, width = system.linear.shape[1] - 1 - ns, padded(system.targets.shape[1])
    features = np.zeros((system.observed.shape[2], _BLOCK))
    scratch = np.zeros((max(ns, (1 + nu) * width), _BLOCK))
    terms, moved = np.empty((size, (1 + nu) * width)), np.empty((size, ns))
    shocks, weights = np.empty((size, nu)), np.empty((1, size))
    draws, survivors = shocks.reshape(size * nu), np.empty(size + 1, dtype=np.int64)
    origins = np.empty(size, dtype=np.int64)

    for step in range(results.shape[1]):
        t = first + step
        level, slope, curvature = _split(system.observed[system.pattern[t]], system.targets[t], nx, ns, nu)
        _condition(level, slope, states, parents[count - 1] + 1, nx, nu, features, scratch, terms)
        for start in range(0, size, _DRAWN):
            stop = min(start + _DRAWN, size)
            fill_normal(lanes, draws[start * nu : stop * nu])
            _score(terms, curvature, parents, shocks, log_weights, start, stop)
        log_mean, total, effective = weigh(log_weights, weights, count)
        results[0, step], results[1, step] = log_mean + system.constants[t], effective
        if log_mean == -math.inf:
            break

        parents, origins = origins, parents
        if effective < threshold * count:
            kept = systematic(weights[0], total, uniform(lanes), survivors, parents[:count])
            for j in range(count):
                log_weights[0, j] = 0.0
        else:
            kept = count
            for j in range(count):
                survivors[j] = parents[j] = j
                log_weights[0, j] -= log_mean
        for j in range(count, size):
            parents[j] = parents[count - 1]
        _move(system.linear, system.curved, states, origins, shocks, survivors[:kept], features, scratch, moved)
        states, moved = moved, states
    return states, parents


@kernel
def _split(observed: Floats, target: Floats, nx: int, ns: int, nu: int) -> tuple[Floats, Floats, Floats]:
    """Write the prediction's error as  level(s) + sum_k u[k] (slope_k(x) + sum_(l<=k) u[l] curvature_kl)."""
    p, pairs = len(observed), 1 + ns + nu
    width = padded(p)
    level = np.zeros((width, pairs + nx * (nx + 1) // 2))
    slope, curvature = np.zeros((nu * width, 1 + nx)), np.zeros((nu * (nu + 1) // 2, width))
    for i in range(p):
        for j in range(level.shape[1]):
            level[i, j] = 0.0 if 1 + ns <= j < pairs else observed[i, j]
        level[i, 0] -= target[i]
        for k in range(nu):
            row = pairs + (nx + k) * (nx + k + 1) // 2
            slope[k * width + i, 0] = observed[i, 1 + ns + k]
            for j in range(nx):
                slope[k * width + i, 1 + j] = observed[i, row + j]
            for j in range(k + 1):
                curvature[k * (k + 1) // 2 + j, i] = observed[i, row + nx + j]
    return level, slope, curvature


@leaf
def _condition(
    level: Floats,
    slope: Floats,
    states: Floats,
    count: int,
    nx: int,
    nu: int,
    features: Floats,
    scratch: Floats,
    terms: Floats,
) -> None:
    """Fill a row of `terms` with each survivor's level and slopes."""
    ns, width = states.shape[1], len(level)
    for start in range(0, count, _BLOCK):
        block = min(_BLOCK, count - start)
        for j in range(block):
            features[0, j] = 1.0
            for i in range(ns):
                features[1 + i, j] = at(states, start + j, i)
        fill_products(features, nx, ns, nx, ns + nu, _BLOCK)
        multiply_block(level, features, scratch, width, level.shape[1], _BLOCK)
        multiply_block(slope, features, scratch[width:], len(slope), 1 + nx, _BLOCK)
        for j in range(block):
            row = terms[start + j]
            for i in range(len(row)):
                row[i] = at(scratch, i, j)


@leaf
def _score(
    terms: Floats, curvature: Floats, parents: Integers, u: Floats, log_weights: Floats, start: int, stop: int
) -> None:
    """Add the measurement density to the log weights: four particles at a time, observables in lanes."""
    nu, width = u.shape[1], curvature.shape[1]
    for j in range(start, stop, 4):
        p0, p1, p2, p3 = parents[j], parents[j + 1], parents[j + 2], parents[j + 3]
        s0 = s1 = s2 = s3 = splat(0.0)
        for i in range(0, width, WIDTH):
            r0, r1, r2, r3 = load(terms, p0, i), load(terms, p1, i), load(terms, p2, i), load(terms, p3, i)
            pair = 0
            for k in range(nu):
                c = (k + 1) * width + i
                t0, t1, t2, t3 = (
                    load(terms, p0, c),
                    load(terms, p1, c),
                    load(terms, p2, c),
                    load(terms, p3, c),
                )
                for m in range(k + 1):
                    h = load(curvature, pair, i)
                    t0, t1 = fma(splat(at(u, j, m)), h, t0), fma(splat(at(u, j + 1, m)), h, t1)
                    t2, t3 = fma(splat(at(u, j + 2, m)), h, t2), fma(splat(at(u, j + 3, m)), h, t3)
                    pair += 1
                r0, r1 = fma(splat(at(u, j, k)), t0, r0), fma(splat(at(u, j + 1, k)), t1, r1)
                r2, r3 = fma(splat(at(u, j + 2, k)), t2, r2), fma(splat(at(u, j + 3, k)), t3, r3)
            s0, s1, s2, s3 = fma(r0, r0, s0), fma(r1, r1, s1), fma(r2, r2, s2), fma(r3, r3, s3)
        store(log_weights, 0, j, fma(splat(-0.5), totals(s0, s1, s2, s3), load(log_weights, 0, j)))


@leaf
def _move(
    linear: Floats,
    curved: Floats,
    states: Floats,
    parents: Integers,
    shocks: Floats,
    survivors: Integers,
    features: Floats,
    scratch: Floats,
    moved: Floats,
) -> None:
    """Fill the first rows of `moved` with the survivors' next states."""
    nx, ns, nu = len(linear), states.shape[1], shocks.shape[1]
    for start in range(0, len(survivors), _BLOCK):
        block = min(_BLOCK, len(survivors) - start)
        for j in range(block):
            particle = survivors[start + j]
            parent = parents[particle]
            for i in range(ns):
                features[1 + i, j] = at(states, parent, i)
            for i in range(nu):
                features[1 + ns + i, j] = at(shocks, particle, i)
        fill_products(features, nx, ns, nx + nu, ns + nu, _BLOCK)
        next_states(linear, curved, features, scratch, _BLOCK)
        for j in range(block):
            row = moved[start + j]
            for i in range(ns):
                row[i] = at(scratch, i, j)
