"""A model as equations in its policy functions, on as few states as it allows.

The state is z = (b, u): the lagged variables' deviations, then the shocks. An AR(1) process whose lag appears nowhere
else needs one state and not two. Its lag stays at the steady state, and its shock stands for the whole process:
u' = rho u + e'. That is exact for a process that is linear in its level or its log, which is checked.
"""

from typing import Protocol

import numpy as np

from raydsge.errors import UserError
from raydsge.model.dsge import Dsge
from raydsge.model.graph import Evaluator
from raydsge.numerics.jit import Floats
from raydsge.numerics.linalg import stationary_covariance
from raydsge.solvers.arma_shocks import Process, own_processes
from raydsge.solvers.perturbation import Solver


class Policy(Protocol):
    def __call__(self, z: Floats) -> Floats:
        """From rows of states to rows of every variable's deviation from the steady state."""


_CHUNK = 256  # points in one call of the equations


class Functional:
    def __init__(self, model: Dsge, values: Floats) -> None:
        self.model, graph = model, model.graph
        solver = Solver(model, 2)
        self.rule = rule = solver.solve(values)
        if not rule.stationary:
            raise UserError(
                f"{model.name} has a unit root, so no box holds its states. Write it in stationary variables."
            )
        self._equations, self._rest = graph.residuals(solver.point, _CHUNK)
        n, nb, nu = len(rule.steady), len(rule.states), len(model.shocks)
        jacobian = np.zeros((n, len(self._rest)))
        jacobian[tuple(graph.jacobian_entries.T)] = solver.slopes
        self.persistence, merged = np.zeros(nu), []
        for process in dict.fromkeys(own_processes(model).values()):
            if process.lag >= 0 and self._merges(
                process, rho := -solver.slopes[process.lag] / solver.slopes[process.current]
            ):
                self.persistence[process.shock] = rho
                merged.append(graph.jacobian_entries[process.lag, 1])
        #: Which of the rule's states are lagged variables of z, and which of its columns z fills.
        self.lags = np.setdiff1d(np.arange(nb), merged).astype(np.int64)
        self.columns = np.concatenate([self.lags, nb + np.arange(nu)])
        self.transition = np.vstack(
            [rule.first[rule.states[self.lags]][:, self.columns], np.diag(self.persistence, len(self.lags))[:nu]]
        )
        noise = np.vstack([np.zeros((len(self.lags), nu)), rule.shock_root])
        self.covariance = stationary_covariance(np.ascontiguousarray(self.transition), noise @ noise.T)
        #: The linearised residual is `impact` dy + `lead` d(the forward variables' policies) at the next state.
        self.lead, self.impact = jacobian[:, nb + n : nb + n + len(graph.forward)], jacobian[:, nb : nb + n].copy()
        self.impact[:, rule.states[self.lags]] += self.lead @ rule.first[graph.forward][:, self.lags]
        #: Dividing by these puts each residual in units of the current variable that it responds to most.
        self.units = np.abs(jacobian[:, nb : nb + n]).max(axis=1)
        self.units = np.where(self.units > 0, self.units, np.abs(jacobian).max(axis=1))

    def _merges(self, process: Process, rho: float) -> bool:
        entries, rule = self.model.graph.jacobian_entries, self.rule
        (row, lag), current = entries[process.lag], entries[process.current, 1]
        if np.count_nonzero(entries[:, 1] == lag) > 1:
            return False
        shock, sd = (
            len(self._rest) - len(self.model.shocks) + process.shock,
            np.linalg.norm(rule.shock_root[process.shock]),
        )

        def value(before: float, u: float) -> float:
            v = np.tile(self._rest, (2, 1))
            v[:, lag], v[:, shock] = before, v[:, shock] + u
            for _ in range(30):  # secant steps
                v[1, current] = v[0, current] + 1e-6 * (1 + abs(v[0, current]))
                low, high = self.evaluate(v)[:, row]
                v[0, current] -= low * (v[1, current] - v[0, current]) / (high - low)
            return float(v[0, current])

        rest = self._rest[lag]
        with np.errstate(all="ignore"):
            two_steps, one_step = value(value(rest, 2 * sd), -0.7 * sd), value(rest, (2 * rho - 0.7) * sd)
        return abs(two_steps - one_step) <= 1e-11 * (1 + abs(rest))

    def evaluate(self, v: Floats) -> Floats:
        """The equations' residuals at each row of the graph's v."""
        equations, out = Evaluator(self._equations), np.empty((len(v), len(self.rule.steady)))
        for first in range(0, len(v), _CHUNK):
            part = v[first : first + _CHUNK]
            equations.argument[: part.size] = part.ravel()
            equations.run()
            out[first : first + _CHUNK] = equations.results[0].reshape(_CHUNK, -1)[: len(part)]
        return out

    def perturbation(self, order: int) -> Policy:
        """The rule of that order, not pruned."""
        rule, columns = self.rule, self.columns

        def policy(z: Floats) -> Floats:
            linear = z @ rule.first[:, columns].T
            if order == 1 or rule.second is None or rule.risk is None:
                return linear
            squares = (z[:, :, None] * z[:, None, :]).reshape(len(z), -1)
            return (
                linear
                + rule.risk
                + squares @ rule.second[:, columns][:, :, columns].reshape(len(rule.steady), -1).T / 2
            )

        return policy

    def advance(self, z: Floats, y: Floats, normals: Floats) -> Floats:
        """The next states, after these standard normal shocks: one row of them, or one for each state."""
        shocks = z[:, len(self.lags) :] * self.persistence + normals @ self.rule.shock_root.T
        return np.hstack([y[:, self.rule.states[self.lags]], shocks])

    def residuals(self, policy: Policy, z: Floats, expectation: tuple[Floats, Floats]) -> Floats:
        """Each equation's expected residual at each state, in its `units`."""
        y, forward, nb = policy(z), self.model.graph.forward, len(self.rule.states)
        v, ahead = np.tile(self._rest, (len(z), 1)), nb + y.shape[1] + np.arange(len(forward))
        v[:, np.concatenate([self.lags, np.arange(ahead.size + nb + y.shape[1], v.shape[1])])] += z
        v[:, nb : nb + y.shape[1]] += y
        total = np.zeros(y.shape)
        for node, weight in zip(*expectation, strict=True):
            v[:, ahead] = self._rest[ahead] + policy(self.advance(z, y, node))[:, forward]
            total += weight * self.evaluate(v)
        return total / self.units

    def simulate(self, policy: Policy, normals: Floats, start: Floats | None = None) -> tuple[Floats, Floats]:
        """States and variables, as (periods, paths, ...), from `normals` of that shape. `start` is a z and its y."""
        size, paths = len(self.columns), normals.shape[1]
        last = np.tile(np.zeros(size + len(self.rule.steady)) if start is None else start, (paths, 1))
        states, variables = [last[:, :size]], [last[:, size:]]
        for shocks in normals:
            states.append(self.advance(states[-1], variables[-1], shocks))
            variables.append(policy(states[-1]))
        return np.array(states[1:]), np.array(variables[1:])
