"""A model whose AR(1) processes become ARMA ones (Meyer-Gohde and Neuhoff, 2015, A.3 to A.5).

Striking the lag from a process's equation leaves a model driven by exogenous variables Z. Its endogenous part is
solved once: y[t] = Lambda b[t-1] + delta Z[t] + beta E[f[t+1] - X b[t]]. Only the rest depends on the ARMA.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raydsge.errors import UserError, Verdict, listing, suggest
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.linalg import multiply_into, solve_in_place, take
from raydsge.solvers.perturbation import Solver


class Process(NamedTuple):
    name: str  # of its variable
    shock: int
    lag: int  # which of the Jacobian's entries its own lag has, or -1 if it has none
    current: int  # and its current value


class Endogenous(NamedTuple):
    steady: Floats
    rule: Floats  # (variables, states + shocks + forward): Lambda, delta and beta
    states: Integers
    forward: Integers
    shock_root: Floats


def own_processes(model: Dsge) -> dict[str, Process]:
    """Each variable whose equation holds only itself, its lag and a shock of its own: by its name and its shock's."""
    graph, found = model.graph, {}
    nb, n = len(graph.states), len(graph.variables)
    rows, columns = graph.jacobian_entries.T
    for shock, column in enumerate(range(nb + n + len(graph.forward), nb + n + len(graph.forward) + len(model.shocks))):
        entries = np.flatnonzero(np.isin(rows, rows[columns == column]) & (columns != column))
        current = [int(k) for k in entries if nb <= columns[k] < nb + len(model.variables)]
        if np.count_nonzero(columns == column) == 1 and len(current) == 1:
            variable = columns[current[0]] - nb
            lags = [int(k) for k in entries if columns[k] < nb and graph.states[columns[k]] == variable]
            if len(entries) == 1 + len(lags):
                process = Process(model.variables[variable], shock, lags[0] if lags else -1, current[0])
                found[process.name] = found[model.shocks[shock]] = process
    return found


def find_processes(model: Dsge, names: Sequence[str] | None) -> list[Process]:
    """The named ones. With no names, every one that has a lag."""
    found = own_processes(model)
    own = list(dict.fromkeys(process for process in found.values() if process.lag >= 0))
    form = "Write it as z = rho*z(-1) + e, with a shock that appears nowhere else"
    if names is None and not own:
        raise UserError(f"{model.name} has no AR(1) process of its own. {form}.")
    for name in names or ():
        if name not in model.variables + model.shocks:
            hint = suggest(name, [process.name for process in own])
            raise UserError(f"arma.shocks: {model.name} has no variable or shock '{name}'. {hint}")
        if name not in found:
            others = f", or choose among {listing(process.name for process in own)}" if own else ""
            raise UserError(
                f"arma.shocks: in {model.name}, '{name}' is not an AR(1) process of its own. {form}{others}."
            )
    return list(dict.fromkeys(found[name] for name in names)) if names else own


class EndogenousSolver:
    def __init__(self, model: Dsge, processes: Sequence[Process]) -> None:
        self.processes = processes
        self.solver = Solver(model, 1, struck=tuple(process.lag for process in processes if process.lag >= 0))

    def attempt(self, values: Floats) -> Endogenous | Verdict:
        rule = self.solver.attempt(values)
        if isinstance(rule, Verdict) or not rule.stationary:
            return rule if isinstance(rule, Verdict) else Verdict.UNIT_ROOT
        forward = self.solver.model.graph.forward
        return Endogenous(rule.steady.copy(), self.solver.anticipation(), rule.states, forward, rule.shock_root.copy())

    def persistence(self) -> Floats:
        """Each process's AR(1) coefficient in the file, at the last attempt."""
        slopes = self.solver.slopes
        return np.array([0.0 if p.lag < 0 else -slopes[p.lag] / slopes[p.current] for p in self.processes])


@kernel
def state_space(
    rule: Floats, states: Integers, forward: Integers, outputs: Integers, orders: Integers, lags: Floats
) -> Floats:
    """Rows: the states, then the `outputs`. Columns: the lagged states, then the innovations.

    Shock k has `orders[k]`, AR coefficients `lags[k, 0]`, and the MA polynomial `lags[k, 1]` from lag zero. It adds
    the states w of Harvey's form: Z[t] = w[0], and w[j] sums the terms that are j periods from
    acting. The response to w[j] is beta^j times that to w[0], which solves the Sylvester equation (A-30).
    """
    nb, nf, shocks = len(states), len(forward), len(orders)
    sizes = np.maximum(orders[:, 0], orders[:, 1] + 1)
    kept = np.where(orders.sum(axis=1) > 0, sizes, 0)  # white noise needs no state
    total = nb + kept.sum()
    system, rows = np.zeros((total + len(outputs), total + shocks)), np.concatenate((states, outputs))
    places = np.concatenate((np.arange(nb), total + np.arange(len(outputs))))
    for i in range(len(rows)):
        for j in range(nb):
            system[places[i], j] = rule[rows[i], j]
    beta, power, scratch = take(rule, forward, nb + shocks, nb + shocks + nf), np.empty((nf, nf)), np.empty((nf, nf))
    first, ahead, later = nb, np.empty(nf), np.empty(nf)
    for k in range(shocks):
        # The forward variables' response to w[0]: (I - sum ar[j] beta^j) x = delta, by Horner's rule.
        equations = np.zeros((nf, nf + 1))
        power[:] = 0.0
        for j in range(orders[k, 0] - 1, -1, -1):
            for i in range(nf):
                power[i, i] += lags[k, 0, j]
            multiply_into(beta, power, scratch)
            power, scratch = scratch, power
        for i in range(nf):
            for j in range(nf):
                equations[i, j] = (i == j) - power[i, j]
            equations[i, nf] = rule[forward[i], nb + k]
        if not solve_in_place(equations) > 0.0:
            system[:] = np.nan
        # Row j of `responses` is every row's response to w[j]; `expected` is next period's f, given w[0] = 1.
        responses, expected = np.zeros((sizes[k], len(rows))), np.zeros(nf)
        for i in range(nf):
            ahead[i] = equations[i, nf]
        for j in range(sizes[k]):
            for i in range(nf):
                expected[i] += lags[k, 0, j] * ahead[i]
                later[i] = 0.0
                for f in range(nf):
                    later[i] += beta[i, f] * ahead[f]
            for i in range(len(rows) if j + 1 < sizes[k] else 0):
                for f in range(nf):
                    responses[j + 1, i] += rule[rows[i], nb + shocks + f] * ahead[f]
            ahead, later = later, ahead
        for i in range(len(rows)):
            responses[0, i] = rule[rows[i], nb + k]
            for f in range(nf):
                responses[0, i] += rule[rows[i], nb + shocks + f] * expected[f]
        for j in range(sizes[k]):
            # w[j] = ar[j] w[0](-1) + w[j + 1](-1) + ma[j] e
            for i in range(len(rows) + (kept[k] > 0)):
                place, weight = (places[i], responses[j, i]) if i < len(rows) else (first + j, 1.0)
                system[place, total + k] += weight * lags[k, 1, j]
                if kept[k]:
                    system[place, first] += weight * lags[k, 0, j]
                if j + 1 < kept[k]:
                    system[place, first + j + 1] += weight
        first += kept[k]
    return system
