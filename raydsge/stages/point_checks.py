"""The choice of a particle filter, and its audit, where there is no posterior: at estimates, or at the calibration."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.filters.choice import Choice
from raydsge.filters.kinds import Method
from raydsge.filters.trials import Trial
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.samplers.annealing import Optimum
from raydsge.settings.cell import Settings
from raydsge.stages.contract import Runner
from raydsge.stages.filter_audit import FilterAudit, audit_filter
from raydsge.stages.point_estimates import Criterion, raised
from raydsge.stages.probes import probe, usual_witness
from raydsge.stages.trials import LAPLACE_ERROR, TRIALS, Bench, given_particles, is_quick

_NOISE_ALLOWANCE = 2.0  # A search by particles is dear, so a noisy trial must not call for one by chance.
_LEAST_WORK = 2e10  # about 20 seconds. A shorter run is audited as if it had taken that, or the audit could not tell.
_AUDITED = 2000  # particles, or the filter's usual number, with which the audit of a large filter begins
_VARIANCE = 0.3  # of a log-likelihood at a point. Its bias is half of that, and varies with the parameters.
_SHRINKINGS = 8


class Checks(NamedTuple):
    method: Method  # with the filter and the particles that were chosen
    choices: list[Choice]  # of filter=auto; the last one holds
    audit: FilterAudit
    objection: str | None = None  # to estimates that rest on the Laplace approximation, as a clause
    searched: Method | None = None  # the filter that a search maximised, if it did not use that approximation


class Benches(Bench):
    """Benches with different data and equally many points, which are tried as one."""

    def __init__(self, benches: Sequence[Bench]) -> None:
        self._benches, self.model, self.data = benches, benches[0].model, benches[0].data
        self.values = np.concatenate([bench.values for bench in benches])

    async def trial(self, method: Method, runs: int, rounds_left: float = 0.0) -> Trial:
        trials = [await bench.trial(method, runs, rounds_left) for bench in self._benches]
        return Trial(trials[0].method, np.concatenate([trial.logs for trial in trials]))

    async def laplace(self, order: int) -> Floats:
        return np.concatenate([await bench.laplace(order) for bench in self._benches])


def bench_at(runner: Runner, name: str, height: Criterion, points: Floats, origin: object) -> Bench:
    problem = height.problem
    values = np.array([problem.complete(x) for x in points])
    return Bench(runner, name, problem.model, problem.data, values, origin, problem.seed)


async def points_around(runner: Runner, height: Criterion, optimum: Optimum, count: int, by_height: bool) -> Floats:
    """The optimum, and points about a standard error from it. They have a solution, and a fair height if so asked."""
    return await runner.call(TRIALS, partial(_around, height, optimum, count, by_height))


def _around(height: Criterion, optimum: Optimum, count: int, by_height: bool) -> Floats:
    box, problem, size = height.box, height.problem, len(optimum.x)

    def is_fair(x: Floats) -> bool:
        if by_height:
            return height(x) > optimum.height - size - 2
        return problem.prior.log_density(x) > -math.inf and height.likelihood.verdict(problem.complete(x)) is Verdict.OK

    points = [optimum.x]
    for normal in stream(problem.seed, "around the optimum").standard_normal((count - 1, size)):
        steps = np.outer(0.5 ** np.arange(_SHRINKINGS), (optimum.root @ normal).clip(-0.5, 0.5))
        points.append(next(filter(is_fair, box.parameters(box.coordinates(optimum.x) + steps)), optimum.x))
    return np.array(points)


async def choose_filter(bench: Bench, method: Method, settings: Settings) -> tuple[Method, Choice]:
    """`method` is the stand-in. Unless the user has set the particles, they are enough for a small variance."""
    asked, order, given = settings.filter, method.order, given_particles(settings)
    choice = await bench.choose(order, given, is_quick(settings))
    best = choice.best.method
    factor = 1 if is_quick(settings) else 2 ** math.ceil(math.log2(min(max(choice.best.variance / _VARIANCE, 1), 4)))
    least = method.particles if best.kind.follows_guide else method.shards
    count = given or max(best.particles * factor, least)
    return Method.of(best.name, order, count, asked.resample_below, method.shards), choice


async def audit_at(bench: Bench, method: Method, work: float, settings: Settings, is_confirmed: bool) -> FilterAudit:
    """The run's `work` is for each period. A large filter is tried in full only if a smaller one of its kind fails."""
    assert method.kind.particles
    most = max(method.kind.particles.usual, method.shards, _AUDITED * (not method.kind.is_local))
    tried = replace(method, particles=min(method.particles, most))
    work = work if is_quick(settings) else max(work, _LEAST_WORK / len(bench.data.values))
    audit = await audit_filter(bench, tried, work / bench.work(method.order)(tried), is_confirmed)
    return audit._replace(own=await bench.trial(method, 2)) if audit.higher and tried != method else audit


def search_work(bench: Bench, height: Criterion, optima: Sequence[Optimum]) -> float:
    """For each period. A smooth Laplace approximation takes about three rough ones."""
    each = bench.work(height.method.order)(height.method) * (3 if height.laplace else 1)
    return each * sum(optimum.evaluations for optimum in optima)


async def laplace_objection(bench: Bench, trial: Trial, samples: int = 1) -> str | None:
    """An error that is the same at all of a sample's points does not move its optimum."""
    if (spread := await bench.laplace_error(trial, samples, _NOISE_ALLOWANCE)) <= LAPLACE_ERROR:
        return None
    return f"its error against {trial.name} has a standard deviation of {spread:,.1f} log points near its optimum"


def best_trial(audit: FilterAudit) -> Trial:
    """The one to judge the Laplace approximation by. The guided filter shares its faults."""
    is_guided = audit.own.method.kind.follows_guide
    return audit.higher or (
        min(audit.agreeing, key=lambda t: t.variance, default=audit.own) if is_guided else audit.own
    )


def guide_objection(choice: Choice | None) -> str | None:
    if choice and choice.rejects("guided"):
        return f"the guided filter, which follows it, is lower than {choice.best.name}"
    return None


async def probe_optimum(runner: Runner, height: Criterion, near: Floats, origin: object) -> tuple[Floats, str | None]:
    """The likeliest of some far points and the optimum, and an objection if the approximation hides a likely one.

    The probes are the file's starting values, points halfway there, and the `near` ones at three times their distance.
    """
    box, witness = height.box, usual_witness(height.method.order)
    z, start = box.coordinates(near), box.coordinates(raised(height.problem.prior.start, height))
    points = np.vstack([near[0], box.parameters(np.vstack([start, (start + z[:2]) / 2, z[0] + 3 * (z[1:5] - z[0])]))])
    bench = bench_at(runner, TRIALS, height, points, ["probes", origin])
    priors = np.array([height.problem.prior.log_density(x) for x in points])
    probed = await probe(bench, witness, priors, 1, len(start) / 2 + 2)
    return points[probed.heights.argmax()], probed.objection
