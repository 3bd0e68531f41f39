"""The check before an estimation: a trial of its likelihood, and likely mistakes in its units or its priors."""

import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from raydsge.analysis.simulation import simulate
from raydsge.analysis.spectrum import change_deviations, frequencies, mean_deviations, spectrum
from raydsge.errors import SolutionError, Verdict, listing
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.priors import Prior
from raydsge.numerics.jit import Floats
from raydsge.problems.characteristic import log_characteristic
from raydsge.problems.problem import Problem
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.rule import Rule

_TRIAL_PARTICLES = 512  # The check times a particle filter of at most this size, and scales up.
_DRAWS = 100
_MUCH = 0.25  # of the prior
_FAR = 3.0  # a ratio of deviations, or a gap in standard errors
_UNITS = {4: "annual against quarterly rates", 12: "annual against monthly rates", 100: "percent against fractions"}
_UNITS[400] = "annual percent against quarterly fractions"
_STEP, _STILL, _TOGETHER = 1e-4, 1e-7, 1e-6
_PATHS = 32  # simulated at the starting values, at order 2
_PERIODS = 8  # of the first look at a second-order distribution

#: Numbers that the likelihood depends on, from a rule, the measurement errors' covariance and the trends' slopes.
Features = Callable[[Rule, Floats, Floats], Floats]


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
    solver = likelihood.solver if order == 1 else Solver(problem.model, order)
    with np.errstate(all="ignore"):
        start = _implied(problem, solver, prior.start, _PATHS, rng)
        others = [_implied(problem, solver, x, 1, rng) for x in draws]
        found = [*_support(others), *_identification(problem, order, _sizes(prior, draws), rng)]
        if not isinstance(start, Verdict):
            data = likelihood.detrended(likelihood.solver.solve_aloud(problem.values)).values
            found[:0] = _units(problem, data, start, [each for each in others if not isinstance(each, Verdict)], rng)
    for message in found:
        warnings.warn(message, stacklevel=2)


def _implied(problem: Problem, solver: Solver, x: Floats, paths: int, rng: np.random.Generator) -> Floats | Verdict:
    """Each observable's mean, the standard error of its sample mean, and the deviation of its changes."""
    model, values, periods = problem.model, problem.complete(x), len(problem.data.values)
    rule, errors = solver.attempt(values), model.parameters.error_covariance(values)
    if isinstance(rule, Verdict) or errors is None:
        return rule if isinstance(rule, Verdict) else Verdict.INVALID_COVARIANCE
    centre, noise = rule.steady[model.observed], mean_deviations(rule, model.observed, errors, periods)
    spread = change_deviations(rule, model.observed, errors)
    if rule.second is None:
        return np.array([centre, noise, spread])
    # The second-order part is uncorrelated with the rest.
    parts = np.array([_second_order_part(rule, periods, rng)[:, model.observed] for _ in range(paths)])
    means, changes = parts.mean(axis=1), np.diff(parts, axis=1).std(axis=(0, 1))
    return np.array([centre + means.mean(axis=0), np.hypot(noise, means.std(axis=0)), np.hypot(spread, changes)])


def _second_order_part(rule: Rule, periods: int, rng: np.random.Generator) -> Floats:
    """A simulated path of it, after a burn-in."""
    shocks = rng.standard_normal((100 + max(periods, 20), len(rule.shock_root))) @ rule.shock_root.T
    return (simulate(rule, shocks) - simulate(rule._replace(second=None), shocks))[100:]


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


def _sizes(prior: Prior, draws: Floats) -> Floats:
    """A change in each parameter that is large for it. The prior tells that of one that starts at about zero."""
    sizes = np.abs(prior.start)
    if len(draws):
        widths = np.subtract(*np.percentile(draws, [75, 25], axis=0))
        sizes = np.where(sizes > 1e-3 * widths, sizes, widths)
    else:
        sizes = np.where(sizes > 0, np.maximum(sizes, 0.01), 0.3)
    return np.minimum(sizes, prior.upper - prior.lower)


def _identification(problem: Problem, order: int, sizes: Floats, rng: np.random.Generator) -> list[str]:
    """Starting values can be special, as a zero is. So the derivatives are taken at a random point nearby."""
    prior, solver = problem.prior, Solver(problem.model, order, diffuse=problem.data.lik_init != 1)
    inward = np.where(prior.upper - prior.start > prior.start - prior.lower, sizes, -sizes)

    def findings(features_at: Callable[[Floats], Features | None]) -> list[str]:
        for shift in (0.1, 0.03, 0.01, 0.001):
            x = prior.start + shift * rng.uniform(0.3, 1, len(sizes)) * inward
            features = features_at(x)
            if features and (slopes := _slopes(problem, solver, features, x, sizes)) is not None:
                return list(_unidentified(prior, order, slopes))
        return []

    if order == 1:
        return findings(lambda x: _moments(problem, solver, x))
    # A cause may pass through every state before it is observed. That many periods are costly, and only confirm.
    longest = min(_PERIODS + 2 * len(problem.model.graph.states), len(problem.data.values))
    found = findings(lambda x: _distribution(problem, solver, x, _PERIODS, rng))
    return found and findings(lambda x: _distribution(problem, solver, x, max(longest, _PERIODS), rng))


def _unidentified(prior: Prior, order: int, slopes: Floats) -> Iterator[str]:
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


def _slopes(problem: Problem, solver: Solver, features: Features, x: Floats, sizes: Floats) -> Floats | None:
    """(parameters, features): their derivatives."""
    rows = []
    for step in np.diag(_STEP * sizes):
        # A rule lasts only until the next.
        ends = [solved and features(*solved) for solved in (_solved(problem, solver, x + s * step) for s in (1, -1))]
        if ends[0] is None or ends[1] is None:
            return None
        rows.append((ends[0] - ends[1]) / (2 * _STEP))
    return np.array(rows) if np.isfinite(rows).all() else None


def _present(problem: Problem) -> np.ndarray:
    return np.isnan(problem.data.values).mean(axis=0) < 1


def _solved(problem: Problem, solver: Solver, x: Floats) -> tuple[Rule, Floats, Floats] | None:
    """The arguments of `Features`, for the observables that have data."""
    values, present = problem.complete(x), _present(problem)
    rule, errors = solver.attempt(values), problem.model.parameters.error_covariance(values)
    if isinstance(rule, Verdict) or errors is None or not (rule.stationary or solver.order == 1):
        return None
    trends = (problem.data.times is not None) * solver.trend_slopes()
    growth = 0.0 if rule.growth is None else rule.growth[problem.model.observed]
    return rule, errors[np.ix_(present, present)], (growth + trends)[present]


def _moments(problem: Problem, solver: Solver, x: Floats) -> Features | None:
    """All that a linear likelihood depends on, on the scales that the observables have at x."""
    if (centre := _solved(problem, solver, x)) is None:
        return None
    observed = problem.model.observed[_present(problem)]
    angles = frequencies(8 + 2 * len(x) // len(observed) ** 2)
    scale = np.sqrt(spectrum(centre[0], observed, centre[1], angles).real.diagonal(0, 1, 2)) + 1e-300
    typical = np.median(scale, axis=0)

    def features(rule: Rule, errors: Floats, trends: Floats) -> Floats:
        density = spectrum(rule, observed, errors, angles) / scale[:, :, np.newaxis] / scale[:, np.newaxis]
        return np.concatenate([density.real, density.imag, rule.steady[observed] / typical, trends / typical], None)

    return features


def _distribution(
    problem: Problem, solver: Solver, x: Floats, periods: int, rng: np.random.Generator
) -> Features | None:
    """The same at order 2: the characteristic function of some periods' observables, at random weights."""
    implied, present = _implied(problem, solver, x, 1, rng), _present(problem)
    if isinstance(implied, Verdict) or (centre := _solved(problem, solver, x)) is None:
        return None
    observed, shape = problem.model.observed[present], (len(x) + 8, periods, present.sum())
    weights = rng.standard_normal(shape) / implied[2, present] / np.sqrt(periods * len(observed))
    weights[::2] -= weights[::2].mean(axis=1, keepdims=True)  # These see past a level that is large, or moves slowly.
    scale = 1 + np.abs(log_characteristic(centre[0], observed, centre[1], weights).real)

    def features(rule: Rule, errors: Floats, trends: Floats) -> Floats:
        logs = log_characteristic(rule, observed, errors, weights) + 1j * weights @ trends @ np.arange(periods)
        return np.concatenate([logs.real / scale, logs.imag / scale])

    return features
