"""The outcome of an estimation of any kind, and the parameter values that a later stage takes from it."""

from functools import partial

import numpy as np

from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.outcomes import point_estimate, posterior
from raydsge.outcomes.outcome import Outcome
from raydsge.stages.audit import Audit
from raydsge.stages.contract import Runner
from raydsge.stages.estimation import Calibration, Estimation, Maximisation, Sampling
from raydsge.stages.point_estimates import criterion
from raydsge.stages.posterior import Posterior
from raydsge.stages.thinning import scattered


async def estimate(runner: Runner, estimation: Estimation, count: int = 0) -> tuple[Floats, Outcome]:
    """Run its stages. Returns rows of whole parameter vectors, `count` of them from a posterior, and its outcome."""
    return (await estimate_with_filter(runner, estimation, count))[:2]


async def estimate_with_filter(runner: Runner, estimation: Estimation, count: int) -> tuple[Floats, Outcome, Method]:
    """The same, and the filter that it chose and audited. At the calibration it does neither."""
    match estimation:
        case Sampling(problem=problem):
            sampled = await estimation.run(runner)
            points = problem.target(sampled.method).parameters(scattered(sampled.sample.pooled, count))
            values = np.array([problem.complete(x) for x in points])
            return values, await describe_posterior(runner, estimation, sampled), sampled.method
        case Maximisation(problem=problem, method=method, settings=settings):
            found, height = await estimation.run(runner), criterion(problem, method, settings)
            method = found.checks.method if found.checks else method
            report = partial(point_estimate.describe, height, method, found, estimation.shown, settings.report.periods)
            outcome = _with_checks(await runner.call("report", report), estimation)
            return problem.complete(found.best.x)[np.newaxis], outcome, method
        case Calibration():
            estimation.run()
    return estimation.values[np.newaxis], _with_checks(Outcome(), estimation), estimation.method


async def describe_posterior(runner: Runner, sampling: Sampling, sampled: Posterior) -> Outcome:
    report = partial(posterior.describe, sampling.problem, sampled, sampling.shown, sampling.settings.report.periods)
    return _with_checks(await runner.call("report", report), sampling)


def _with_checks(outcome: Outcome, estimation: Estimation) -> Outcome:
    outcome.notes[:0] = estimation.table.notes
    return add_audit(outcome, estimation.audit)


def add_audit(outcome: Outcome, audit: Audit) -> Outcome:
    metrics, note = audit.summary()
    outcome.metrics.update(metrics)
    outcome.notes.append(note)
    return outcome
