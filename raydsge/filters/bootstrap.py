"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993) on the pruned rule.

Few particles survive resampling, and a survivor's copies differ only in their new shocks. So the filter
stores each survivor once. It computes the part of the prediction that depends on the state once per
survivor, the rest once per particle, and the next state only for those that survive again.

Shocks are antithetic: every second batch of particles takes those of the batch before, with the sign
changed. Each particle's shocks are still normal and independent of its past, so the estimate is unbiased.

`plain.particles` has the equations, and the same filter in a few lines.
"""

import math

import numpy as np

from raydsge.filters.quadratic import Quadratic
from raydsge.filters.weights import systematic, weigh
from raydsge.numerics.jit import Floats, Integers, inlined, kernel, leaf
from raydsge.numerics.linalg import columns_to_rows, multiply_block, multiply_pairs, padded, rows_to_columns
from raydsge.numerics.random import BATCH, Lanes, fill_normal, seed_lanes, uniform
from raydsge.numerics.simd import WIDTH, add, at, fma, load, put, splat, store, transpose

_BLOCK = 32  # survivors moved at once; their features stay in the fastest cache
_RING = 2 * BATCH  # the latest survivors, whose terms are kept: more than a batch of particles can need


class BootstrapCloud:
    """A `Cloud` in which particle j has the state states[parents[j]]. Its weights have a mean of one."""

    def __init__(self, system: Quadratic, particles: int, rng: np.random.Generator) -> None:
        self.system, self.count = system, particles
        nx, size = len(system.linear), -(-particles // BATCH) * BATCH
        self.states: Floats = np.zeros((size, padded(nx + len(system.curved))))
        self.states[:particles, :nx] = rng.standard_normal((particles, nx)) @ system.start.T
        self.parents: Integers = np.minimum(np.arange(size), particles - 1)  # always ascending
        self.log_weights: Floats = np.zeros((1, size))
        self.log_weights[0, particles:] = -np.inf
        self.lanes = seed_lanes(rng)
        first_shock = 1 + nx + len(system.curved)
        is_shock = system.factors >= first_shock
        self._factors = system.factors[~is_shock.any(axis=1)], system.factors[is_shock.all(axis=1)] - first_shock
        # The large arrays are made once, since a shard advances by a few periods at a time.
        self._spare: tuple[Floats, Integers] = np.zeros(self.states.shape), np.zeros(size, dtype=np.int64)
        shocks = np.zeros((2, (size // BATCH + 1) // 2, system.linear.shape[1] - first_shock, BATCH))
        self._work: tuple[Floats, Floats, Floats, Integers]
        self._work = shocks[0], shocks[1], np.empty((1, size)), np.zeros(size + 1, dtype=np.int64)

    def advance(self, first: int, last: int, threshold: float) -> Floats:
        results = np.zeros((2, last - first))
        self.states, self.parents, self._spare = _filter(
            self.system,
            *self._factors,
            self.states,
            self.parents,
            self._spare,
            self._work,
            self.log_weights,
            self.count,
            self.lanes,
            first,
            threshold,
            results,
        )
        return results

    def distinct(self, particles: Integers) -> tuple[Floats, Integers]:
        copies = np.bincount(self.parents[particles])
        return self.states[np.flatnonzero(copies)], copies[copies > 0]

    def replace(self, states: Floats, copies: Integers) -> None:
        self.states[: len(states)] = states
        self.parents[: self.count], self.parents[self.count :] = (
            np.repeat(np.arange(len(states)), copies),
            len(states) - 1,
        )
        self.log_weights[0, : self.count] = 0.0


@kernel
def _filter(
    system: Quadratic,
    state_factors: Integers,
    shock_factors: Integers,
    states: Floats,
    parents: Integers,
    spare: tuple[Floats, Integers],
    work: tuple[Floats, Floats, Floats, Integers],
    log_weights: Floats,
    count: int,
    lanes: Lanes,
    first: int,
    threshold: float,
    results: Floats,
) -> tuple[Floats, Integers, tuple[Floats, Integers]]:
    (old_states, old_parents), (shocks, old_shocks, weights, survivors) = spare, work
    size, nx, ns = len(states), len(system.linear), len(system.linear) + len(system.curved)
    nu, width = system.linear.shape[1] - 1 - ns, padded(system.targets.shape[1])
    features, moved = np.ones((1 + padded(ns) + nu, _BLOCK)), np.ones((1 + padded(ns), _BLOCK))
    scratch, terms = np.zeros(((1 + nu) * width, _BLOCK)), np.zeros((_RING, (1 + nu) * width))
    bends = np.zeros((width, BATCH))

    # One sweep through memory moves the last period's survivors and scores their copies in this one.
    periods = results.shape[1]
    for step in range(periods + 1):
        t = first + min(step, periods - 1)
        level, slope, curvature = _split(system.observed[system.pattern[t]], system.targets[t], nx, ns, nu)
        draws, ready = shocks.reshape(len(shocks), nu * BATCH), 0
        for start in range(0, size, BATCH):
            while ready <= parents[start + BATCH - 1]:
                if step == 0:
                    for j in range(ready, ready + _BLOCK, 4):
                        rows_to_columns(states, (j, j + 1, j + 2, j + 3), moved, 1, j - ready)
                else:
                    _gather(old_states, old_parents, old_shocks, survivors[ready : ready + _BLOCK], ns, features)
                    multiply_block(system.linear, features, moved[1:], nx, 1 + ns + nu, _BLOCK)
                    multiply_pairs(system.curved, system.factors, features, moved, 1 + nx, 0, _BLOCK)
                    columns_to_rows(moved[1:], _BLOCK, states, ready)
                _condition(level, slope, state_factors, moved, scratch)
                columns_to_rows(scratch, _BLOCK, terms, ready % _RING)
                ready += _BLOCK
            if step < periods:
                pair, mirrored = divmod(start // BATCH, 2)
                if not mirrored:
                    fill_normal(lanes, draws[pair])
                    multiply_pairs(curvature, shock_factors, shocks[pair], bends, 0, 0, BATCH)
                batch = parents[start : start + BATCH]
                _score(terms, bends, batch, shocks[pair], 1.0 - 2.0 * mirrored, log_weights, start)
        if step == periods:
            break

        log_mean, total, effective = weigh(log_weights, weights, count)
        results[0, step], results[1, step] = log_mean + system.constants[t], effective
        if log_mean == -math.inf:
            break
        states, parents, shocks, old_states, old_parents, old_shocks = (
            old_states, old_parents, old_shocks, states, parents, shocks
        )  # fmt: skip
        if effective < threshold * count:
            systematic(weights[0], total, uniform(lanes), survivors, parents[:count])
            for j in range(count):
                log_weights[0, j] = 0.0
        else:
            for j in range(count):
                survivors[j] = parents[j] = j
                log_weights[0, j] -= log_mean
        for j in range(count, size):
            parents[j] = parents[count - 1]
    return states, parents, (old_states, old_parents)


@inlined
def _gather(states: Floats, parents: Integers, shocks: Floats, chosen: Integers, ns: int, features: Floats) -> None:
    """Fill a column of `features` with (1, s, u) for each chosen particle."""
    for j in range(0, _BLOCK, 4):
        a, b, c, d = chosen[j], chosen[j + 1], chosen[j + 2], chosen[j + 3]
        rows_to_columns(states, (parents[a], parents[b], parents[c], parents[d]), features, 1, j)
    for j in range(_BLOCK):
        particle = np.uint64(chosen[j])
        pair, column = particle // np.uint64(2 * BATCH), particle % np.uint64(BATCH)
        sign = 1.0 - 2.0 * (particle // np.uint64(BATCH) % np.uint64(2))
        for k in range(shocks.shape[1]):
            put(features, 1 + ns + k, j, sign * shocks[pair, k, column])


@kernel
def _split(observed: Floats, target: Floats, nx: int, ns: int, nu: int) -> tuple[Floats, Floats, Floats]:
    """Write the prediction's error as  level(s) + sum_k u[k] slope_k(x) + curvature(u)."""
    p, pairs = len(observed), 1 + ns + nu
    width = padded(p)
    level = np.zeros((width, 1 + ns + nx * (nx + 1) // 2))
    slope, curvature = np.zeros((nu * width, 1 + nx)), np.zeros((width, nu * (nu + 1) // 2))
    for i in range(p):
        for j in range(level.shape[1]):
            level[i, j] = observed[i, j if j <= ns else j + nu]
        level[i, 0] -= target[i]
        for k in range(nu):
            row = pairs + (nx + k) * (nx + k + 1) // 2
            slope[k * width + i, 0] = observed[i, 1 + ns + k]
            for j in range(nx):
                slope[k * width + i, 1 + j] = observed[i, row + j]
            for j in range(k + 1):
                curvature[i, k * (k + 1) // 2 + j] = observed[i, row + nx + j]
    return level, slope, curvature


@inlined
def _condition(level: Floats, slope: Floats, factors: Integers, states: Floats, terms: Floats) -> None:
    """Fill a column of `terms` with the level and the slopes at each column (1, s) of `states`."""
    multiply_pairs(level, factors, states, terms, 0, 0, _BLOCK)
    multiply_block(slope, states, terms[len(level) :], len(slope), slope.shape[1], _BLOCK)


@leaf
def _score(
    terms: Floats, bends: Floats, parents: Integers, u: Floats, sign: float, log_weights: Floats, start: int
) -> None:
    """Add the measurement density to a batch's log weights. `bends` holds the curvature in its shocks."""
    width = len(bends)
    for group in range(BATCH // 4):
        j = 4 * group
        p0, p1, p2, p3 = parents[j] % _RING, parents[j + 1] % _RING, parents[j + 2] % _RING, parents[j + 3] % _RING
        squares = splat(0.0)
        for i in range(0, width, WIDTH):
            # The lanes run over observables until the transpose, and over the four particles after it.
            a = b = c = d = splat(0.0)
            for k in range(len(u)):
                column = (k + 1) * width + i
                a = fma(splat(at(u, k, j)), load(terms, p0, column), a)
                b = fma(splat(at(u, k, j + 1)), load(terms, p1, column), b)
                c = fma(splat(at(u, k, j + 2)), load(terms, p2, column), c)
                d = fma(splat(at(u, k, j + 3)), load(terms, p3, column), d)
            a, b = fma(splat(sign), a, load(terms, p0, i)), fma(splat(sign), b, load(terms, p1, i))
            c, d = fma(splat(sign), c, load(terms, p2, i)), fma(splat(sign), d, load(terms, p3, i))
            a, b, c, d = transpose(a, b, c, d)
            a, b = add(a, load(bends, i, j)), add(b, load(bends, i + 1, j))
            c, d = add(c, load(bends, i + 2, j)), add(d, load(bends, i + 3, j))
            squares = fma(a, a, fma(b, b, fma(c, c, fma(d, d, squares))))
        store(log_weights, 0, start + j, fma(splat(-0.5), squares, load(log_weights, 0, start + j)))
