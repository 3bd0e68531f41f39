"""Candidates for a steady state, when Newton's method fails from the guess. Each is slower than the last."""

from collections.abc import Callable, Iterator
from graphlib import TopologicalSorter

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from raydsge.numerics.jit import Floats, Integers

System = Callable[[Floats], tuple[Floats, Floats]]  # residuals and their Jacobian

_WORK = 2000  # variables x restarts
_MOST_RESTARTS = 12


def candidates(system: System, guess: Floats, pattern: np.ndarray) -> Iterator[Floats]:
    """`pattern` marks the Jacobian's entries that can be nonzero."""
    blocks, everything = _blocks(pattern), np.arange(len(guess))
    for start in _starts(guess):
        x = start.copy()
        for rows, columns in blocks:
            x[columns] = _least_squares(system, x, rows, columns)
        yield x
        if len(blocks) > 1:
            yield _least_squares(system, start, everything, everything)


def _starts(guess: Floats) -> Iterator[Floats]:
    """A variable with no guess is at zero, where logs and ratios fail."""
    guess, rng = np.nan_to_num(guess, posinf=0.0, neginf=0.0), np.random.default_rng(0)
    yield guess
    if not guess.all():
        yield from (np.where(guess == 0, filler, guess) for filler in (0.5, 1.0))
    for _ in range(min(_WORK // len(guess), _MOST_RESTARTS)):
        yield np.where(guess == 0, 0.5, guess) * np.exp(rng.normal(-0.2, 0.5, len(guess)))


def _blocks(pattern: np.ndarray) -> list[tuple[Integers, Integers]]:
    """The smallest sets of equations and variables that can be solved one after another."""
    column_of = csgraph.maximum_bipartite_matching(sparse.csr_array(pattern), perm_type="column")
    free = column_of < 0  # A unit root leaves an equation with no variable of its own.
    column_of[free] = np.setdiff1d(np.arange(len(pattern)), column_of)
    needs = pattern[:, column_of]
    count, labels = csgraph.connected_components(sparse.csr_array(needs), connection="strong")
    earlier = {block: set(labels[needs[labels == block].any(axis=0)]) - {block} for block in range(count)}
    members = (np.flatnonzero(labels == block) for block in TopologicalSorter(earlier).static_order())
    return [(rows, column_of[rows]) for rows in members]


def _least_squares(system: System, start: Floats, rows: Integers, columns: Integers) -> Floats:
    """A trust region, which shrinks where an equation is undefined."""
    x = start.copy()

    def evaluate(part: Floats) -> tuple[Floats, Floats]:
        x[columns] = part
        residuals, jacobian = system(x)
        return residuals[rows], np.nan_to_num(jacobian[np.ix_(rows, columns)]).clip(-1e50, 1e50)

    residuals, jacobian = evaluate(start[columns])
    if not 1e-13 < np.abs(residuals).max() < 1e50 or not jacobian.any():
        return start[columns]
    weights = 1 / np.maximum(np.linalg.norm(jacobian * np.maximum(np.abs(start[columns]), 0.1), axis=1), 1e-6)
    try:
        return optimize.least_squares(
            lambda part: weights * evaluate(part)[0],
            start[columns],
            lambda part: weights[:, np.newaxis] * evaluate(part)[1],
            x_scale=np.maximum(np.abs(start[columns]), 0.1),
            gtol=1e-15,
            max_nfev=int(np.clip(3e7 / len(rows) ** 2.5, 10, 300)),
        ).x
    except (ValueError, np.linalg.LinAlgError):
        return start[columns]
