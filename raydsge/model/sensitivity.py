"""From derivatives in the steady state and the Jacobian's entries to those in the declared parameters.

CasADi's reverse mode goes back through the model's own formulas. A steady state x that was solved for moves with the
parameters p so that its equations F(x, p) = 0 still hold. If x* has the derivatives in x, then those in p gain

    -(dF/dp)' m,     where  (dF/dx)' m = x*.

A path with a drift has its growth as further unknowns, and F[1] - F[0] = 0 as further equations (see `growth`).

With a unit root, dF/dx is singular, and the search decides where x ends. That has no derivative, so the likelihood
must not depend on it. Under a diffuse start it does not.
"""

from functools import cached_property, lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from raydsge.errors import NoGradient
from raydsge.model.graph import Evaluator, Graph, dense_function
from raydsge.model.growth import NULL, natural_scales
from raydsge.model.newton import newton_step
from raydsge.model.steady_state import SteadyState
from raydsge.numerics.jit import Floats, Integers

_MATTERS = 1e-6  # log points, for a move of the steady state by its own size or a shock's


class Seeds(NamedTuple):
    """The derivatives in what a solution starts from."""

    levels: Floats
    slopes: Floats
    growth: Floats | None = None
    trends: Floats | None = None


class _Reverse:
    """Given a function's argument, and the derivatives in some of its results, it gives those in the argument."""

    def __init__(self, function: ca.Function, *results: int) -> None:
        self._evaluator = Evaluator(_reversed(function, results))
        sizes = [function.nnz_in(0), *(function.nnz_out(i) for i in results)]
        self._parts = np.split(self._evaluator.argument, np.cumsum(sizes[:-1]))

    def __call__(self, *given: Floats | float) -> Floats:
        for part, values in zip(self._parts, given, strict=True):
            part[:] = values
        self._evaluator.run()
        return self._evaluator.results[0].copy()


@lru_cache(maxsize=64)
def _reversed(function: ca.Function, results: tuple[int, ...]) -> ca.Function:
    argument = function.sx_in(0)
    found = function.call([argument])
    stacked = ca.vertcat(*(found[i] for i in results))
    seeds = ca.SX.sym("seeds", stacked.numel())
    pulled = ca.jtimes(stacked, argument, seeds, True) if argument.numel() else argument
    return dense_function("reverse", ca.vertcat(argument, seeds), [pulled])


@lru_cache(maxsize=16)
def _path_functions(graph: Graph, declared: int) -> tuple[ca.Function, ca.Function]:
    """(levels, growth, parameters) -> F[0], F[1] - F[0] and the entries; and -> F[0]'s Jacobian in the first two."""
    n = len(graph.variables)
    argument = ca.SX.sym("path", 2 * n + graph.guess.nnz_in(0))
    parts, timing = ca.vertsplit(argument), list(zip(graph.owners.tolist(), graph.shifts.tolist(), strict=True))

    def at(period: int) -> list[ca.SX]:
        moved = [parts[i] + (period + shift) * parts[n + i] for i, shift in timing]
        return graph.moving.call([ca.vertcat(*moved, *parts[:declared], *parts[2 * n :])])

    (now, slopes), (later, _) = at(0), at(1)
    jacobian = ca.jacobian(now, ca.vertcat(*parts[: 2 * n]))
    return dense_function("path", argument, [now, later - now, slopes]), dense_function("moves", argument, [jacobian.T])


class Sensitivity:
    """It reads the last `find` of the steady state. Only the `wanted` parameters need have a derivative."""

    def __init__(self, steady: SteadyState, wanted: Integers) -> None:
        self._steady, self._graph, self._size = steady, steady.model.graph, len(steady.model.variables)
        self._wanted, graph = wanted[wanted < self._graph.guess.nnz_in(0)], self._graph
        self._first, self._guess = _Reverse(graph.first, 1, 2), _Reverse(graph.guess, 0)
        self._trends = _Reverse(graph.trends, 0) if graph.trends else None

    def __call__(self, values: Floats, seeds: Seeds, impacts: Floats) -> Floats:
        """`values` are the declared parameters, and `impacts` each variable's responses to the shocks."""
        steady = self._steady
        trends = self._trends(steady.point, seeds.trends) if self._trends and seeds.trends is not None else 0.0
        in_point = None
        if steady.growth is None:
            in_point = self._first(steady.point, seeds.levels, seeds.slopes) + trends
            if steady.is_solved_for:
                in_point = self._through_static(in_point, impacts)
        if in_point is None:
            in_point = self._through_path(seeds, trends + np.zeros(len(steady.point)), impacts)
        return self._guess(values, in_point)

    @cached_property
    def _static(self) -> tuple[Evaluator, _Reverse]:
        return Evaluator(self._graph.static, self._steady.point), _Reverse(self._graph.static, 0)

    @cached_property
    def _path(self) -> tuple[Evaluator, _Reverse]:
        path, moves = _path_functions(self._graph, self._size)
        return Evaluator(moves), _Reverse(path, 0, 1, 2)

    def _through_static(self, in_point: Floats, impacts: Floats) -> Floats | None:
        """None if a drift could set in."""
        (static, reverse), steady, size = self._static, self._steady, self._size
        if steady.may_drift and steady.model.description.static_equations:
            return None
        static.run()
        jacobian = np.zeros((size, size))
        jacobian.flat[self._graph.static_entries] = static.results[1]
        if len(multipliers := _solve_transposed(jacobian, in_point[:size])):
            return in_point - reverse(steady.point, multipliers)
        if steady.may_drift:
            return None
        units, terms = (part[:size] for part in natural_scales(self._graph, steady.slopes))
        inverse = _Inverse(jacobian, units, terms)
        probe = reverse(steady.point, _generic(size))[size:]
        self._require_no_effect(inverse.free.T @ in_point[:size], units, impacts, probe)
        return in_point - reverse(steady.point, inverse.multipliers(in_point[:size]))

    def _through_path(self, seeds: Seeds, in_point: Floats, impacts: Floats) -> Floats:
        """`in_point` has the trends' part."""
        (moves, reverse), steady, size, n = self._path, self._steady, self._size, len(seeds.levels)
        growth = np.zeros(n) if steady.growth is None else steady.growth
        moves.argument[:] = path = np.concatenate([steady.levels, growth, steady.point[size:]])
        moves.run()
        static, timed = np.hsplit(moves.results[0].reshape(n, 2 * n), 2)
        found = reverse(path, 0.0, 0.0, seeds.slopes)
        found[:n] += seeds.levels
        found[:size] += in_point[:size]
        found[n : 2 * n] += 0.0 if seeds.growth is None else seeds.growth
        units, terms = natural_scales(self._graph, steady.slopes)
        inverse = _Inverse(static, units, terms)
        # The equations that no level can mend decide the growth of the unit roots.
        now = inverse.multipliers(found[:n])
        coupling, rest = inverse.free.T @ timed.T @ inverse.idle, inverse.free.T @ (found[n : 2 * n] - now @ timed)
        now = now + inverse.idle @ (np.linalg.pinv(coupling, NULL) @ rest if len(rest) else rest)
        in_growth = found[n : 2 * n] - now @ timed
        left = inverse.free.T @ np.column_stack([found[:n], in_growth])
        self._require_no_effect(left, units, impacts, reverse(path, _generic(n), 0.0, 0.0)[2 * n :])
        found -= reverse(path, now, inverse.multipliers(in_growth), 0.0)
        in_point = np.concatenate([np.zeros(size), in_point[size:] + found[2 * n :]])
        return in_point + self._first(steady.point, found[:n], 0.0)

    def _require_no_effect(self, left: Floats, units: Floats, impacts: Floats, probe: Floats) -> None:
        """`left` has the derivatives along the free directions, and `probe` those of a sum of the equations."""
        steady, count = self._steady, len(units)
        if steady.is_by_formula or not (probe[self._wanted].any() or steady.growth is not None):
            return  # A formula decides where the steady state moves, or nothing moves it.
        size = np.abs(np.column_stack([steady.levels, impacts])[:count] / units[:, np.newaxis]).max()
        if not np.abs(left).max(initial=0.0) * size <= _MATTERS:
            raise NoGradient("the steady state is not unique, and the likelihood depends on which is found")


def _generic(count: int) -> Floats:
    """Weights under which no sum of a model's equations cancels."""
    return np.sin(np.arange(1.0, count + 1)) + 2


def _solve_transposed(jacobian: Floats, right: Floats) -> Floats:
    """It is empty if the Jacobian is singular."""
    sizes = np.abs(jacobian).max(axis=1) + 1e-300
    found = newton_step(np.ascontiguousarray(jacobian.T / sizes), right)
    return found / sizes if len(found) else found


class _Inverse:
    """That of a static Jacobian which may be singular. Its rank is judged in natural units."""

    def __init__(self, jacobian: Floats, units: Floats, terms: Floats) -> None:
        if not np.isfinite(jacobian).all():
            raise NoGradient("an equation has no finite derivative at the steady state")
        left, sizes, right = np.linalg.svd(jacobian * units / terms[:, np.newaxis])
        left, right, kept = left / terms[:, np.newaxis], units[:, np.newaxis] * right.T, sizes > NULL
        #: The moves of the variables that no equation feels, and the sums of equations that no variable moves.
        self.free, self.idle = right[:, ~kept], left[:, ~kept]
        self._left, self._right = left[:, kept] / sizes[kept], right[:, kept]

    def multipliers(self, in_levels: Floats) -> Floats:
        return self._left @ (in_levels @ self._right)
