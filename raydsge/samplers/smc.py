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
from raydsge.samplers.mixture import Mixture, fit_mixture
from raydsge.samplers.target import Point, Target

_KEPT = 0.7  # the share of the effective sample size that survives a rise in phi
_ACCEPTANCE = 0.25
_WALK, _FITTED, _SHORT = range(3)


class Batch(NamedTuple):
    position: Floats  # (particles, parameters), in coordinates
    point: Floats  # (particles, 3): the log prior, Jacobian and likelihood
    accepted: Floats  # (particles, 3): how many of each kind of move it made
    tried: Floats  # (particles, 3)
    verdicts: Integers  # how many proposals got each


class Mutation(NamedTuple):
    """How a round moves its particles."""

    phi: float
    mixture: Mixture
    log_steps: Floats  # of the walk and of the fitted move
    others: Floats  # particles whose differences give the walks
    steps: int  # for each particle


def from_prior(count: int, target: Target, rng: np.random.Generator) -> Batch:
    """Draws that the model rejects stay in, with no weight, so the evidence counts the mass they take."""
    position = target.coordinates(target.prior.quantiles(rng.random((count, target.size))))
    points = [target.evaluate(z, rng) for z in position]
    verdicts = np.bincount([point.verdict for point in points], minlength=len(Verdict))
    no_moves = np.zeros((count, 3))
    return Batch(position, np.array([point.logs for point in points]), no_moves, no_moves, verdicts)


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
    """Fit the moves to the particles at `position`, with steps corrected by the last round's acceptance."""
    log_steps, rate = np.array([0.0, -0.7]), _ACCEPTANCE
    if before is not None:
        rates = (batch.accepted.sum(axis=0) / batch.tried.sum(axis=0).clip(1))[:_SHORT]
        log_steps = np.clip(before.log_steps + 2 * (rates - _ACCEPTANCE), -3.0, [1.0, 0.0])
        rate = rates.mean()
    # Enough steps for each particle to make several moves, and more in more dimensions.
    steps = math.ceil(max(5, len(spread) / 2.5) / max(rate, 0.08))
    mixture = fit_mixture(position, spread, 2 if before is None else len(before.mixture.weights) + 1)
    return Mutation(phi, mixture, log_steps, position[:: max(len(position) // 500, 1)], steps)


def move(position: Floats, point: Floats, mutation: Mutation, target: Target, rng: np.random.Generator) -> Batch:
    """Metropolis steps for each particle, each of one of three kinds at random.

    The walk goes along the difference of two other particles (ter Braak, 2006), so it follows any shape.
    The fitted move goes through the mixture, and crosses between modes. The short walk keeps particles
    moving in a narrow mode that is still too sparse for the mixture to have found it.
    """
    position, point, n = position.copy(), point.copy(), target.size
    accepted, tried = np.zeros((2, len(position), 3))
    verdicts = np.zeros(len(Verdict), dtype=np.int64)
    jitter, lengths = 0.02 * mutation.mixture.roots[0], np.exp(mutation.log_steps)
    for i, z in enumerate(position):
        here = Point.of(point[i])
        for _ in range(mutation.steps):
            kind = int(2.5 * rng.random())
            if kind == _FITTED:
                proposal, correction = mutation.mixture.step(z, lengths[_FITTED], rng)
            else:
                a, b = mutation.others[rng.integers(len(mutation.others), size=2)]
                length = lengths[_WALK] * 2.38 / math.sqrt(2 * n) * (0.01 ** rng.random() if kind == _SHORT else 1.0)
                proposal, correction = z + length * (a - b + jitter @ rng.standard_normal(n)), 0.0
            there = target.evaluate(proposal, rng)
            verdicts[there.verdict] += 1
            tried[i, kind] += 1
            change = _tempered(there, mutation.phi) - _tempered(here, mutation.phi) + correction
            if rng.random() < math.exp(min(change, 0.0)):
                z, here = proposal, there
                accepted[i, kind] += 1
        position[i], point[i] = z, here.logs
    return Batch(position, point, accepted, tried, verdicts)


def _tempered(point: Point, phi: float) -> float:
    return point.log_prior + point.log_jacobian + phi * point.log_likelihood
