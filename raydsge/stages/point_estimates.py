"""The stages that find point estimates, for one problem or for many at once: at order 1, then from there at order 2."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.bounds import Bounds
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.preflight import time_likelihood
from raydsge.problems.problem import Problem
from raydsge.samplers.annealing import Box, Effort, Height, Optimum, maximise
from raydsge.settings.shared import WithSearch
from raydsge.stages.audit import Audit, Kalman, Site, compare_around, trial_count, twin_count
from raydsge.stages.contract import Recheck, Record, Runner, Stage, Stored
from raydsge.stages.jobs import ReplayJob
from raydsge.stages.rechecks import at_peak
from raydsge.stages.thinning import evenly


@dataclass(frozen=True)
class Criterion:
    """The log-likelihood, plus the log prior if there is one. It gives the same value at the same point."""

    problem: Problem
    method: Method
    laplace: bool = False  # or, with a particle filter, its random numbers are held fixed
    error_floor: float = 0.0  # of an estimated measurement error, as a share of its series' standard deviation

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.problem.model, self.problem.data, self.method)

    @cached_property
    def box(self) -> Box:
        problem, prior = self.problem, self.problem.prior
        floors = np.full(len(problem.values), -np.inf)
        if self.method.kind.needs_errors:
            spreads = [
                np.std(series[series == series]) if np.isfinite(series).any() else 1 for series in problem.data.values.T
            ]
            floors[problem.model.parameters.error_block :][: len(spreads)] = self.error_floor * np.array(spreads)
        middle = np.where(np.isfinite(prior.upper), (np.maximum(prior.lower, 0) + prior.upper) / 2, np.inf)
        lower = np.maximum(prior.lower, np.minimum(floors[prior.positions], middle))
        return Box(lower, prior.upper, np.where(prior.start != 0, np.abs(prior.start), 1.0))

    def __call__(self, x: Floats) -> float:
        problem = self.problem
        if not (prior := problem.prior.log_density(x)) > -math.inf:
            return -math.inf
        if self.laplace:
            found = self.likelihood.laplace(problem.complete(x), smooth=True, strict=True)
        else:
            found = self.likelihood(
                problem.complete(x), stream(problem.seed, "fixed") if self.method.kind.is_noisy else _UNUSED
            )
        return prior + found.log_likelihood

    def held_at_floor(self, x: Floats) -> np.ndarray:
        """Which parameters are measurement errors that would fall further but for their floor."""
        floors = self.box.lower
        has_floor, is_near = floors > self.problem.prior.lower, x < _NEAR_FLOOR * floors
        return has_floor & is_near

    @property
    def is_smooth(self) -> bool:
        return self.laplace or not self.method.kind.is_noisy

    @property
    def is_likelihood(self) -> bool:
        return isinstance(self.problem.prior, Bounds)


_UNUSED = np.random.default_rng(0)
_NEAR_FLOOR = 1.2  # An estimate within this factor of its floor counts as held there.


def uses_laplace(method: Method, settings: WithSearch) -> bool:
    using = settings.search.using
    return method.kind.is_noisy and (using == "laplace" if using else method.kind.is_guided or method.kind.is_local)


def criterion(problem: Problem, method: Method, settings: WithSearch) -> Criterion:
    if uses_laplace(method, settings):
        return Criterion(problem, Method.laplace(method.order), True, settings.search.error_floor)
    return Criterion(problem, method, False, settings.search.error_floor)


def search_seconds(problem: Problem, method: Method, settings: WithSearch) -> dict[str, float]:
    """Tries the model at its starting values, and estimates the processor time of one point estimate."""
    sizes, count = settings.scale.search, len(problem.prior.names)
    seconds = {
        "linear search": sizes.starts
        * count
        * (sizes.annealing + 2 * sizes.polishing)
        * time_likelihood(problem, Method())
    }
    if not method.kind.is_linear:
        height = criterion(problem, method, settings)
        floored = problem.values.copy()
        floored[problem.prior.positions] = np.maximum(problem.prior.start, height.box.lower)
        each = time_likelihood(replace(problem, values=floored), height.method) * (3 if height.laplace else 1)
        seconds["second-order search"] = count * (sizes.annealing / 20 + sizes.polishing) * each
    return seconds


async def find_optima(
    runner: Runner,
    problems: Sequence[Problem],
    method: Method,
    settings: WithSearch,
    family: object,
    audit: Audit | None = None,
) -> tuple[list[list[Optimum]], list[list[Optimum]]]:
    """For each problem, each start's optimum, best first: at order 1, and with the method.

    `family` identifies the problems without their number, so that a longer list reuses the work on a shorter one.
    """
    sizes, seed, audit = settings.scale.search, settings.seed, audit or Audit()
    audit.start_linear(Kalman.of(problems[0]), problems[0].values)

    async def run(name: str, inputs: Record, searches: list[list[tuple]], shards: int = 1) -> list[list[Optimum]]:
        jobs = [
            ReplayJob(height, partial(_search, height.box, start, effort, root, (seed, name, i, k)))
            for i, starts in enumerate(searches)
            for k, (height, start, effort, root) in enumerate(starts)
        ]
        inputs = {**inputs, "family": family, "sizes": sizes.model_dump(), "seed": seed}
        results = iter(await runner.run(Stage(name, inputs, jobs, shards, recheck=_recheck)))
        return [
            sorted((Optimum(**next(results).state) for _ in starts), key=lambda o: -o.height) for starts in searches
        ]

    # Later starts are hotter, so they wander further from the file's values before they settle.
    efforts = [Effort(sizes.annealing, sizes.polishing, 3.0**k) for k in np.arange(sizes.starts) % 4]
    heights = [Criterion(problem, Method()) for problem in problems]
    linear = await run("linear search", {}, [[(h, h.problem.prior.start, e, None) for e in efforts] for h in heights])
    await audit.visit(runner, "the optimum and points near it", partial(_audit, heights, linear))
    if method.kind.is_linear:
        return linear, linear
    heights = [criterion(problem, method, settings) for problem in problems]
    effort = Effort(max(sizes.annealing // 20, 2), sizes.polishing // 3, 0.5, heights[0].is_smooth)
    searches = [
        [(h, raised(o.x, h), effort, o.root) for o in _distinct(found)]
        for h, found in zip(heights, linear, strict=True)
    ]
    inputs = {
        "method": asdict(heights[0].method),
        "floor": heights[0].error_floor,
        "laplace": heights[0].laplace,
    }
    return linear, await run("second-order search", inputs, searches, heights[0].method.shards)


def _audit(heights: list[Criterion], linear: list[list[Optimum]]) -> list[float]:
    """The best optimum and the points around it, for as many of the problems as their searches pay for."""
    gaps, first = [], heights[0].problem
    evaluations = sum(optimum.evaluations for optima in linear for optimum in optima)
    chosen = evenly(np.arange(len(heights)), 1 + twin_count(first.model, first.data, evaluations) // 2)
    for height, best in ((heights[i], linear[i][0]) for i in chosen):
        problem, box = height.problem, height.box
        site = Site("the optimum", problem.complete(best.x), best.height - problem.prior.log_density(best.x))
        normals = stream(problem.seed, "audit").standard_normal((trial_count(evaluations // len(chosen)), len(best.x)))
        gaps += compare_around(problem, [site], box.parameters(box.coordinates(best.x) + normals @ best.root.T))
    return gaps


def _recheck(job: ReplayJob, stored: Stored) -> Recheck:
    found = Optimum(**stored.state)
    return partial(recheck_optimum, job.height, found.x, found.height, found.converged and stored.is_earlier)


def recheck_optimum(height: Any, x: Floats, stored: float, is_peak: bool) -> str | None:
    steps = np.vstack([length * np.eye(len(x)) for length in (0.1, -0.1, 0.01, -0.01)])
    neighbours = height.box.parameters(height.box.coordinates(x) + steps)
    return at_peak(height, x, stored, neighbours if is_peak and height.is_smooth else ())


def _distinct(optima: list[Optimum]) -> list[Optimum]:
    """The best, and the next one if it is another peak of nearly the same height."""
    return [optima[0], *[other for other in optima if 0.1 < optima[0].height - other.height < 2][:1]]


def raised(x: Floats, height: Criterion) -> Floats:
    """As a start. An error below its floor begins well above it, where the filter works."""
    box = height.box
    return np.where(box.lower > height.problem.prior.lower, np.minimum(np.maximum(x, 3 * box.lower), box.upper), x)


def _search(box: Box, start: Floats, effort: Effort, root: Floats | None, address: tuple, height: Height) -> Record:
    return maximise(height, box, start, effort, stream(*address), root)._asdict()
