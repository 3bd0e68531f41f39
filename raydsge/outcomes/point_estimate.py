"""A point estimate: `experiment=estimate` for a model without priors, or with `sampler=ml` or `sampler=mode`."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from raydsge.errors import SolutionError, listing
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.bounds import has_priors
from raydsge.numerics.streams import stream
from raydsge.outcomes.posterior import add_responses
from raydsge.outcomes.rival_optima import add_rival_optima
from raydsge.problems.model import read_model, shown_variables
from raydsge.problems.preflight import review
from raydsge.problems.problem import Problem, pose
from raydsge.report.tables import to_csv
from raydsge.samplers.annealing import Optimum, standard_errors
from raydsge.settings.sections import Settings
from raydsge.stages.audit import Audit, Kalman
from raydsge.stages.contract import Outcome, Runner
from raydsge.stages.point_estimates import Objective, find_optima, objective
from raydsge.studies.estimate import choose_method, time_likelihood

_GUIDED_PARTICLES = 2000
_FRESH_RUNS = 10
_DOUBT = 2.0  # log points of noise in the likelihood, or between it and its approximation


def point_method(settings: Settings) -> Method:
    method, particles = choose_method(settings)
    return replace(method, particles=max(_GUIDED_PARTICLES, method.shards)) if particles == "auto" else method


def uses_prior(settings: Settings) -> bool:
    """Whether the point estimate is the posterior mode."""
    name = settings.sampler.name
    return name == "mode" or (name != "ml" and has_priors(read_model(settings.model)))


def search_seconds(problem: Problem, method: Method, settings: Settings) -> dict[str, float]:
    """Tries the model at its starting values, and estimates the processor time of one point estimate."""
    sizes, count = settings.scale.search, len(problem.prior.names)
    seconds = {
        "linear search": sizes.starts
        * count
        * (sizes.annealing + 2 * sizes.polishing)
        * time_likelihood(problem, Method())
    }
    if not method.kind.is_linear:
        height = objective(problem, method, settings)
        floored = problem.values.copy()
        floored[problem.prior.positions] = np.maximum(problem.prior.start, height.box.lower)
        each = time_likelihood(replace(problem, values=floored), height.method) * (3 if height.laplace else 1)
        seconds["second-order search"] = count * (sizes.annealing / 20 + sizes.polishing) * each
    return seconds


class Maximise:
    def __init__(self, settings: Settings) -> None:
        self.method, with_prior = point_method(settings), uses_prior(settings)
        self.problem, self.data = pose(settings, with_prior)
        model, method = self.problem.model, self.method
        self.remarks: list[str] = []
        self.audit = Audit()
        self.hashes = {"model": model.digest, "data": self.data.digest}
        self.shown = shown_variables(model, settings.report, model.observables)
        chosen = {"name": method.name, "particles": method.particles or None, "shards": method.shards}
        settings = settings.changed(
            model={"order": method.order}, filter=chosen, sampler={"name": "mode" if with_prior else "ml"}
        )
        self.settings = settings.model_copy(update={"study": "maximise"} if settings.study == "estimate" else {})

    def check(self) -> dict[str, float]:
        self.audit.start_linear(Kalman.of(self.problem), self.problem.values)
        seconds = search_seconds(self.problem, self.method, self.settings) | {"report": 5.0}
        self.remarks = review(self.problem, self.method.order)
        return seconds

    async def run(self, runner: Runner) -> Outcome:
        return await self.describe(runner, await self.search(runner))

    async def search(self, runner: Runner) -> tuple[list[Optimum], list[Optimum]]:
        family = [self.problem.key, self.settings.sampler.name]
        (linear,), (optima,) = await find_optima(runner, [self.problem], self.method, self.settings, family, self.audit)
        if optima[0].height == -math.inf:
            raise SolutionError(
                f"{self.problem.model.name}: the search found no point with a likelihood at order {self.method.order}. "
                "Raise search.error_floor, or the measurement errors."
            )
        return linear, optima

    async def describe(self, runner: Runner, found: tuple[list[Optimum], list[Optimum]]) -> Outcome:
        height, periods = objective(self.problem, self.method, self.settings), self.settings.report.periods
        outcome = await runner.call("report", partial(_describe, height, self.method, *found, self.shown, periods))
        outcome.notes[:0] = self.data.notes + self.remarks
        return self.audit.add_to(outcome)


def _describe(
    height: Objective, method: Method, linear: list[Optimum], optima: list[Optimum], shown: list[str], periods: int
) -> Outcome:
    problem, best, box = height.problem, optima[0], height.box
    names, x = problem.prior.names, optima[0].x
    if best.converged and height.is_smooth:
        errors, remarks = standard_errors(height, box, x)
    else:
        errors = np.full(len(x), np.nan)
        remarks = ["the likelihood is not smooth" if best.converged else "the search did not converge"] * len(x)
    low, high = (np.clip(x + sign * 1.645 * errors, box.lower, box.upper) for sign in (-1, 1))
    summary = {
        "parameter": names,
        "mean": x,
        "sd": errors,
        "q05": low,
        "q50": x,
        "q95": high,
        "ess": np.nan,
        "rhat": np.nan,
    }
    table = {"parameter": names, "estimate": x, "standard_error": errors, "lower": box.lower, "upper": box.upper}
    searches = [(1, found) for found in linear] + [
        (method.order, found) for found in optima if not method.kind.is_linear
    ]
    starts = [[order, o.height, o.converged, o.evaluations, *o.x] for order, o in searches]
    outcome = Outcome(
        files={
            "summary.csv": to_csv(pd.DataFrame(summary)),
            "estimates.csv": to_csv(pd.DataFrame({**table, "remark": remarks})),
            "searches.csv": to_csv(
                pd.DataFrame(
                    starts, columns=["model.order", "search.height", "search.converged", "search.evaluations", *names]
                )
            ),
        },
        tables={"Maximum likelihood" if height.is_likelihood else "Posterior mode": "estimates.csv"},
        headline={"likelihood": method.name, "log_likelihood": best.height - problem.prior.log_density(x)},
        metrics={f"estimate/{name}": float(value) for name, value in zip(names, x, strict=True)},
    )
    if method.kind.is_noisy:
        _add_fresh_likelihood(outcome, height, method, x)
    outcome.headline["converged"] = best.converged
    near = sum(found.height > linear[0].height - 0.1 for found in linear)
    outcome.notes.append(
        f"{near} of {len(linear)} start(s) of the linear search came within 0.1 of the best (searches.csv)."
    )
    if not best.converged:
        outcome.warnings.append(
            "The search did not converge: it was still climbing when its evaluations ran out. Its best point is kept. "
            "Raise scale.search.polishing."
        )
    if floored := [
        name for name, r, a, b in zip(names, x, box.lower, problem.prior.lower, strict=True) if b < a > r / 1.2
    ]:
        outcome.warnings.append(
            f"{listing(floored)} would fall toward zero, which a particle filter cannot take, and is held at "
            f"{height.error_floor:g} of its series' standard deviation (search.error_floor)."
        )
    add_rival_optima(outcome, height, optima)
    add_responses(outcome, problem, method, x[np.newaxis], shown, periods)
    return outcome


def _add_fresh_likelihood(outcome: Outcome, height: Objective, method: Method, x: np.ndarray) -> None:
    """The search's own value is an approximation, or has been fitted to its random numbers."""
    problem, searched = height.problem, float(outcome.headline["log_likelihood"])
    likelihood, rng = Likelihood(problem.model, problem.data, method), stream(problem.seed, "fresh particles")
    logs = np.array([likelihood(problem.complete(x), rng).log_likelihood for _ in range(_FRESH_RUNS)])
    with np.errstate(invalid="ignore"):
        value, noise = float(special.logsumexp(logs, b=1 / len(logs))), float(logs.std(ddof=1))
    outcome.headline.update(log_likelihood=value, log_likelihood_error=noise / math.sqrt(len(logs)))
    outcome.metrics.update(searched_log_likelihood=searched, log_likelihood_sd=noise, particles=method.particles)
    said = (
        f"At the optimum, {_FRESH_RUNS} fresh filters of {method.particles:,} particles give a log-likelihood of "
        f"{value:.2f}, with a standard deviation of {noise:.2g} each. The search's own value was {searched:.2f}."
    )
    if noise <= _DOUBT and abs(value - searched) <= _DOUBT + noise:
        outcome.notes.append(said)
    else:
        outcome.warnings.append(f"{said} That is too uncertain to trust. Raise filter.particles or search.error_floor.")
