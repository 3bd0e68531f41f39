"""A survey of a posterior's peaks, made after sampling, and the verdict on a sample that has missed one.

Climbs on a deterministic density say where the peaks are. The cell's own likelihood then weighs them. The survey
changes no draw, so it has no checkpoint.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from raydsge.errors import listing
from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.outcomes.outcome import Outcome
from raydsge.problems.problem import Problem
from raydsge.samplers.metropolis import Start
from raydsge.samplers.mode import Peak, climb, covariance_at, usual_evaluations
from raydsge.samplers.peaks import Hill, distinct, hill_at, log_masses, missed_shares, regions, stays_above
from raydsge.samplers.target import Target
from raydsge.stages.chain_starts import EVALUATIONS, Climbs, inside, spread_starts, toward
from raydsge.stages.metropolis import Sample

# The evaluations that further climbs may take, by the order of the density: a share of the sampler's, within limits.
_BUDGETS = {1: (0.2, 4000, 50_000), 2: (0.05, 1500, 10_000)}
_FAINT = 10.0  # log points of Laplace mass below the heaviest peak, beyond which one is dropped
_MOST_PEAKS = 16
_WEIGHING_DRAWS = 200


class Survey(NamedTuple):
    """A row for each distinct peak, highest first."""

    parameters: Floats
    heights: Floats  # in the sampler's coordinates
    shares: Floats  # of the mass of these peaks
    visited: Floats  # the share of the draws in its region
    missed: Floats  # the share of the posterior that the draws lack there


def survey_peaks(problem: Problem, method: Method, climbs: Climbs, sample: Sample, log_evidence: float) -> Survey:
    rng, smooth = stream(problem.seed, "peaks"), problem.target(Method())
    if climbs.hills:
        return _weigh(smooth, smooth, list(climbs.hills), sample, log_evidence, rng)
    best = _highest_draw(sample)

    def further(target: Target, order: int) -> Iterator[Peak]:
        share, least, most = _BUDGETS[order]
        budget = min(max(share * sample.verdicts.sum(), least), most) if climbs.further else 0
        return _further_climbs(target, best, budget, rng)

    starts = [climbs.start.centre if climbs.start else best, inside(smooth, problem.prior.start)]
    tops = list(climbs.linear) or _climbs(smooth, starts if climbs.further else starts[:1], rng)
    tops = _distinct(smooth, chain(tops, further(smooth, 1)), rng)
    if method.order == 2:
        smooth = problem.approximation(method.order, smooth=True)
        # The approximation's own climbs start around the linear chains, which have seen one linear peak.
        starts = [top.position for top in tops[1:4]] + ([] if climbs.approximate else [best, tops[0].position])
        tops = [*climbs.approximate, *_climbs(smooth, starts, rng, EVALUATIONS * smooth.size)]
        tops = _distinct(smooth, chain(tops, further(smooth, 2)), rng)
    hills = [_hill(smooth, top, climbs.start, rng) for top in tops]
    return _weigh(smooth, problem.target(method), hills, sample, log_evidence, rng)


def _hill(target: Target, top: Peak, known: Start | None, rng: np.random.Generator) -> Hill:
    """A large model's Hessian is dear, so the one that started the chains serves again."""
    if known is not None and np.array_equal(known.centre, top.position):
        covariance = known.covariance
    else:
        covariance = covariance_at(target, top.position, rng)
    return hill_at(partial(_log_density, target, rng), top, covariance)


def _highest_draw(sample: Sample) -> Floats:
    return sample.pooled[sample.point.sum(axis=2).argmax()]


def _climbs(target: Target, starts: list[Floats], rng: np.random.Generator, budget: float = math.inf) -> list[Peak]:
    return [climb(target, start, np.diag(target.prior_spread), rng, budget) for start in starts]


def _further_climbs(target: Target, best: Floats, budget: float, rng: np.random.Generator) -> Iterator[Peak]:
    spent, n = 0, target.size

    def counted(x: Floats, rng: np.random.Generator) -> tuple:
        nonlocal spent
        spent += 1
        return target.likelihood(x, rng)

    metered, usual = Target(target.prior, counted), usual_evaluations(n)
    for far in spread_starts(target, rng):
        if spent + usual > budget:
            return
        for start in toward(best, far):
            if math.isfinite(metered.evaluate(start, rng).log_density):
                yield climb(metered, start, np.diag(target.prior_spread), rng, 3 * usual)
                break


def _log_density(target: Target, rng: np.random.Generator, z: Floats) -> float:
    return target.evaluate(z, rng).log_density


def _distinct(target: Target, tops: Iterable[Peak], rng: np.random.Generator) -> list[Peak]:
    return distinct(partial(_log_density, target, rng), tops, target.prior_spread)[:_MOST_PEAKS]


def _weigh(
    smooth: Target, exact: Target, hills: list[Hill], sample: Sample, log_evidence: float, rng: np.random.Generator
) -> Survey:
    """`hills` are those of `smooth`, which is `exact` or a deterministic approximation of it."""
    if not hills:
        return Survey(np.empty((0, exact.size)), *np.empty((4, 0)))
    density, draws, best = partial(_log_density, smooth, rng), sample.pooled, _highest_draw(sample)
    hills = [hill for hill in hills if hill.log_laplace > max(other.log_laplace for other in hills) - _FAINT]
    visited = np.bincount(regions(hills, draws) + 1, minlength=len(hills) + 1)[1:] / len(draws)
    masses: Floats = np.array([hill.log_laplace for hill in hills])
    missed: Floats = np.zeros(len(hills))
    # Draws on the slopes of the only peak have missed no mode, however poorly they mix.
    if len(hills) > 1 or not stays_above(density, best, hills[0].position, density(best) - 1):
        sampled = log_masses(partial(_log_density, exact, rng), hills, _WEIGHING_DRAWS, rng)
        masses = sampled if np.isfinite(sampled).any() else masses
        missed = missed_shares(sampled, visited, log_evidence)
    positions, heights = np.array([hill.position for hill in hills]), np.array([hill.height for hill in hills])
    return Survey(exact.parameters(positions), heights, special.softmax(masses), visited, missed)


def add_peaks(outcome: Outcome, survey: Survey, names: list[str], draws: Floats, tempered: bool) -> None:
    """`draws` is (draws, parameters), and `tempered` says that they are SMC's particles."""
    columns = {"peak.log_density": survey.heights.round(2), "peak.share": survey.shares, "peak.visited": survey.visited}
    table = pd.concat([pd.DataFrame(columns), pd.DataFrame(survey.parameters, columns=names)], axis=1)
    outcome.tables["peaks"] = table
    outcome.metrics.update(peaks=len(table), missed_mass=float(survey.missed.sum()))
    if len(table) > 1:
        outcome.shown["Peaks of the posterior"] = "peaks"
    if not survey.missed.any():
        if len(table) > 1:
            outcome.notes.append(f"The climbs found {len(table)} peaks (peaks.csv). The draws miss none that matters.")
        return
    peak = survey.parameters[survey.missed.argmax()]
    distances = np.abs(peak - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)
    place = listing(f"{names[i]} = {peak[i]:.3g}" for i in np.argsort(-distances)[:3])
    if tempered:
        who, remedy = "particles", "Raise sampler.draws, the number of particles, until they cover it"
    else:
        who, remedy = "chains", "Use sampler=smc, which weighs several modes"
    outcome.headline["converged"] = False
    outcome.warnings.append(
        f"The {who} have missed another mode of the posterior, or nearly: the peak at {place} (see peaks.csv). "
        f"The draws lack roughly {survey.missed.sum():.0%} of the mass, so do not rely on these estimates or on the "
        f"evidence. {remedy}, or rule the peak out with bounds in estimated_params."
    )
