"""Which stages lead from a second-order search's optimum to a point estimate that a particle filter bears out."""

import math
from dataclasses import asdict, replace
from typing import NamedTuple

from raydsge.filters.choice import Choice, runs_of
from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.samplers.annealing import Optimum
from raydsge.settings.shared import WithSearch
from raydsge.stages import point_checks
from raydsge.stages.contract import Runner
from raydsge.stages.filter_audit import POINTS, FilterAudit
from raydsge.stages.filter_search import Climb, search_on_filter
from raydsge.stages.point_checks import Checks, bench_at, laplace_objection, points_around
from raydsge.stages.point_estimates import Criterion, raised
from raydsge.stages.trials import AUDIT, TRIALS, Bench, given_particles, is_quick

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
    """Choose the filter, search again on it if the Laplace approximation misleads, and audit it.

    If no search finds a point with a likelihood, there are no checks.
    """
    check = _Check(runner, height, method, settings, search_origin(family, height, settings))
    if found.best.height > -math.inf:
        start, objection = await check.judge(found.best)
    elif check.may_search:
        start, objection = check.start_afresh(), "it has no value at any point that its search tried"
    else:
        return found
    if objection and check.may_search and (climb := await check.climb(start)):
        found, objection = found._replace(climb=climb, reason=objection), None
    if found.best.height == -math.inf:
        return found
    audit = await check.audit(found.optima)
    if height.laplace and not (found.climb or objection):
        objection = await check.objection_of(audit)
    searched = None if height.laplace else height.method
    return found._replace(checks=Checks(check.method, check.choices, audit, objection, searched))


class _Check:
    """The filter, and the points at which it is judged, as they move with the estimate."""

    points: Floats  # the estimate, and others around it

    def __init__(self, runner: Runner, height: Criterion, method: Method, settings: WithSearch, origin: object) -> None:
        self.runner, self.height, self.settings, self.origin = runner, height, settings, origin
        self.method = self.stand_in = method
        self.choices: list[Choice] = []
        self.chooses, self.work = settings.filter.name == "auto", 0.0
        self.count = _QUICK_POINTS if is_quick(settings) else _POINTS
        # The guided filter shares the approximation's faults, so a search on it is only for filter=auto to decide.
        is_free = height.laplace and not settings.search.using
        self.may_search = is_free and (self.chooses or not method.kind.follows_guide)

    async def judge(self, optimum: Optimum) -> tuple[Floats, str | None]:
        """The likeliest point seen, and any objection to the approximation."""
        await self._move(optimum, self.height.laplace)
        if not (self.height.laplace and (self.chooses or self.may_search)):
            return optimum.x, None
        bench, choice = self._bench(TRIALS, self.count), self.choices[-1] if self.choices else None
        trial = choice.best if choice else await bench.trial(self.method, runs_of(self.method))
        start, hidden = await point_checks.probe_optimum(self.runner, self.height, self.points, self.origin)
        objection = await laplace_objection(bench, trial) or hidden or point_checks.guide_objection(choice)
        if hidden and self.may_search:
            self._leave_the_guide()
        return start, objection

    def start_afresh(self) -> Floats:
        """From the file's values. The linear optimum can be anywhere in a parameter that only order 2 sees."""
        self._leave_the_guide()
        return raised(self.height.problem.prior.start, self.height)

    async def climb(self, start: Floats) -> Climb | None:
        """A search whose filter proves too low where it ends has not reached the peak, and another follows."""
        last = None
        for _ in range(_MOST_SEARCHES):
            former, polishing = self.method, self.settings.scale.search.polishing
            origin = [self.origin, asdict(former)]
            climb = await search_on_filter(self.runner, self.height, former, start, polishing, origin)
            if not climb.surface:
                break
            self.origin, start = origin, climb.optimum.x
            await self._move(climb.optimum, False)
            self.work += climb.optimum.evaluations * self._bench(TRIALS, 1).work(former.order)(former)
            if not (self.choices and self.choices[-1].rejects(former.name)):
                return climb
            last = climb._replace(optimum=climb.optimum._replace(converged=False))
        return last

    async def audit(self, optima: list[Optimum]) -> FilterAudit:
        bench = self._bench(AUDIT, POINTS)
        work = self.work + point_checks.search_work(bench, self.height, optima)
        return await point_checks.audit_at(bench, self.method, work, self.settings, self.chooses)

    async def objection_of(self, audit: FilterAudit) -> str | None:
        objection = await laplace_objection(self._bench(AUDIT, POINTS), point_checks.best_trial(audit))
        if objection or self.chooses or self.may_search:  # Those have been probed.
            return objection
        return (await point_checks.probe_optimum(self.runner, self.height, self.points, self.origin))[1]

    async def _move(self, optimum: Optimum, by_height: bool) -> None:
        self.points = await points_around(self.runner, self.height, optimum, max(self.count, POINTS), by_height)
        if self.chooses:
            bench = self._bench(TRIALS, self.count)
            self.method, choice = await point_checks.choose_filter(bench, self.stand_in, self.settings)
            self.choices.append(choice)

    def _leave_the_guide(self) -> None:
        """For a search that will go where the guided filter has not been tried."""
        if (method := self.method).kind.follows_guide:
            usual = Method.of("robust", method.order, given_particles(self.settings))
            self.method = replace(usual, particles=max(usual.particles, method.shards), shards=method.shards)

    def _bench(self, name: str, count: int) -> Bench:
        return bench_at(self.runner, name, self.height, self.points[:count], self.origin)
