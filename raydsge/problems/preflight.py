"""The check before an estimation: a trial of its likelihood, and likely mistakes in its units or its priors."""

import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from raydsge.analysis.spectrum import change_deviations, frequencies, mean_deviations, spectrum
from raydsge.errors import SolutionError, Verdict, listing
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.priors import Prior
from raydsge.numerics.jit import Floats
from raydsge.problems.problem import Problem
from raydsge.solvers.perturbation import Solver

_TRIAL_PARTICLES = 512  # The check times a particle filter of at most this size, and scales up.
_DRAWS = 100
_MUCH = 0.25  # of the prior
_FAR = 3.0  # a ratio of deviations, or a gap in standard errors
_UNITS = {4: "annual against quarterly rates", 12: "annual against monthly rates", 100: "percent against fractions"}
_UNITS[400] = "annual percent against quarterly fractions"
_STEP, _STILL, _TOGETHER = 1e-4, 1e-7, 1e-6


def time_likelihood(problem: Problem, method: Method) -> float:
    """Evaluate at the starting values, which also compiles the kernels. Returns a draw's seconds."""
    trial, rng = replace(method, particles=min(method.particles, _TRIAL_PARTICLES), shards=1), np.random.default_rng(0)
    likelihood = Likelihood(problem.model, problem.data, trial)
    likelihood.check_noise(problem.values)
    if method.kind.is_linear:
        likelihood.check_dependence(problem.values)
    verdict = likelihood(problem.values, rng).verdict
    if verdict.rejects:
        raise SolutionError(
            f"{likelihood.solver.failure(verdict)}\nThis is at model.params and the starting values of "
            "estimated_params, which default to the prior means."
        )
    started = time.perf_counter()
    likelihood(problem.values, rng)
    return (time.perf_counter() - started + 5e-5) * max(method.particles / _TRIAL_PARTICLES, 1.0)


def review(problem: Problem, order: int) -> None:
    """Warns of each likely mistake. The model has a solution at the starting values."""
    prior, rng = problem.prior, np.random.default_rng(0)
    levels = (rng.permuted(np.tile(np.arange(_DRAWS), (len(prior.names), 1)), axis=1).T + 0.5) / _DRAWS
    draws = prior.quantiles(levels) if isinstance(prior, Prior) else np.zeros((0, len(prior.names)))
    likelihood = Likelihood(problem.model, problem.data, Method())
    with np.errstate(all="ignore"):
        start, *others = (_implied(likelihood, problem.complete(x)) for x in [prior.start, *draws])
        found = [*_support(others), *_identification(problem, order, rng)]
        if not isinstance(start, Verdict):
            data = likelihood.detrended(likelihood.solver.solve_aloud(problem.values)).values
            found[:0] = _units(problem, data, start, [each for each in others if not isinstance(each, Verdict)], rng)
    for message in found:
        warnings.warn(message, stacklevel=2)


def _implied(likelihood: Likelihood, values: Floats) -> Floats | Verdict:
    """Each observable's mean, the standard error of its sample mean, and the deviation of its changes."""
    rule, model = likelihood.solver.attempt(values), likelihood.model
    errors = model.parameters.error_covariance(values)
    if isinstance(rule, Verdict) or errors is None:
        return rule if isinstance(rule, Verdict) else Verdict.INVALID_COVARIANCE
    noise = mean_deviations(rule, model.observed, errors, len(likelihood.data.values))
    return np.array([rule.steady[model.observed], noise, change_deviations(rule, model.observed, errors)])


def _support(outcomes: list[Floats | Verdict]) -> Iterator[str]:
    counts = Counter(outcome for outcome in outcomes if isinstance(outcome, Verdict))
    if counts.total() >= _MUCH * _DRAWS:
        parts = ", ".join(f"{n / _DRAWS:.0%} {verdict.name.lower().replace('_', ' ')}" for verdict, n in counts.items())
        yield (
            f"Much of the prior gives no unique stable solution: {parts}. Such draws are rejected, so the prior in "
            "effect is not the stated one, and the evidence is lower. Narrow the priors."
        )


def _units(
    problem: Problem, data: Floats, start: Floats, others: list[Floats], rng: np.random.Generator
) -> Iterator[str]:
    """Data are far if they miss the starting values, and either miss the prior too or miss by a change of units."""
    for i, name in enumerate(problem.model.observables):
        changes = np.diff(data[:, i])
        if np.isfinite(changes).sum() < 8:
            continue
        mean, spread, (centre, noise, expected) = np.nanmean(data[:, i]), np.nanstd(changes), start[:, i]
        centres, noises, spreads = np.array([start, *others])[:, :, i].T
        noise = max(noise, np.nanstd(data[:, i]) / np.sqrt(len(data)))
        means = centres + np.maximum(noises, noise) * rng.standard_normal(len(noises))
        said = []
        if abs(mean - centre) > _FAR * noise and (_unit(mean / centre) or not means.min() <= mean <= means.max()):
            said.append((f"its mean is {mean:.3g} in the data and {centre:.3g} in the model", mean / centre))
        if not expected / _FAR < spread < expected * _FAR and not spreads.min() / 2 < spread < spreads.max() * 2:
            sizes = f"a standard deviation of {spread:.3g} in the data and {expected:.3g} in the model"
            said.append((f"its changes have {sizes}", spread / expected))
        if said:
            unit = next(filter(None, (_unit(ratio) for _, ratio in said)), None)
            yield (
                f"{name} is far from the model at its starting values: {', and '.join(text for text, _ in said)}. "
                f"Check its units{f' ({unit}?)' if unit else ', and any constant'}. "
                f"data.observables.{name} can rescale it."
            )


def _unit(ratio: float) -> str | None:
    return next((text for factor, text in _UNITS.items() if abs(abs(np.log(ratio)) - np.log(factor)) < 0.35), None)


def _identification(problem: Problem, order: int, rng: np.random.Generator) -> Iterator[str]:
    """Starting values can be special, as a zero is. So the moments are differentiated at a random point nearby."""
    prior, solver = problem.prior, Solver(problem.model, order, diffuse=problem.data.lik_init != 1)
    sizes = np.minimum(np.maximum(np.abs(prior.start), 0.01), prior.upper - prior.lower)
    inward = np.where(prior.upper - prior.start > prior.start - prior.lower, sizes, -sizes)
    points = (prior.start + shift * rng.uniform(0.3, 1, len(sizes)) * inward for shift in (0.1, 0.03, 0.01, 0.001))
    slopes = next((found for x in points if (found := _slopes(problem, solver, x, sizes)) is not None), None)
    if slopes is None:
        return
    lengths, names = np.linalg.norm(slopes, axis=1), np.array(prior.names)
    moves = lengths > _STILL
    if not moves.all():
        yield (
            f"The likelihood does not move with {listing(names[~moves])}{' at order 1' * (order == 1)}, so the data "
            f"say nothing of that. Fix it with model.params.{names[~moves][0]}, or use it in the equations."
        )
    if moves.sum() > 1:
        directions, strengths, _ = np.linalg.svd(slopes[moves] / lengths[moves, np.newaxis], full_matrices=False)
        flat = directions[:, strengths < _TOGETHER]
        count, labels = connected_components(np.abs(flat @ flat.T) > 1e-5)
        for group in (names[moves][labels == k] for k in range(count) if (labels == k).sum() > 1):
            yield (
                f"{listing(group)} move the likelihood only together, so the data cannot tell them apart. Fix one with "
                f"model.params.{group[-1]}, or rely on their priors."
            )


def _slopes(problem: Problem, solver: Solver, x: Floats, sizes: Floats) -> Floats | None:
    """(parameters, features): the derivatives of all that the likelihood depends on, on the observables' scales."""
    model = problem.model
    observed = model.observed[present := ~np.isnan(problem.data.values).all(axis=0)]
    angles = frequencies(8 + 2 * len(x) // len(observed) ** 2)

    def features(point: Floats, scale: Floats | None) -> tuple[Floats, Floats] | None:
        values = problem.complete(point)
        rule, errors = solver.attempt(values), model.parameters.error_covariance(values)
        if isinstance(rule, Verdict) or errors is None:
            return None
        density = spectrum(rule, observed, errors[np.ix_(present, present)], angles)
        scale = np.sqrt(density.real.diagonal(0, 1, 2)) + 1e-300 if scale is None else scale
        density, typical = density / scale[:, :, np.newaxis] / scale[:, np.newaxis], np.median(scale, axis=0)
        parts = [density.real, density.imag, rule.steady[observed] / typical]
        growth = 0.0 if rule.growth is None else rule.growth[observed]
        parts.append((growth + (problem.data.times is not None) * solver.trend_slopes()[present]) / typical)
        if rule.second is not None and rule.risk is not None:
            rows = np.concatenate([rule.states, observed])
            parts += [rule.second[rows].sum(axis=1), rule.risk[rows]]
        return np.concatenate([part.ravel() for part in parts]), scale

    centre, rows = features(x, None), []
    for step in np.diag(_STEP * sizes):
        ends = centre and [features(x + sign * step, centre[1]) for sign in (1, -1)]
        if not ends or ends[0] is None or ends[1] is None:
            return None
        rows.append((ends[0][0] - ends[1][0]) / (2 * _STEP))
    return np.array(rows) if np.isfinite(rows).all() else None
