"""From derivatives in the first-order rule to those in the model's Jacobian. The notation is that of `first_order`.

The rule Y has the rows G for the states, and the block X for f in b. It solves

    [A | B | C | D] V = 0,     V = [I 0; Y; X G; 0 I].

So if Y* has the derivatives in Y, those in the Jacobian are -Z V', where

    M' Z = Y* + [W 0] in the rows of f,     W = -C' Z G'.

Substituting Z leaves  W = W0 + K' W T',  with T the transition and K the response of f to news of itself. Doubling sums
that series. No step depends on the number of parameters.
"""

import numpy as np

from raydsge.errors import NoGradient
from raydsge.numerics.jit import Floats, Integers, kernel
from raydsge.numerics.linalg import accumulate, norm, product, solve_in_place, take, transposed
from raydsge.solvers.balance import balance, is_badly_scaled
from raydsge.solvers.first_order import responses
from raydsge.solvers.refine import solve_refined
from raydsge.solvers.rule import Rule


def through_rule(rule: Rule, entries: Integers, in_first: Floats) -> Floats:
    """The derivatives in these entries of the rule's own Jacobian, whose rows are scaled."""
    jacobian, states, forward = rule.jacobian, rule.states, rule.forward
    assert jacobian is not None and forward is not None
    if is_badly_scaled(entries, jacobian, len(rule.shock_root)):
        scaled, units, columns, rows, arguments = balance(jacobian, states, forward)
        factors = units[:, np.newaxis] / arguments
        found = _through(scaled, states, forward, rule.first / factors, in_first * factors, entries, True)
        found = found * columns[entries[:, 1]] / rows[entries[:, 0]] if len(found) else found
    else:
        found = _through(jacobian, states, forward, rule.first, in_first, entries, False)
    if len(found) != len(entries):
        raise NoGradient("the model is at the edge of determinacy")
    return found


@kernel
def _through(
    jacobian: Floats,
    states: Integers,
    forward: Integers,
    first: Floats,
    in_first: Floats,
    entries: Integers,
    refined: bool,
) -> Floats:
    """It is empty if the series does not converge."""
    (n, nz), nb, nf, rows = first.shape, len(states), len(forward), np.arange(len(first))
    x, moved = take(first, forward, 0, nb), take(first, states, 0, nz)
    parts, system = responses(jacobian, states, forward, x, 0), np.zeros((n, n + nz + nf))
    for i in range(n):
        for j in range(n):
            system[i, j] = parts[j, i]
        for j in range(nz):
            system[i, n + j] = in_first[i, j]
    for k in range(nf):
        system[forward[k], n + nz + k] = 1.0
    if refined:
        solve_refined(system)
    elif not solve_in_place(system) > 0.0:
        return np.empty(0)
    multipliers, news = take(system, rows, n, n + nz), take(system, rows, n + nz, n + nz + nf)
    leads = transposed(take(parts, rows, n + nz, n + nz + nf))  # -C'
    w, k_power = product(product(leads, multipliers), transposed(moved)), product(leads, news)
    t_power = transposed(take(first, states, 0, nb))
    for _ in range(40):
        accumulate(w, 1.0, product(product(k_power, w), t_power))
        k_power, t_power = product(k_power, k_power), product(t_power, t_power)
        if norm(k_power) * norm(t_power) < 1e-20:
            accumulate(multipliers[:, :nb], 1.0, product(news, w))
            return _at_entries(multipliers, first, product(x, moved), entries, nb)
    return np.empty(0)


@kernel
def _at_entries(multipliers: Floats, first: Floats, ahead: Floats, entries: Integers, nb: int) -> Floats:
    """-Z V', where `ahead` is X G."""
    (n, nz), found = first.shape, np.zeros(len(entries))
    for k in range(len(entries)):
        row, column = entries[k, 0], entries[k, 1]
        if column < nb or column >= nb + n + len(ahead):
            found[k] = -multipliers[row, column if column < nb else column - n - len(ahead)]
        else:
            factors, total = first[column - nb] if column < nb + n else ahead[column - nb - n], 0.0
            for j in range(nz):
                total += multipliers[row, j] * factors[j]
            found[k] = -total
    return found
