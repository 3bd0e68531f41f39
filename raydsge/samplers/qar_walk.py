"""Metropolis-Hastings for a QAR, compiled, and the tempered search that starts it.

The chain is a random walk. Every few draws it may instead jump to a draw from a fitted mixture, which carries
it between modes and along curved ridges. It prefetches (Brockwell, 2006): it evaluates its next several
proposals at once, and discards those after the first that is accepted. That changes no draw.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.errors import SolutionError
from raydsge.numerics.jit import Floats, kernel
from raydsge.samplers import smc
from raydsge.samplers.mixture import Mixture, local_mixture, log_mixture
from raydsge.timeseries.qar_posterior import (
    LANES,
    QAR_LIKELIHOOD,
    QAR_PRIOR,
    QarPosterior,
    draw_prior,
    evaluate,
    evaluate_all,
    workspace,
)

_ACCEPTANCE = 0.25
_PARTS = 12
_MOST_POINTS = 4000
_JUMP_EVERY = 4


class Walker(NamedTuple):
    position: Floats
    root: Floats  # of the walk's covariance
    mixture: Mixture
    jump_every: int  # zero for never


def temper(posterior: QarPosterior, particles: int, moves: int, rng: np.random.Generator) -> Floats:
    """Points from near the posterior, by tempering from the prior. A persistent series has many local modes."""
    points = draw_prior(posterior, particles, rng)
    logs, power, step = evaluate_all(posterior, points), 0.0, 1.0
    if np.isfinite(logs[:, QAR_LIKELIHOOD]).sum() < 4:
        raise SolutionError("The QAR's prior has almost no mass on stationary processes. Lower qar.p.")
    while power < 1:
        power, log_weights = smc.temper(logs[:, QAR_LIKELIHOOD], power)
        chosen = smc.resample(log_weights, rng)
        points, logs = points[chosen], logs[chosen]
        for _ in range(moves):
            # Differences of other particles have the cloud's shape, and the floor keeps copies from freezing.
            first, second = points[rng.integers(particles, size=(2, particles))]
            lengths = step * np.exp(rng.standard_normal((particles, 1))) / math.sqrt(points.shape[1])
            trial = points + lengths * (first - second) * (1 + 0.2 * rng.standard_normal(points.shape))
            there = evaluate_all(posterior, trial)
            accepted = (there - logs) @ [1.0, power] > -rng.standard_exponential(particles)
            points[accepted], logs[accepted] = trial[accepted], there[accepted]
            step *= math.exp(2 * (accepted.mean() - _ACCEPTANCE))
    return points


def fit_jumps(posterior: QarPosterior, points: Floats, rng: np.random.Generator) -> Mixture:
    points = points[:: math.ceil(len(points) / _MOST_POINTS)]
    spread = np.append(posterior.prior.spreads, [1.0, posterior.prior.unit])[: points.shape[1]]
    return local_mixture(points, spread, min(_PARTS, len(points) // 100), rng)


def tune(
    posterior: QarPosterior, cloud: Floats, burn_in: int, jumps: bool, rng: np.random.Generator
) -> tuple[Walker, Floats]:
    """Start at one of the points, and fit the proposals to them and to the draws. Also returns some of both."""
    position, step, seen, done = cloud[rng.integers(len(cloud))], 2.38 / math.sqrt(cloud.shape[1]), cloud, 0
    while True:
        if done <= max(burn_in / 2, 500):
            points = np.vstack([cloud, seen[len(cloud) :: math.ceil(len(seen) / 2000)]])
            mixture = fit_jumps(posterior, points, rng)
            root = mixture.roots[0]
        walker = Walker(position, step * root, mixture, _JUMP_EVERY * jumps)
        if done == burn_in:
            return walker, points
        count = min(max(done, 500), burn_in - done, max(burn_in // 4, 500))
        draws, _, accepted = walk(posterior, walker, count, rng)
        position, done, seen = draws[-1], done + count, np.vstack([seen, draws[::4]])
        step *= math.exp(3 * (accepted[1::2].sum() / max(count // 2, 1) - _ACCEPTANCE))  # Jumps fall on even draws.


def walk(
    posterior: QarPosterior, walker: Walker, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, np.ndarray]:
    """The draws, their log priors and log-likelihoods, and which were new."""
    steps = rng.standard_normal((count, len(walker.position))) @ walker.root.T
    if walker.jump_every:
        steps *= np.exp(0.7 * rng.standard_normal((count, 1)))  # A persistent series has peaks of many widths.
        steps[:: walker.jump_every] = walker.mixture.draw(math.ceil(count / walker.jump_every), rng)
    return _walk(posterior, walker, steps, rng.standard_exponential(count))


@kernel
def _walk(posterior: QarPosterior, walker: Walker, steps: Floats, slack: Floats) -> tuple[Floats, Floats, np.ndarray]:
    here, every = walker.position.copy(), walker.jump_every
    count, size = steps.shape
    draws, logs, accepted = np.empty((count, size)), np.empty((count, 2)), np.zeros(count, dtype=np.bool_)
    trials, there, work = np.empty((LANES, size)), np.empty((LANES, 2)), workspace(posterior)
    evaluate(posterior, here.reshape(1, size), there, work)
    prior, likelihood, i = there[0, QAR_PRIOR], there[0, QAR_LIKELIHOOD], 0
    while i < count:
        width = min(LANES if posterior.form.lags == 1 else 1, count - i)
        for k in range(width):
            jump = every > 0 and (i + k) % every == 0
            for j in range(size):
                trials[k, j] = steps[i + k, j] + (0.0 if jump else here[j])
        evaluate(posterior, trials[:width], there, work)
        for k in range(width):
            gain = there[k, QAR_PRIOR] + there[k, QAR_LIKELIHOOD] - prior - likelihood
            if every > 0 and i % every == 0 and gain > -math.inf:
                gain += log_mixture(walker.mixture, here) - log_mixture(walker.mixture, trials[k])
            accepted[i] = gain + slack[i] > 0
            if accepted[i]:
                prior, likelihood = there[k, QAR_PRIOR], there[k, QAR_LIKELIHOOD]
            for j in range(size):
                draws[i, j] = here[j] = trials[k, j] if accepted[i] else here[j]
            logs[i, QAR_PRIOR], logs[i, QAR_LIKELIHOOD] = prior, likelihood
            i += 1
            if accepted[i - 1]:
                break
    return draws, logs, accepted
