"""The model's equations as CasADi functions, differentiated once and for all.

Derivatives are taken with respect to v = (states[t-1], variables[t], forward[t+1], shocks[t]), and are
evaluated at the steady state. The functions take `point`: the declared variables' steady state,
followed by the parameters.
"""

from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from raydsge.model.timing import standard_form
from raydsge.modfile.description import Description
from raydsge.modfile.expressions import Number, Symbol, symbols, to_graph
from raydsge.numerics.jit import Floats, Integers


class Evaluator:
    """A CasADi function bound to arrays: write `argument`, call `run`, read `results`.

    It owns its memory, so it belongs to one thread and does not pickle.
    """

    def __init__(self, function: ca.Function, argument: Floats | None = None) -> None:
        self.argument = np.zeros(function.nnz_in(0)) if argument is None else argument
        self.results = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self._buffer, self.run = function.buffer()
        self._buffer.set_arg(0, self.argument.data)
        for i, result in enumerate(self.results):
            self._buffer.set_res(i, result.data)


class Graph:
    """The functions of one model, and the positions of their nonzero results."""

    def __init__(self, model: Description) -> None:
        system = standard_form(model)
        self.variables = model.variables + list(system.auxiliaries)
        self.equation_labels = [equation.label for equation in system.equations]
        used = [symbol for equation in system.equations for symbol in symbols(equation.residual)]
        self.states = self._positions({symbol.name for symbol in used if symbol.shift < 0})
        self.forward = self._positions({symbol.name for symbol in used if symbol.shift > 0})
        self.state_labels = [system.lag_labels.get(self.variables[i], f"{self.variables[i]}(-1)") for i in self.states]
        #: For each element of v but the shocks: its variable, and how many periods ahead it is.
        self.owners = np.concatenate([self.states, np.arange(len(self.variables)), self.forward])
        self.shifts = np.repeat([-1, 0, 1], [len(self.states), len(self.variables), len(self.forward)])
        self.used_names = {symbol.name for symbol in used}
        extras = [*(equation.residual for equation in model.static_equations), *model.trends.values()]
        self.used_names |= {symbol.name for expression in extras for symbol in symbols(expression)}

        point = ca.SX.sym("point", len(model.variables) + len(model.parameters))
        steady = dict(zip(model.variables + model.parameters, ca.vertsplit(point), strict=True))
        steady.update({name: ca.SX(model.initval.get(name, 0.0)) for name in model.shocks})
        for name, definition in system.auxiliaries.items():
            steady[name] = to_graph(definition, lambda symbol: steady[symbol.name])

        columns = [
            *((self.variables[i], -1) for i in self.states),
            *((name, 0) for name in self.variables),
            *((self.variables[i], 1) for i in self.forward),
            *((name, 0) for name in model.shocks),
        ]
        v = ca.SX.sym("v", len(columns))
        dynamic = dict(zip(columns, ca.vertsplit(v), strict=True))

        def value_of(symbol: Symbol) -> ca.SX:
            key = (symbol.name, symbol.shift)
            return steady[symbol.name] if symbol.steady or key not in dynamic else dynamic[key]

        residuals = ca.vertcat(*(to_graph(equation.residual, value_of) for equation in system.equations))
        jacobian = ca.jacobian(residuals, v)
        self.jacobian_entries = np.array(jacobian.sparsity().get_triplet(), dtype=np.int64).T.copy()
        # Functions pickle, while loose symbols would lose their identity.
        self._dynamic = ca.Function("dynamic", [v, point], [residuals, ca.vertcat(ca.SX(0, 1), *jacobian.nonzeros())])
        self._at_rest = ca.Function("at_rest", [point], [ca.vertcat(*(steady[name] for name, _ in columns))])

        static, slopes = self._dynamic(self._at_rest(point), point)
        static = checked = static[: len(model.variables)]
        if model.static_equations:  # They decide the steady state, which the dynamic ones must then accept.
            others = (to_graph(e.residual, lambda symbol: steady[symbol.name]) for e in model.static_equations)
            static = ca.vertcat(*(next(others) if e.dynamic_only else static[i] for i, e in enumerate(model.equations)))
            checked = ca.if_else(ca.fabs(checked) > ca.fabs(static), checked, static)
        levels = ca.vertcat(*(steady[name] for name in self.variables))
        #: point -> residuals of the declared equations, every variable's steady state, the Jacobian's entries
        self.first = dense_function("first", point, [checked, levels, slopes])
        jacobian = ca.jacobian(static, point[: static.numel()])
        rows, declared = np.array(jacobian.sparsity().get_triplet(), dtype=np.int64).reshape(2, -1)
        #: Where the entries of `static` stand in the flat Jacobian. A dense one costs an instruction for each zero.
        self.static_entries = rows * static.numel() + declared
        #: point -> the same residuals, and the entries of their Jacobian in the declared variables
        self.static = dense_function("static", point, [static, ca.vertcat(ca.SX(0, 1), *jacobian.nonzeros())])
        #: parameters -> point, from `steady_state_model` or else `initval`
        self.guess = _guess(model)
        slopes = (to_graph(model.trends.get(y, Number(0.0)), lambda s: steady[s.name]) for y in model.observables)
        #: point -> each observable's trend
        self.trends = dense_function("trends", point, [ca.vertcat(*slopes)]) if model.trends else None

    @cached_property
    def second(self) -> tuple[ca.Function, Integers]:
        """point -> second derivatives, and the (equation, i, j) of each, with i <= j."""
        v, point = self._dynamic.sx_in()
        hessian = ca.jacobian(self._dynamic(v, point)[1], v)
        slope, j = np.array(hessian.sparsity().get_triplet(), dtype=np.int64).reshape(2, -1)
        entries = np.column_stack([self.jacobian_entries[slope], j])
        keep = entries[:, 1] <= entries[:, 2]
        values = ca.vertcat(ca.SX(0, 1), *(x for x, kept in zip(hessian.nonzeros(), keep, strict=True) if kept))
        values = ca.substitute(values, v, self._at_rest(point))
        return dense_function("second", point, [values]), np.ascontiguousarray(entries[keep])

    @cached_property
    def moving(self) -> ca.Function:
        """v without the shocks, followed by point -> every residual, and the Jacobian's entries."""
        point, moved = self._dynamic.sx_in(1), ca.SX.sym("v", len(self.shifts))
        v = ca.vertcat(moved, *ca.vertsplit(self._at_rest(point))[len(self.shifts) :])
        return dense_function("moving", ca.vertcat(moved, point), list(self._dynamic(v, point)))

    def feeding(self, variables: Integers) -> np.ndarray:
        """Marks these variables, and all that their equations involve, directly or through others."""
        size, (rows, columns) = len(self.variables), self.jacobian_entries.T
        own = columns < len(self.owners)
        pattern = sparse.csr_array((np.ones(own.sum()), (rows[own], self.owners[columns[own]])), (size, size))
        needs = pattern[csgraph.maximum_bipartite_matching(pattern, perm_type="row")]  # by the variable that each sets
        return np.isfinite(csgraph.dijkstra(needs, indices=variables, unweighted=True, min_only=True))

    def residuals(self, point: Floats, count: int) -> tuple[ca.Function, Floats]:
        """A function from `count` values of v to their residuals, and v at the steady state."""
        v = self._dynamic.sx_in(0)
        function = dense_function("residuals", v, [self._dynamic(v, point)[0]])
        return function.map(count), self._at_rest(point).full().ravel()

    def _positions(self, names: set[str]) -> Integers:
        return np.array([i for i, name in enumerate(self.variables) if name in names], dtype=np.int64)


def dense_function(name: str, argument: ca.SX, results: list[ca.SX]) -> ca.Function:
    """Its results have no gaps, as an `Evaluator` needs."""
    return ca.Function(name, [argument], [ca.densify(result) for result in results], {"cse": True})


def _guess(model: Description) -> ca.Function:
    parameters = ca.SX.sym("parameters", len(model.parameters))
    values = {name: ca.SX(model.initval.get(name, 0.0)) for name in model.variables + model.shocks}
    values.update({name: parameters[i] for i, name in enumerate(model.parameters)})
    for name, expression in model.steady_state_model or ():
        values[name] = to_graph(expression, lambda symbol: values[symbol.name])
    point = ca.vertcat(*(values[name] for name in model.variables + model.parameters))
    return dense_function("guess", parameters, [point])
