"""The stages that settle how a second-order chain will run: its filter, its particles, and whether it has a screen.

They begin at draws from the approximate posterior. That shares the guide's faults, so if anything is amiss there,
short exact chains run, and all is judged again where they settle. None of their draws is kept.
"""

from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.filters.choice import Choice, choose, runs_of
from raydsge.filters.kinds import Method
from raydsge.filters.trials import Trial
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.samplers.target import LOG_LIKELIHOOD
from raydsge.settings.cell import Settings
from raydsge.settings.scale import ChainLength
from raydsge.stages.contract import Runner
from raydsge.stages.metropolis import Sample, run_chains
from raydsge.stages.particle_count import choose_particles
from raydsge.stages.thinning import evenly
from raydsge.stages.trials import Bench

_STAGE = "filter trials"
_POINTS, _QUICK_POINTS, _FEW_DRAWS = 16, 4, 1000  # A scale with few approximate draws gets a quick choice.
_SCREEN_ERROR = 1.0  # the standard deviation, over the draws, of the screen's error; beyond it the screen is dropped
_HIDDEN = 4.0  # log points by which the approximation must underrate a probe
_MOST_SETTLINGS = 3


class Setup(NamedTuple):
    method: Method
    sample: Sample  # where it was judged
    choices: list[Choice]  # of filter=auto: at the approximate posterior, and after each settling
    trial: Trial  # of the method
    screen_error: float
    has_settled: bool = False

    @property
    def screen_agrees(self) -> bool:
        return self.screen_error <= _SCREEN_ERROR


async def set_up(runner: Runner, problem: Problem, method: Method, near: Sample, settings: Settings) -> Setup:
    """`near` is from the approximate posterior."""
    setup = await _judge(runner, problem, method, near, settings, [])
    follows_guide = not setup.choices or setup.method.name == method.name
    if follows_guide and setup.screen_agrees and not await _hides_mass(runner, problem, setup):
        return setup
    burn_in = settings.scale.particle.burn_in
    length = ChainLength(draws=max(burn_in // 2, 4), burn_in=burn_in)
    for _ in range(_MOST_SETTLINGS):
        former, target = setup.method, problem.target(setup.method)
        inputs = {"problem": problem.key, "method": asdict(former), "start": setup.sample.key}
        start = setup.sample.start(target)
        sample = await run_chains(runner, "settling chains", inputs, target, start, length, settings, former.shards)
        setup = await _judge(runner, problem, method, sample, settings, setup.choices)
        # Chains that ran on a filter which is too low where they ended have not yet reached the posterior.
        if not (setup.choices and setup.choices[-1].rejects(former.name)):
            break
    return setup._replace(has_settled=True)


async def _judge(
    runner: Runner, problem: Problem, method: Method, sample: Sample, settings: Settings, choices: list[Choice]
) -> Setup:
    quick, asked = settings.scale.approximate.draws < _FEW_DRAWS, settings.filter
    points = evenly(sample.pooled, _QUICK_POINTS if quick else _POINTS)
    bench = _bench(runner, problem, points, sample.key)
    work, given = bench.work(method.order), asked.particles if isinstance(asked.particles, int) else None
    if asked.name == "auto":
        choice = await choose(
            lambda tried: bench.trial(tried, runs_of(tried), 1),
            work,
            method.order,
            given,
            quick,
        )
        trial, choices = choice.best, [*choices, choice]
        count = given or max(trial.method.particles, method.shards)
        method = Method.of(trial.method.name, method.order, count, asked.resample_below, method.shards)
    else:
        method = method if given else await choose_particles(runner, problem, method, sample)
        trial = await bench.trial(method, runs_of(method))
    errors = trial.levels - (await bench.laplace(method.order)).clip(-1e12)
    spread = max(errors.var(ddof=1) - trial.variance / trial.logs.shape[1], 0.0) ** 0.5
    setup = Setup(method, sample, choices, trial, float(spread))
    is_screened = setup.screen_agrees and settings.sampler.screen is not None
    if choices and not given and is_screened and method.kind.follows_guide:
        # The screen spares over half of the filter's runs, and more particles thin the tail of its high estimates.
        return setup._replace(method=replace(method, particles=2 * method.particles))
    return setup


async def _hides_mass(runner: Runner, problem: Problem, setup: Setup) -> bool:
    """Whether a point far from the draws is as likely as they are, and the approximation says otherwise.

    The probes are the file's starting values, the draws at three times their distance, and draws from the prior.
    """
    if not setup.choices or not (trial := setup.choices[-1].witness):
        return False
    target, draws = problem.target(setup.method), evenly(setup.sample.pooled, len(trial.logs))
    centre, count = draws.mean(axis=0), len(draws) // 2
    levels = stream(problem.seed, "probes").uniform(0.1, 0.9, (count - 1, target.size))
    others = target.coordinates(np.vstack([problem.prior.start, problem.prior.quantiles(levels)]))
    probes = np.vstack([centre + 3 * (draws[::2] - centre), others[np.isfinite(others).all(axis=1)]])
    bench = _bench(runner, problem, probes, ["probes", setup.sample.key])
    found = (await bench.trial(trial.method, 2)).levels
    errors = found - (await bench.laplace(setup.method.order)).clip(-1e12)

    def log_priors(rows: Floats) -> Floats:
        return np.array([target.evaluate(z, stream(0), lambda x, rng: (0.0, Verdict.OK)).log_density for z in rows])

    usual = np.median(trial.levels - evenly(setup.sample.point.reshape(-1, 3), len(draws))[:, LOG_LIKELIHOOD])
    matters = found + log_priors(probes) > np.min(trial.levels + log_priors(draws)) - 2
    return bool((matters & (errors > usual + _HIDDEN)).any())


def _bench(runner: Runner, problem: Problem, position: Floats, origin: object) -> Bench:
    return Bench(runner, _STAGE, problem.model, problem.data, problem.completed(position), origin, problem.seed)
