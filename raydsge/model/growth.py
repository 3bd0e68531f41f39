"""The path on which a model with a drift rests, in place of a steady state.

A random walk with drift,  y = y(-1) + mu + e,  has no steady state. It has the path  y[t] = level + growth t,  on which

    F(y[t] - growth, y[t], y[t] + growth) = 0    at every t.

If the Jacobian [A | B | C] is the same all along that path, deviations from it follow the usual linear rule. Only a
unit root can grow, so (A + B + C) growth = 0. Its level is left open, and stays near the guess.
"""

from typing import NamedTuple

import numpy as np

from raydsge.model.graph import Evaluator, Graph
from raydsge.numerics.jit import Floats
from raydsge.numerics.units import natural_units

NULL = 1e-11  # in natural units, a smaller singular value is a unit root
_LATER = 100  # the period in which the path is checked again


class Path(NamedTuple):
    levels: Floats  # of every variable, in period zero
    growth: Floats | None  # None if the path is flat
    slopes: Floats  # the Jacobian's entries


def natural_scales(graph: Graph, slopes: Floats) -> tuple[Floats, Floats]:
    """Each variable's natural unit, and the largest term of each equation in those units."""
    sizes = _collected(graph, np.abs(np.nan_to_num(slopes, posinf=0.0, neginf=0.0)), np.maximum)
    units = natural_units(sizes)
    terms = (sizes * units).max(axis=1)
    return units, np.where(terms > 0, terms, 1.0)


def rounding(graph: Graph, levels: Floats, slopes: Floats) -> Floats:
    """For each equation, the largest residual that the rounding of its terms could leave."""
    sizes = _collected(graph, np.abs(np.nan_to_num(slopes, posinf=0.0, neginf=0.0)))
    return np.maximum(1e-11 * (sizes @ np.abs(np.nan_to_num(levels, posinf=0.0, neginf=0.0))), 1e-14)


def shortest_solution(matrix: Floats, right: Floats, units: Floats, terms: Floats) -> Floats:
    """The shortest x with  matrix @ x = right,  or the nearest to that. The rank is judged in natural units."""
    left, sizes, directions = np.linalg.svd(matrix * units / terms[:, np.newaxis])
    rank = int(np.sum(sizes > NULL))
    x = units * ((right / terms) @ left[:, :rank] / sizes[:rank] @ directions[:rank])
    free = units[:, np.newaxis] * np.where(np.abs(directions[rank:]) > 1e-14, directions[rank:], 0.0).T
    return x - free @ np.linalg.lstsq(free, x)[0]


def _collected(graph: Graph, entries: Floats, combine: np.ufunc = np.add) -> Floats:
    """The Jacobian's entries by equation and variable, with a variable's lag, value and lead combined."""
    rows, columns = graph.jacobian_entries.T
    own, matrix = columns < len(graph.shifts), np.zeros((len(graph.variables),) * 2)
    combine.at(matrix, (rows[own], graph.owners[columns[own]]), entries[own])
    return matrix


class GrowthSearch:
    def __init__(self, graph: Graph, declared: int) -> None:
        self._graph, self._declared, self._dynamic = graph, declared, Evaluator(graph.moving)
        self._shifts = np.append(graph.shifts, 0)[np.minimum(graph.jacobian_entries[:, 1], len(graph.shifts))]

    def find(self, point: Floats, levels: Floats) -> Path | None:
        """Damped Newton steps from `levels`, with the parameters in `point`."""
        graph, growth = self._graph, np.zeros(len(levels))
        self._dynamic.argument[len(graph.shifts) :] = point
        residuals, slopes = self._evaluate(levels, growth)
        for _ in range(40):
            if not np.isfinite(residuals.sum() + slopes.sum()):
                return None
            units, terms = natural_scales(graph, slopes)
            static, timed = _collected(graph, slopes), _collected(graph, slopes * self._shifts)
            _, sizes, directions = np.linalg.svd(static * units / terms[:, np.newaxis])
            roots = units[:, np.newaxis] * directions[sizes <= NULL].T
            system = np.hstack([static * units, timed @ roots]) / terms[:, np.newaxis]
            solved = np.linalg.lstsq(system, (timed @ growth - residuals) / terms, rcond=NULL)[0]
            step = np.array([units * solved[: len(units)], roots @ solved[len(units) :] - growth])
            size = max(np.abs(levels / units).max(), np.abs(growth / units).max())
            settled, before = np.abs(step / units).max() <= 1e-10 * size, np.linalg.norm(residuals / terms)
            for _ in range(25):
                residuals, slopes = self._evaluate(levels + step[0], growth + step[1])
                if settled or np.linalg.norm(residuals / terms) < before:
                    break
                step /= 2
            else:
                return None
            levels, growth = levels + step[0], growth + step[1]
            if settled:
                growth = np.where(np.abs(growth / units) > 1e-14 * np.abs(growth / units).max(), growth, 0.0)
                grows = (np.abs(timed @ growth) > rounding(graph, levels, slopes)).any()
                holds = self._holds(levels, growth, 1e-9 * size * terms, units)
                return Path(levels, growth if grows else None, slopes) if holds else None
        return None

    def _holds(self, levels: Floats, growth: Floats, tolerances: Floats, units: Floats) -> bool:
        """Whether the equations hold at two distant dates, with the same Jacobian."""
        (first, early), (last, late) = (self._evaluate(levels, growth, period) for period in (0, _LATER))
        rows, columns = self._graph.jacobian_entries.T
        own = columns < len(self._graph.shifts)
        weights = np.where(own, units[self._graph.owners[np.where(own, columns, 0)]], 0.0)
        largest = np.zeros(len(levels))
        np.maximum.at(largest, rows, np.abs(early) * weights)
        floors = 1e-12 * largest[rows] / np.where(own, weights, np.inf)
        same = np.abs(late - early) <= 1e-7 * np.abs(early) + floors
        return bool(same.all() and (np.abs([first, last / _LATER]) <= tolerances).all())

    def _evaluate(self, levels: Floats, growth: Floats, period: int = 0) -> tuple[Floats, Floats]:
        graph, argument = self._graph, self._dynamic.argument
        argument[: len(graph.shifts)] = levels[graph.owners] + (period + graph.shifts) * growth[graph.owners]
        argument[len(graph.shifts) :][: self._declared] = levels[: self._declared]
        self._dynamic.run()
        return self._dynamic.results[0].copy(), self._dynamic.results[1].copy()
