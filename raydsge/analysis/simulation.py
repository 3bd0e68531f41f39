"""Pruned simulation (Kim, Kim, Schaumburg and Sims, 2008), and impulse responses."""

import numpy as np

from raydsge.numerics.jit import Floats, kernel
from raydsge.solvers.rule import Rule


def simulate(rule: Rule, shocks: Floats) -> Floats:
    """Every variable's deviation from the steady state, starting there. `shocks` has a row per period.

    Only the first-order states enter the quadratic terms, so a stationary rule never explodes.
    """
    nb = len(rule.states)
    transition = np.ascontiguousarray(rule.transition)
    z = np.hstack([_lagged(transition, shocks @ rule.first[rule.states, nb:].T), shocks])
    path = z @ rule.first.T
    if rule.growth is not None:
        path += np.outer(np.arange(1, len(path) + 1), rule.growth)
    if rule.second is None or rule.risk is None:
        return path
    push = np.column_stack([((z @ matrix) * z).sum(axis=1) for matrix in rule.second]) / 2 + rule.risk
    return path + push + _lagged(transition, np.ascontiguousarray(push[:, rule.states])) @ rule.first[:, :nb].T


def impulse_response(rule: Rule, impulse: Floats, periods: int) -> Floats:
    """The path after `impulse`, less the path without it.

    Under pruning this is also the mean response over the stationary distribution and all other shocks.
    """
    shocks = np.zeros((periods, len(impulse)))
    shocks[0] = impulse
    return simulate(rule._replace(risk=np.zeros(len(rule.steady)), growth=None), shocks)


def unit_responses(rule: Rule, periods: int) -> Floats:
    """(shocks, periods, variables): the response to one standard deviation of each shock alone."""
    impulses = np.diag(np.linalg.norm(rule.shock_root, axis=1))
    responses = [impulse_response(rule, impulse, periods) for impulse in impulses]
    return np.reshape(responses, (len(impulses), periods, len(rule.steady)))


@kernel
def _lagged(transition: Floats, inputs: Floats) -> Floats:
    """Row t is x[t-1], where x[t] = transition @ x[t-1] + inputs[t] and x[-1] = 0."""
    x = np.zeros(inputs.shape)
    for t in range(1, len(inputs)):
        for i in range(len(transition)):
            total = inputs[t - 1, i]
            for j in range(len(transition)):
                total += transition[i, j] * x[t - 1, j]
            x[t, i] = total
    return x
