"""Which stages lead from a second-order search's optimum to a point estimate that a particle filter bears out."""

from dataclasses import asdict
from typing import NamedTuple

from raydsge.filters.choice import Choice, runs_of
from raydsge.filters.kinds import Method
from raydsge.samplers.annealing import Optimum
from raydsge.settings.shared import WithSearch
from raydsge.stages import point_checks
from raydsge.stages.contract import Runner
from raydsge.stages.filter_audit import POINTS
from raydsge.stages.filter_search import Climb, search_on_filter
from raydsge.stages.point_checks import AUDIT, TRIALS, Checks, bench_at, laplace_objection, points_around
from raydsge.stages.point_estimates import Criterion

_POINTS, _QUICK_POINTS = 12, 4
_MOST_SEARCHES = 2


class PointEstimate(NamedTuple):
    linear: list[Optimum]  # each start's, best first
    optima: list[Optimum]  # the same, with the method
    checks: Checks | None = None  # of a particle filter
    climb: Climb | None = None  # on the filter itself
    reason: str | None = None  # for that

    @property
    def best(self) -> Optimum:
        return self.climb.optimum if self.climb else self.optima[0]


def search_origin(family: object, height: Criterion, settings: WithSearch) -> list:
    """What identifies the optima of `find_optima`."""
    sizes = settings.scale.search.model_dump()
    return [family, sizes, settings.seed, asdict(height.method), height.error_floor, height.laplace]


async def bear_out(
    runner: Runner, height: Criterion, method: Method, found: PointEstimate, settings: WithSearch, family: object
) -> PointEstimate:
    """Choose the filter, search again on it if the Laplace approximation misleads, and audit it."""
    chooses, stand_in = settings.filter.name == "auto", method
    origin, count = (
        search_origin(family, height, settings),
        _QUICK_POINTS if point_checks.is_quick(settings) else _POINTS,
    )
    # The guided filter shares the approximation's faults, so a search on it is only for filter=auto to decide.
    may_search = height.laplace and not settings.search.using and (chooses or not method.kind.follows_guide)
    points = await points_around(runner, height, found.best, max(count, POINTS), height.laplace)
    bench = bench_at(runner, TRIALS, height, points[:count], origin)
    choices: list[Choice] = []
    objection, start, climbed = None, found.best.x, 0.0
    if chooses:
        method, choice = await point_checks.choose_filter(bench, stand_in, settings)
        choices.append(choice)
    if height.laplace and (chooses or may_search):
        trial = choice.best if chooses else await bench.trial(method, runs_of(method))
        prober = choice.witness.method if chooses and choice.witness else trial.method
        # A witness may be precise only where the model is nearly linear.
        prober = Method.of("robust", method.order, None) if not prober.kind.is_local else prober
        start, hidden = await point_checks.probe(runner, height, points, prober, origin)
        objection = await laplace_objection(bench, trial) or hidden
        if chooses and choice.rejects(stand_in.name):
            objection = objection or f"the guided filter, which follows it, is lower than {trial.name}"
        if may_search and chooses and hidden and method.kind.follows_guide:
            method = Method.of(prober.name, method.order, prober.particles * method.shards, shards=method.shards)
    for _ in range(_MOST_SEARCHES if objection and may_search else 0):
        former, origin = method, [origin, asdict(method)]
        climb = await search_on_filter(runner, height, method, start, settings.scale.search.polishing, origin)
        if not climb.surface:
            break
        found, start = found._replace(climb=climb, reason=found.reason or objection), climb.optimum.x
        objection, climbed = None, climbed + climb.optimum.evaluations * bench.work(method.order)(method)
        points = await points_around(runner, height, climb.optimum, max(count, POINTS), False)
        if not chooses:
            break
        bench = bench_at(runner, TRIALS, height, points[:count], origin)
        method, choice = await point_checks.choose_filter(bench, stand_in, settings)
        choices.append(choice)
        if not choice.rejects(former.name):
            break
    bench = bench_at(runner, AUDIT, height, points[:POINTS], origin)
    work = climbed + point_checks.search_work(bench, height, found.optima)
    audit = await point_checks.audit_at(bench, method, work, settings, chooses)
    if height.laplace and not (found.climb or objection):
        objection = await laplace_objection(bench, point_checks.best_trial(audit))
        if not (objection or chooses or may_search):
            prober = Method.of("robust", method.order, 128)
            objection = (await point_checks.probe(runner, height, points, prober, origin))[1]
    return found._replace(checks=Checks(method, choices, audit, objection))
