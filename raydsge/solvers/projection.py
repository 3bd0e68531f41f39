"""Galerkin projection (Judd, 1992): polynomial policies whose residuals are orthogonal to their own basis.

The box lies along the principal axes of the states' first-order distribution, so it wastes little room on
combinations that never occur. Within it, the integrals are weighted by that distribution, and not by Chebyshev's,
which would spend the accuracy on the corners. The iteration is Newton's, with the derivative taken once at the
steady state and improved by Anderson's acceleration.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.errors import UserError
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers import chebyshev
from raydsge.solvers.functional import Functional

MOST_TERMS, MOST_COEFFICIENTS = 1000, 50_000
_TOLERANCE = 1e-10  # of the projected residuals, in their units
_MOST_STEPS, _MEMORY = 80, 12
_NODES_PER_TERM = 8


class Projection(NamedTuple):
    """A policy. `into_box` takes states to coordinates that run from -1 to 1."""

    into_box: Floats
    powers: Integers
    coefficients: Floats  # (terms, variables)
    residual: float  # the largest of the projected residuals

    def __call__(self, z: Floats) -> Floats:
        return chebyshev.basis(z @ self.into_box, self.powers) @ self.coefficients

    @property
    def converged(self) -> bool:
        return self.residual <= _TOLERANCE

    def outside(self, z: Floats) -> np.ndarray:
        return ~(np.abs(z @ self.into_box).max(axis=-1) <= 1)


def box_axes(model: Functional, width: float) -> tuple[Floats, Floats]:
    """The maps into and out of the box. A direction in which the states never move has no axis."""
    sd = np.sqrt(model.covariance.diagonal().clip(0))
    inverse = np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 1e-12 * sd.max(initial=0.0))
    values, vectors = np.linalg.eigh(model.covariance * np.outer(inverse, inverse))
    kept = values > 1e-9
    if not kept.any():
        raise UserError(f"No shock of {model.model.name} has a variance, so there is nothing to project. Give one.")
    # The symmetric root keeps each axis as near to one state as it can be.
    turn, scales = vectors.T if kept.all() else np.eye(kept.sum()), width * np.sqrt(values[kept])
    return inverse[:, None] * vectors[:, kept] / scales @ turn, (sd[:, None] * vectors[:, kept] * scales @ turn).T


def check_size(model: Functional, degree: int) -> None:
    size = box_axes(model, 1.0)[0].shape[1]
    terms, count = math.comb(size + degree, degree), len(model.rule.steady)
    if terms > MOST_TERMS or terms * count > MOST_COEFFICIENTS:
        raise UserError(
            f"{model.model.name} has {size} states, so degree {degree} needs {terms:,} terms for each of {count} "
            f"variables. The limits are {MOST_TERMS:,} terms and {MOST_COEFFICIENTS:,} coefficients. Lower "
            "projection.degree."
        )


def project(model: Functional, degree: int, width: float, expectation: tuple[Floats, Floats]) -> Projection:
    """The best policy found. The box reaches `width` standard deviations along each axis."""
    check_size(model, degree)
    into_box, out_of_box = box_axes(model, width)
    powers, start = chebyshev.exponents(into_box.shape[1], degree), model.perturbation(2)
    nodes = chebyshev.box_nodes(into_box.shape[1], max(_NODES_PER_TERM * len(powers), 1000), width)
    with np.errstate(all="ignore"):
        nodes = nodes[np.isfinite(model.residuals(start, nodes @ out_of_box, expectation)).all(axis=1)]
    if len(nodes) < 2 * len(powers):
        raise UserError(
            f"The equations of {model.model.name} are undefined in most of the box. Lower projection.width."
        )
    states, fit = nodes @ out_of_box, np.linalg.pinv(chebyshev.basis(nodes, powers))

    # The expectation of each term at the next state, under the first-order rule, in the same basis.
    linear = model.perturbation(1)(states)
    following = (
        w * chebyshev.basis(model.advance(states, linear, e) @ into_box, powers)
        for e, w in zip(*expectation, strict=True)
    )
    drift, forward = fit @ sum(following), model.model.graph.forward
    news = -np.linalg.solve(model.impact, model.lead).T

    def newton(residuals: Floats) -> Floats:
        """Solve  K impact' + drift K[forward] lead' = -residuals,  summing its series by doubling."""
        direct = -np.linalg.solve(model.impact, (residuals * model.units).T).T
        ahead, left, right = direct[:, forward], drift, news[:, forward]
        for _ in range(14):
            ahead, left, right = ahead + left @ ahead @ right, left @ left, right @ right
            if np.abs(left).max() * np.abs(right).max(initial=0.0) < 1e-12:
                break
        return direct + drift @ ahead @ news

    policy: Projection
    policy = best = Projection(into_box, powers, fit @ start(states), math.inf)
    points: list[Floats] = []
    steps: list[Floats] = []
    damping, scale = 1.0, 1 / (linear.std(axis=0) + 1e-8)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            residuals = fit @ model.residuals(policy, states, expectation)
            policy = policy._replace(residual=float(np.abs(residuals).max()))
            best = policy if policy.residual < best.residual else best
            if best.converged or best.residual == math.inf:
                break
            if not policy.residual < 100 * best.residual:  # Start again from the best point, with shorter steps.
                policy, points, steps, damping = best, [], [], damping / 2
                continue
            points, steps = [*points[-_MEMORY:], policy.coefficients], [*steps[-_MEMORY:], damping * newton(residuals)]
            moves, changes = np.diff(points, axis=0), np.diff(steps, axis=0)
            mix = np.linalg.lstsq((changes * scale).reshape(-1, steps[-1].size).T, (steps[-1] * scale).ravel())[0]
            policy = policy._replace(coefficients=points[-1] + steps[-1] - np.tensordot(mix, moves + changes, 1))
    return best
