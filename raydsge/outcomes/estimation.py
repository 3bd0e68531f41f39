"""The outcome of an estimation of any kind, and the parameter values that a later stage takes from it."""

from functools import partial

import numpy as np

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
    match estimation:
        case Sampling(problem=problem):
            sampled = await estimation.run(runner)
            points = problem.target(sampled.method).parameters(scattered(sampled.sample.pooled, count))
            values = np.array([problem.complete(x) for x in points])
            return values, await describe_posterior(runner, estimation, sampled)
        case Maximisation(problem=problem, method=method, settings=settings):
            linear, optima = await estimation.run(runner)
            height, shown = criterion(problem, method, settings), estimation.shown
            report = partial(point_estimate.describe, height, method, linear, optima, shown, settings.report.periods)
            return problem.complete(optima[0].x)[np.newaxis], _with_checks(
                await runner.call("report", report), estimation
            )
        case Calibration():
            estimation.run()
    return estimation.values[np.newaxis], _with_checks(Outcome(), estimation)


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
