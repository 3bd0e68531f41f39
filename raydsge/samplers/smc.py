"""Tempered sequential Monte Carlo from the prior (Herbst and Schorfheide, 2014).

Round k targets prior x likelihood^phi[k]. It raises phi as far as the weights allow, resamples, and moves
every particle by Metropolis steps. The product of the mean weights estimates the evidence.

A noisy likelihood needs no change: each particle keeps its estimate, the rounds temper that estimate, and
the last one is the exact posterior (Duan and Fulop, 2015). Only `move` evaluates a likelihood, and it
takes any batch of particles, so batches can run on different machines.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from raydsge.errors import SolutionError, Verdict
from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.student import regular_covariance, student_step
from raydsge.samplers.target import Point, Target

_KEPT = 0.7  # the share of the effective sample size that survives a rise in phi
_ACCEPTANCE = 0.25


class Batch(NamedTuple):
    position: Floats  # (particles, parameters), in coordinates
    point: Floats  # (particles, 3): the log prior, Jacobian and likelihood
    accepted: Floats  # (particles, 2): how many of each kind of move it made
    tried: Floats  # (particles, 2)
    verdicts: Integers  # how many proposals got each


class Mutation(NamedTuple):
    """How a round moves its particles."""

    phi: float
    centre: Floats
    root: Floats
    log_steps: Floats  # of the jump along a difference of particles, and of the fitted move
    others: Floats  # particles whose differences give the jumps
    steps: int  # for each particle


def from_prior(count: int, target: Target, rng: np.random.Generator) -> Batch:
    """Draws that the model rejects stay in, with no weight, so the evidence counts the mass they take."""
    position = target.coordinates(target.prior.quantiles(rng.random((count, target.size))))
    points = [target.evaluate(z, rng) for z in position]
    verdicts = np.bincount([point.verdict for point in points], minlength=len(Verdict))
    return Batch(position, np.array([point[:3] for point in points]), *np.zeros((2, count, 2)), verdicts)


def joined(batches: list[Batch]) -> Batch:
    *columns, verdicts = zip(*batches, strict=True)
    position, point, accepted, tried = map(np.concatenate, columns)
    return Batch(position, point, accepted, tried, np.sum(verdicts, axis=0))


def temper(log_likelihoods: Floats, phi: float) -> tuple[float, Floats]:
    """The next phi, and the log weights that lead there."""
    alive = log_likelihoods[np.isfinite(log_likelihoods)]
    if len(alive) < 4:
        raise SolutionError(
            f"Only {len(alive)} of {len(log_likelihoods)} draws from the prior have a solution. Raise "
            "sampler.draws, or move the prior toward the region where the model is determinate."
        )

    def surplus(log_rise: float) -> float:
        weights = np.exp(math.exp(log_rise) * (alive - alive.max()))
        return float(weights.sum() ** 2 / (weights @ weights) - _KEPT * len(alive))

    if surplus(math.log(1 - phi)) >= 0:
        return 1.0, (1 - phi) * log_likelihoods
    rise = math.exp(optimize.brentq(surplus, -720, math.log(1 - phi)))
    return phi + rise, rise * log_likelihoods


def log_mean(log_weights: Floats) -> float:
    return float(special.logsumexp(log_weights)) - math.log(len(log_weights))


def resample(log_weights: Floats, rng: np.random.Generator) -> Integers:
    """Systematic resampling. Copies stay side by side."""
    totals = np.cumsum(special.softmax(log_weights))
    return np.searchsorted(totals, (rng.random() + np.arange(len(totals))) / len(totals) * totals[-1], side="right")


def tune(batch: Batch, before: Mutation | None, phi: float, position: Floats, spread: Floats) -> Mutation:
    """Fit the moves to the resampled particles, with steps corrected by the last round's acceptance."""
    log_steps, rate = np.array([0.0, -0.7]), _ACCEPTANCE
    if before is not None:
        rates = batch.accepted.sum(axis=0) / batch.tried.sum(axis=0).clip(1)
        log_steps = np.clip(before.log_steps + 2 * (rates - _ACCEPTANCE), -3.0, [1.0, 0.0])
        rate = batch.accepted.sum() / batch.tried.sum()
    # Enough steps for each particle to make several moves, and more in more dimensions.
    steps = math.ceil(max(4, len(spread) / 3) / max(rate, 0.08))
    root = np.linalg.cholesky(regular_covariance(position, spread))
    return Mutation(phi, position.mean(axis=0), root, log_steps, position[:: max(len(position) // 500, 1)], steps)


def move(position: Floats, point: Floats, mutation: Mutation, target: Target, rng: np.random.Generator) -> Batch:
    """Metropolis steps for each particle, alternating at random between two moves.

    A jump along the difference of two other particles (ter Braak, 2006) follows any shape, and at full
    length it leads from one mode to another. The other move is the fitted one of `metropolis`.
    """
    position, point, n = position.copy(), point.copy(), target.size
    accepted, tried = np.zeros((2, len(position), 2))
    verdicts = np.zeros(len(Verdict), dtype=np.int64)
    whiten, lengths = np.linalg.inv(mutation.root), np.exp(mutation.log_steps)
    for i, z in enumerate(position):
        here = Point(*point[i])
        for _ in range(mutation.steps):
            kind = int(rng.random() < 0.5)
            if kind:
                standard, correction = student_step(whiten @ (z - mutation.centre), lengths[1], rng)
                proposal = mutation.centre + mutation.root @ standard
            else:
                a, b = mutation.others[rng.integers(len(mutation.others), size=2)]
                length = 1.0 if rng.random() < 0.1 else lengths[0] * 2.38 / math.sqrt(2 * n)
                proposal, correction = z + length * (a - b + 0.02 * mutation.root @ rng.standard_normal(n)), 0.0
            there = target.evaluate(proposal, rng)
            verdicts[there.verdict] += 1
            tried[i, kind] += 1
            change = _tempered(there, mutation.phi) - _tempered(here, mutation.phi) + correction
            if rng.random() < math.exp(min(change, 0.0)):
                z, here = proposal, there
                accepted[i, kind] += 1
        position[i], point[i] = z, here[:3]
    return Batch(position, point, accepted, tried, verdicts)


def _tempered(point: Point, phi: float) -> float:
    return point.log_prior + point.log_jacobian + phi * point.log_likelihood
