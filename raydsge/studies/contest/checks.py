"""The choice of the contest's particle filter and its audit, at and around a few of its second-order estimates."""

from collections.abc import Sequence

import numpy as np

from raydsge.filters.choice import Choice
from raydsge.filters.kinds import Method
from raydsge.problems.problem import Problem
from raydsge.samplers.annealing import Optimum
from raydsge.settings.shared import WithSearch
from raydsge.stages import point_checks
from raydsge.stages.contract import Runner
from raydsge.stages.optimum import search_origin
from raydsge.stages.point_checks import Benches, Checks, bench_at, laplace_objection, points_around
from raydsge.stages.point_estimates import criterion
from raydsge.stages.sizes import forecasting_method
from raydsge.stages.thinning import evenly
from raydsge.stages.trials import AUDIT, TRIALS, is_quick

_SAMPLES, _POINTS = 3, 3  # and so many points in each


async def check_filter(
    runner: Runner,
    problems: Sequence[Problem],
    optima: Sequence[Optimum],
    method: Method,
    settings: WithSearch,
    family: object,
    origins: int,
) -> Checks | None:
    """Its method is that of the forecasts' last states. None, if no search found a likelihood."""
    sound = np.flatnonzero([np.isfinite(optimum.height) for optimum in optima])
    if not len(sound):
        return None
    chosen, sites = evenly(sound, 1 if is_quick(settings) else _SAMPLES), []
    for number in chosen.tolist():
        height = criterion(problems[number], method, settings)
        points = await points_around(runner, height, optima[number], _POINTS, height.laplace)
        sites.append((height, points, [search_origin(family, height, settings), number]))
    trials, bench = (Benches([bench_at(runner, name, *site) for site in sites]) for name in (TRIALS, AUDIT))
    choices: list[Choice] = []
    if settings.filter.name == "auto":
        method, choice = await point_checks.choose_filter(trials, method, settings)
        choices.append(choice)
    method = forecasting_method(method, settings)
    work = point_checks.search_work(bench, height, optima) + origins * bench.work(method.order)(method)
    audit, objection = await point_checks.audit_at(bench, method, work, settings, bool(choices)), None
    if height.laplace:
        objection = await laplace_objection(bench, point_checks.best_trial(audit), len(sites))
        objection = objection or point_checks.guide_objection(choices[-1] if choices else None)
        objection = objection or (await point_checks.probe_optimum(runner, *sites[0]))[1]
    return Checks(method, choices, audit, objection, None if height.laplace else height.method)
