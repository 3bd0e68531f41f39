"""The guided particle filter: a twisted, or psi-auxiliary, filter (Guarniero, Johansen and Lee, 2017).

Shocks are drawn from the guide's proposals q, and move through the true transition. With V the guide's
cost still to come, a period adds to the log weight

    log p(y | s, u) + log p(u) - log q(u | s) - V[t+1](s[t+1]) + V[t](s[t]).

The V terms cancel along a path, so the estimate is unbiased whatever the guide. For a linear model the
weights are constant, and one particle gives the Kalman likelihood. Only after the last period, where V is
zero, are the particles the filtering distribution. `plain.particles` has the same filter in plain NumPy.
"""

import math

import numpy as np

from raydsge.filters.guide import Guide
from raydsge.filters.quadratic import Quadratic
from raydsge.filters.weights import distinct_columns, systematic, weigh
from raydsge.numerics.jit import Floats, Integers, inlined, kernel, leaf
from raydsge.numerics.linalg import multiply_block, multiply_pairs
from raydsge.numerics.random import BATCH, Lanes, fill_normal, seed_lanes, uniform
from raydsge.numerics.simd import WIDTH, add, at, fma, load, multiply, splat, store

_BLOCK = 32  # particles moved at once; their features stay in the fastest cache


class GuidedCloud:
    """A `Cloud`. Log weights are scaled to a mean weight of one, except that the start's stand as they are."""

    def __init__(self, system: Quadratic, guide: Guide, particles: int, rng: np.random.Generator) -> None:
        self.system, self.guide, self.count = system, guide, particles
        nx, size = len(system.linear), -(-particles // (2 * WIDTH)) * 2 * WIDTH
        normals = rng.standard_normal((nx, size))
        xi = guide.start[:, :1] + guide.start[:, 1 : 1 + nx] @ normals
        #: A column for each particle: 1, s, then V(s).
        self.states: Floats = np.zeros((2 + nx + len(system.curved), size))
        self.states[0], self.states[1 : 1 + nx] = 1.0, system.start @ xi
        ones_and_s = self.states[:-1]
        self.states[-1] = (guide.costs[0, :, : len(ones_and_s)] @ ones_and_s * ones_and_s).sum(axis=0) / 2
        self.log_weights: Floats = (
            (normals**2 - xi**2).sum(axis=0, keepdims=True) / 2 + guide.log_scales[0] - self.states[-1]
        )
        self.log_weights[0, particles:] = -np.inf
        self.lanes = seed_lanes(rng)

    def advance(self, first: int, last: int, threshold: float) -> Floats:
        results, guide = np.zeros((2, last - first)), self.guide
        self.states = _filter(
            self.system,
            guide.proposals,
            guide.costs,
            self.states,
            self.log_weights,
            self.count,
            self.lanes,
            first,
            threshold,
            results,
        )
        results[0] += self.system.constants[first:last] + guide.log_scales[1 + first : 1 + last]
        return results

    def distinct(self, particles: Integers) -> tuple[Floats, Integers]:
        return distinct_columns(self.states, particles)

    def replace(self, states: Floats, copies: Integers) -> None:
        self.states[:, : self.count] = np.repeat(states, copies, axis=0).T
        self.log_weights[0, : self.count] = 0.0


@kernel
def _filter(
    system: Quadratic,
    proposals: Floats,
    costs: Floats,
    states: Floats,
    log_weights: Floats,
    count: int,
    lanes: Lanes,
    first: int,
    threshold: float,
    results: Floats,
) -> Floats:
    (rows, size), nu = states.shape, proposals.shape[1]
    features = np.zeros((system.linear.shape[1], _BLOCK))
    scratch = np.zeros((3, max(rows, nu, system.targets.shape[1]), _BLOCK))
    draws = np.empty((nu * size + BATCH - 1) // BATCH * BATCH)
    normals = draws[: nu * size].reshape(nu, size)
    spare, weights = np.empty((rows, size)), np.empty((1, size))
    survivors, parents = np.empty(size + 1, dtype=np.int64), np.empty(count, dtype=np.int64)

    for step in range(results.shape[1]):
        t = first + step
        fill_normal(lanes, draws)
        observed, target = system.observed[system.pattern[t]], system.targets[t]
        for start in range(0, size, _BLOCK):
            _move(
                system.factors,
                system.linear,
                system.curved,
                observed,
                target,
                proposals[t],
                costs[t + 1],
                normals,
                states,
                log_weights,
                start,
                features,
                scratch,
            )
        log_mean, total, effective = weigh(log_weights, weights, count)
        results[0, step], results[1, step] = log_mean, effective
        if log_mean == -math.inf:
            break
        if effective < threshold * count:
            systematic(weights[0], total, uniform(lanes), survivors, parents)
            for i in range(rows):
                for j in range(size):
                    spare[i, j] = at(states, i, survivors[parents[min(j, count - 1)]])
            states, spare = spare, states
            for j in range(count):
                log_weights[0, j] = 0.0
        else:
            for j in range(count):
                log_weights[0, j] -= log_mean
    return states


@inlined
def _copy(source: Floats, row: int, column: int, target: Floats, top: int, left: int, rows: int, count: int) -> None:
    for i in range(rows):
        for j in range(0, count, WIDTH):
            store(target, top + i, left + j, load(source, row + i, column + j))


@leaf
def _move(
    factors: Integers,
    linear: Floats,
    curved: Floats,
    observed: Floats,
    target: Floats,
    proposal: Floats,
    cost: Floats,
    normals: Floats,
    states: Floats,
    log_weights: Floats,
    start: int,
    features: Floats,
    scratch: Floats,
) -> None:
    """Move and weigh the block of particles that begins at column `start`."""
    nx, ns, nu, count = len(linear), len(states) - 2, len(normals), min(_BLOCK, states.shape[1] - start)
    errors, moved, slopes = scratch[0], scratch[1], scratch[2]
    _copy(states, 0, start, features, 0, 0, 1 + ns, count)
    _copy(normals, 0, start, features, 1 + ns, 0, nu, count)
    multiply_block(proposal, features, moved, nu, 1 + ns + nu, count)
    _copy(moved, 0, 0, features, 1 + ns, 0, nu, count)
    multiply_pairs(observed, factors, features, errors, 0, 0, count)
    _copy(features, 0, 0, moved, 0, 0, 1, count)
    multiply_block(linear, features, moved[1:], nx, 1 + ns + nu, count)
    multiply_pairs(curved, factors, features, moved, 1 + nx, 0, count)
    multiply_block(cost, moved, slopes, 1 + ns, 1 + ns, count)
    _copy(moved, 1, 0, states, 1, start, ns, count)
    for j in range(0, count, WIDTH):
        ahead = drawn = squares = splat(0.0)
        for i in range(1 + ns):
            ahead = fma(load(moved, i, j), load(slopes, i, j), ahead)
        for k in range(nu):
            normal, shock = load(normals, k, start + j), load(features, 1 + ns + k, j)
            drawn, squares = fma(normal, normal, drawn), fma(shock, shock, squares)
        for i in range(len(target)):
            error = add(load(errors, i, j), splat(-target[i]))
            squares = fma(error, error, squares)
        change = fma(splat(-0.5), add(squares, ahead), fma(splat(0.5), drawn, load(states, 1 + ns, start + j)))
        store(log_weights, 0, start + j, add(load(log_weights, 0, start + j), change))
        store(states, 1 + ns, start + j, multiply(splat(0.5), ahead))
