"""A multivariate Student t fitted to draws: a proposal whose tails are heavier than the posterior's."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.numerics.jit import Floats

FREEDOM = 8.0


class Student(NamedTuple):
    centre: Floats
    root: Floats  # lower triangular, of the scale matrix

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        normal = rng.standard_normal((count, len(self.centre))) @ self.root.T
        return self.centre + normal * np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))

    def log_density(self, z: Floats) -> Floats:
        n = len(self.centre)
        squares = (linalg.solve_triangular(self.root, (z - self.centre).T, lower=True) ** 2).sum(axis=0)
        constant = math.lgamma((FREEDOM + n) / 2) - math.lgamma(FREEDOM / 2) - n / 2 * math.log(FREEDOM * math.pi)
        return constant - np.log(self.root.diagonal()).sum() - (FREEDOM + n) / 2 * np.log1p(squares / FREEDOM)


def regular_covariance(draws: Floats, spread: Floats) -> Floats:
    """The draws' covariance, kept positive definite even if they hardly moved. `spread` is the prior's."""
    centred = draws - draws.mean(axis=0)
    sample = centred.T @ centred / len(draws)
    distinct = 1 + np.any(np.diff(draws, axis=0) != 0, axis=1).sum()
    weight = len(spread) / (distinct + len(spread))
    return (1 - weight) * sample + np.diag(weight * sample.diagonal() + 1e-14 * spread**2)


def fit_student(draws: Floats, spread: Floats) -> Student:
    covariance = regular_covariance(draws, spread)
    return Student(draws.mean(axis=0), np.linalg.cholesky(covariance * (FREEDOM - 1) / FREEDOM))


def student_step(w: Floats, step: float, rng: np.random.Generator) -> tuple[Floats, float]:
    """A move from w that is reversible for a standard t, and its log Hastings correction.

    A t is a normal with a random variance. This draws that variance given w, then takes a Crank-Nicolson
    step under it. A `step` of one forgets the direction of w altogether.
    """
    n, before = len(w), FREEDOM - 1 + float(w @ w)
    scale = step * math.sqrt(before / rng.chisquare(FREEDOM + n))
    moved = math.sqrt(1 - step * step) * w + scale * rng.standard_normal(n)
    return moved, (FREEDOM + n) / 2 * math.log((FREEDOM - 1 + float(moved @ moved)) / before)
