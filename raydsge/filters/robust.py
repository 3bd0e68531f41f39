"""The robust particle filter: it takes the guide as a hint, and keeps a share of its effort for the guide being wrong.

In each period a particle has four children, whose shocks come from three distributions:

- two, antithetic, from a normal fitted near the guide's hint, to the period's data and the data still to come;
- one from a normal fitted to the period's data alone, starting opposite the first, where a fold has its other root;
- one from the shocks' own distribution.

A child's weight W is its parent's, times p(y | s, u) p(u) over the sum of the four densities (Veach and Guibas, 1995).
So a child weighs no more than a bootstrap particle would. Of all the children, some are then resampled in proportion
to W exp(-V), with V the guide's cost still to come, and the rest in proportion to W alone: a defensive twist
(Guarniero, Johansen and Lee, 2017). Each survivor carries W over its chance of surviving, so the estimate is unbiased
whatever the guide. `plain.robust` has the same filter in plain NumPy.
"""

import math

import numpy as np
from scipy import linalg

from raydsge.filters.local_fit import BLOCK, Terms, draw, fit, log_density, scratch_for, split
from raydsge.filters.outlook import Outlook, find_outlook
from raydsge.filters.quadratic import Quadratic
from raydsge.filters.weights import distinct_columns, systematic, weigh
from raydsge.numerics.jit import Floats, Integers, inlined, kernel, leaf
from raydsge.numerics.linalg import multiply_block, multiply_pairs, transposed
from raydsge.numerics.random import BATCH, Lanes, exp_negative, fill_normal, log_positive, seed_lanes, uniform
from raydsge.numerics.simd import WIDTH, add, at, fma, load, multiply, put, splat, store

CHILDREN = 4
DRAWS = 3  # vectors of normals for each particle and period
DEFENSIVE = 0.4  # the share of the survivors that are drawn without regard to the guide
FAR_STEPS = 3  # of Gauss-Newton, for the second fit
_LOG_2 = math.log(2.0)


class RobustCloud:
    """A `Cloud` whose particles all count alike. Each carries the log of its own weight for the data so far."""

    def __init__(self, system: Quadratic, outlook: Outlook, particles: int, rng: np.random.Generator) -> None:
        self.system, self.outlook, self.count = system, outlook, particles
        nx, size = len(system.linear), -(-particles // BLOCK) * BLOCK
        xi, hinted = rng.standard_normal((nx, particles)), particles * 3 // 4
        #: A column for each particle: 1, s, then that log weight.
        self.states: Floats = np.zeros((2 + nx + len(system.curved), size))
        self.states[0], self.states[-1, particles:] = 1.0, -np.inf
        if hinted and nx:
            mean, root = outlook.start[:, :1], outlook.start[:, 1:]
            xi[:, :hinted] = mean + root @ xi[:, :hinted]
            normals = linalg.solve_triangular(root, xi - mean, lower=True, check_finite=False)
            ratio = (xi**2 - normals**2).sum(axis=0) / 2 - np.log(root.diagonal()).sum()
            share = hinted / particles
            self.states[-1, :particles] = -np.logaddexp(math.log(1 - share), math.log(share) + ratio)
        self.states[1 : 1 + nx, :particles] = system.start @ xi
        self.log_weights: Floats = np.zeros((1, size))
        self.lanes = seed_lanes(rng)
        first_shock = len(self.states) - 1
        is_shock = system.factors >= first_shock
        self._factors = system.factors[~is_shock.any(axis=1)], system.factors[is_shock.all(axis=1)] - first_shock
        #: If these have a row for each period, it gets each survivor's parent and shocks.
        self.family: tuple[Integers, Floats] = np.zeros((0, 0), dtype=np.int64), np.zeros((0, 0, 0))

    def advance(self, first: int, last: int, threshold: float) -> Floats:
        """It resamples in every period, whatever the threshold."""
        results = np.zeros((2, last - first))
        self.states = _filter(
            self.system, self.outlook, *self._factors, self.states, self.count, self.lanes, first, results, *self.family
        )
        results[0] += self.system.constants[first:last]
        return results

    def distinct(self, particles: Integers) -> tuple[Floats, Integers]:
        return distinct_columns(self.states, particles)

    def replace(self, states: Floats, copies: Integers) -> None:
        self.states[:, : self.count] = np.repeat(states, copies, axis=0).T


def trace_paths(
    system: Quadratic, particles: int, count: int, rng: np.random.Generator, outlook: Outlook | None = None
) -> tuple[float, Floats, Floats]:
    """One run's log-likelihood, and the ancestry of `count` of its last particles.

    That is x before the first period, as (count, x), and the shocks u, as (count, periods, u). Runs on one system can
    share its `outlook`.
    """
    cloud = RobustCloud(system, outlook or find_outlook(system), particles, rng)
    periods, nu, _ = cloud.outlook.hints.shape
    opening = cloud.states[1 : 1 + len(system.linear)].T.copy()
    parents, shocks = cloud.family = np.zeros((periods, particles), dtype=np.int64), np.zeros((periods, particles, nu))
    value = float(cloud.advance(0, periods, 1.0)[0].sum())
    chosen, paths = ((np.arange(count) + rng.random()) * particles / count).astype(int), np.zeros((count, periods, nu))
    for t in reversed(range(periods)):
        paths[:, t], chosen = shocks[t, chosen], parents[t, chosen]
    return value if math.isfinite(value) else -math.inf, opening[chosen], paths


@kernel
def _filter(
    system: Quadratic,
    outlook: Outlook,
    state_factors: Integers,
    shock_factors: Integers,
    states: Floats,
    count: int,
    lanes: Lanes,
    first: int,
    results: Floats,
    parents: Integers,
    traced: Floats,
) -> Floats:
    (rows, size), nu, nx, p = states.shape, outlook.hints.shape[1], len(system.linear), system.targets.shape[1]
    ns, nc, blocks = rows - 2, rows - 2 - nx, size // BLOCK
    curved, loading = split(system.curved, nx, ns, nu), system.linear[:, 1 + ns :].copy()
    measured = split(system.observed[system.pattern[first]], nx, ns, nu)
    # Of a block's parents: (1, s); r and the next s with no shocks, and their slopes in u; and the two fits.
    given, levels, still = np.ones((1 + ns, BLOCK)), np.zeros((p, BLOCK)), np.zeros((ns, BLOCK))
    slopes, curved_slopes = np.zeros((nu * p, BLOCK)), np.zeros((nu * nc, BLOCK))
    fits, scratch = np.zeros((2, 2 * nu + nu * nu + 1, BLOCK)), scratch_for(p, nu)
    near, far, errors, gaps, logs = fits[0], fits[1], scratch.errors, scratch.vectors[0], scratch.sums
    pulls, stiffness, pulled = np.zeros((2, nu, BLOCK)), np.zeros((2, nu, nu)), np.zeros((nu, 1 + ns))
    ahead = np.zeros((1 + ns, BLOCK))
    # Of every child. Its log weights, without and with the twist, are in the order of the parents.
    shocks, moved = np.zeros((blocks, CHILDREN, nu, BLOCK)), np.ones((blocks, CHILDREN, 1 + ns, BLOCK))
    log_weights, weights = np.zeros((2, 1, CHILDREN * size)), np.zeros((2, 1, CHILDREN * size))
    draws = np.empty((DRAWS * nu * size + BATCH - 1) // BATCH * BATCH)
    normals, spare = draws[: DRAWS * nu * size].reshape(blocks, DRAWS, nu, BLOCK), states.copy()
    survivors, chosen = np.empty(CHILDREN * size + 1, dtype=np.int64), np.empty(count, dtype=np.int64)

    for step in range(results.shape[1]):
        t = first + step
        if step and system.pattern[t] != system.pattern[t - 1]:
            measured = split(system.observed[system.pattern[t]], nx, ns, nu)
        cost = outlook.costs[t]
        multiply_block(outlook.gains[t], cost, pulled, nu, 1 + ns, 1 + ns)
        multiply_block(pulled, transposed(outlook.gains[t]), stiffness[0], nu, 1 + ns, nu)
        fill_normal(lanes, draws)
        for block in range(blocks):
            start = block * BLOCK
            _scale(states, start, 1.0, given)
            _condition(measured, state_factors, given, levels, slopes)
            for i in range(p):
                for j in range(0, BLOCK, WIDTH):
                    store(levels, i, j, add(load(levels, i, j), splat(-system.targets[t, i])))
            multiply_block(system.linear, given, still, nx, 1 + ns, BLOCK)
            _condition(curved, state_factors, given, still[nx:], curved_slopes)

            # The cost to come is exact at the hint, and the next state is taken as linear in the shocks from there.
            multiply_block(outlook.hints[t], given, near, nu, 1 + ns, BLOCK)
            _move(loading, curved.curvature, shock_factors, still, curved_slopes, near[:nu], moved[block, 0])
            _pull(pulled, stiffness[0], moved[block, 0], near, gaps, pulls[0])
            fit(levels, slopes, measured.hessian, stiffness[0], pulls[0], outlook.steps, near, scratch)
            _scale(near, 0, -1.0, far[:nu])
            fit(levels, slopes, measured.hessian, stiffness[1], pulls[1], FAR_STEPS, far, scratch)

            for child in range(CHILDREN):
                u, after = shocks[block, child], moved[block, child]
                _scale(normals[block, max(child - 1, 0)], 0, -1.0 if child == 1 else 1.0, u)
                if child < CHILDREN - 1:
                    draw(fits[child // 2], u)
                log_density(near, u, gaps, logs, 0)
                log_density(far, u, gaps, logs, 1)
                _evaluate(measured.curvature, shock_factors, levels, slopes, u, errors)
                _move(loading, curved.curvature, shock_factors, still, curved_slopes, u, after)
                multiply_block(cost, after, ahead, 1 + ns, 1 + ns, BLOCK)
                _score(u, errors, after, ahead, states, start, child, logs, log_weights)

        _, own_total, _ = weigh(log_weights[0], weights[0], count)
        log_mean, total, effective = weigh(log_weights[1], weights[1], count)
        results[0, step], results[1, step] = log_mean, min(effective, count)
        if log_mean == -math.inf:
            break
        chances = weights[1, 0]
        _mix_chances(chances, total, weights[0, 0], own_total)
        systematic(chances, 1.0, uniform(lanes), survivors, chosen)
        _adopt(survivors, chosen, moved, log_weights[0, 0], chances, log_mean, spare)
        for j in range(count if len(parents) else 0):
            parents[t, j], child = divmod(survivors[chosen[j]], CHILDREN)
            for k in range(nu):
                traced[t, j, k] = shocks[parents[t, j] // BLOCK, child, k, parents[t, j] % BLOCK]
        states, spare = spare, states
    return states


@leaf
def _scale(source: Floats, column: int, factor: float, target: Floats) -> None:
    for i in range(len(target)):
        for j in range(0, BLOCK, WIDTH):
            store(target, i, j, multiply(splat(factor), load(source, i, column + j)))


@leaf
def _condition(terms: Terms, factors: Integers, given: Floats, levels: Floats, slopes: Floats) -> None:
    multiply_pairs(terms.level, factors, given, levels, 0, 0, BLOCK)
    multiply_block(terms.slope, given, slopes, len(slopes), terms.slope.shape[1], BLOCK)


@inlined
def _evaluate(curvature: Floats, factors: Integers, levels: Floats, slopes: Floats, u: Floats, out: Floats) -> None:
    rows = len(curvature)
    multiply_pairs(curvature, factors, u, out, 0, 0, BLOCK)
    for i in range(rows):
        for j in range(0, BLOCK, WIDTH):
            total = add(load(levels, i, j), load(out, i, j))
            for k in range(len(u)):
                total = fma(load(slopes, k * rows + i, j), load(u, k, j), total)
            store(out, i, j, total)


@leaf
def _move(
    loading: Floats, curvature: Floats, factors: Integers, still: Floats, slopes: Floats, u: Floats, after: Floats
) -> None:
    """Fill the rows of s in `after`, which is (1, next s)."""
    nx = len(loading)
    multiply_block(loading, u, after[1:], nx, len(u), BLOCK)
    for i in range(nx):
        for j in range(0, BLOCK, WIDTH):
            store(after, 1 + i, j, add(load(still, i, j), load(after, 1 + i, j)))
    _evaluate(curvature, factors, still[nx:], slopes, u, after[1 + nx :])


@leaf
def _pull(pulled: Floats, stiffness: Floats, after: Floats, hints: Floats, spare: Floats, pull: Floats) -> None:
    """The slope of the cost to come at u = 0, from its slope at the hints."""
    nu = len(pull)
    multiply_block(pulled, after, pull, nu, len(after), BLOCK)
    multiply_block(stiffness, hints, spare, nu, nu, BLOCK)
    for k in range(nu):
        for j in range(0, BLOCK, WIDTH):
            store(pull, k, j, fma(splat(-1.0), load(spare, k, j), load(pull, k, j)))


@leaf
def _score(
    u: Floats,
    errors: Floats,
    after: Floats,
    ahead: Floats,
    states: Floats,
    start: int,
    child: int,
    logs: Floats,
    log_weights: Floats,
) -> None:
    """The first two rows of `logs` come with the fits' log densities at u."""
    for j in range(0, BLOCK, WIDTH):
        own = misfit = to_come = splat(0.0)
        for k in range(len(u)):
            own = fma(load(u, k, j), load(u, k, j), own)
        for i in range(len(errors)):
            misfit = fma(load(errors, i, j), load(errors, i, j), misfit)
        for i in range(len(after)):
            to_come = fma(load(after, i, j), load(ahead, i, j), to_come)
        store(logs, 0, j, fma(splat(0.5), own, add(load(logs, 0, j), splat(_LOG_2))))
        store(logs, 1, j, fma(splat(0.5), own, load(logs, 1, j)))
        store(logs, 2, j, fma(splat(-0.5), misfit, load(states, len(states) - 1, start + j)))
        store(logs, 3, j, to_come)
    _divide_by_mixture(logs[0], logs[1], logs[2])
    own_weights, twisted = log_weights[0], log_weights[1]
    for j in range(BLOCK):
        put(own_weights, 0, CHILDREN * (start + j) + child, at(logs, 2, j))
        put(twisted, 0, CHILDREN * (start + j) + child, at(logs, 2, j) - at(logs, 3, j) / 2)


@leaf
def _divide_by_mixture(near: Floats, far: Floats, log_weights: Floats) -> None:
    """The fits' log densities are relative to that of the shocks' own distribution."""
    for j in range(len(log_weights)):
        top = max(max(near[j], far[j]), 0.0)
        shares = exp_negative(near[j] - top) + exp_negative(far[j] - top) + exp_negative(-top)
        log_weights[j] -= top + log_positive(shares)


@leaf
def _mix_chances(twisted: Floats, total: float, own: Floats, own_total: float) -> None:
    for j in range(len(own)):
        twisted[j] = (1 - DEFENSIVE) / total * twisted[j] + DEFENSIVE / own_total * own[j]


@leaf
def _adopt(
    survivors: Integers, chosen: Integers, moved: Floats, log_weights: Floats, chances: Floats, mean: float, out: Floats
) -> None:
    """Each survivor's state, and its weight over its expected copies."""
    ns, count = len(out) - 2, len(chosen)
    for j in range(count):
        survivor = np.uint64(survivors[chosen[j]])
        parent, child = survivor // np.uint64(CHILDREN), survivor % np.uint64(CHILDREN)
        after, column = moved[parent // np.uint64(BLOCK), child], np.int64(parent % np.uint64(BLOCK))
        for i in range(1, 1 + ns):
            put(out, i, j, at(after, i, column))
        put(out, 1 + ns, j, log_weights[survivor] - mean - log_positive(count * chances[survivor]))
