"""The stages that settle how a second-order chain will run: its filter, its particles, and whether it has a screen.

They begin at draws from the approximate posterior. That shares the guide's faults, so if anything is amiss there,
short exact chains run, and all is judged again where they settle. None of their draws is kept.
"""

from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

from raydsge.filters.choice import Choice, runs_of
from raydsge.filters.kinds import Method
from raydsge.problems.problem import Problem
from raydsge.samplers.target import Moves
from raydsge.settings.cell import Settings
from raydsge.settings.scale import ChainLength
from raydsge.stages.contract import Runner
from raydsge.stages.metropolis import Sample, run_chains
from raydsge.stages.particle_count import choose_particles
from raydsge.stages.probes import probe_posterior, usual_witness
from raydsge.stages.thinning import evenly
from raydsge.stages.trials import LAPLACE_ERROR, TRIALS, Bench, given_particles, is_quick

_POINTS, _QUICK_POINTS = 16, 4
_MOST_SETTLINGS = 3
_CORRELATED = 0.7  # the share of a noisy chain's proposals that keep the filter's random numbers
_UNSCREENED = 0.1  # the share of a screened chain's steps that skip the screen


class Setup(NamedTuple):
    method: Method
    sample: Sample  # where it was judged
    choices: list[Choice]  # of filter=auto: at the approximate posterior, and after each settling
    screen_error: float  # its standard deviation over the draws
    has_settled: bool = False
    has_doubled: bool = False  # the particles that were chosen

    @property
    def screen_agrees(self) -> bool:
        return self.screen_error <= LAPLACE_ERROR

    @property
    def moves(self) -> Moves:
        return Moves(_UNSCREENED * self.screen_agrees, _CORRELATED)


async def set_up(runner: Runner, problem: Problem, method: Method, near: Sample, settings: Settings) -> Setup:
    """`near` is from the approximate posterior."""
    setup = await _judge(runner, problem, method, near, settings, [])
    follows_guide = not setup.choices or setup.method.name == method.name
    if follows_guide and setup.screen_agrees and not await _hides_mass(runner, problem, setup, settings):
        return setup
    burn_in = settings.scale.particle.burn_in
    length, moves = ChainLength(draws=max(burn_in // 2, 4), burn_in=burn_in), Moves(correlated=_CORRELATED)
    for _ in range(_MOST_SETTLINGS):
        former, target = setup.method, problem.target(setup.method, moves=moves)
        inputs = {"problem": problem.key, "method": asdict(former), "start": setup.sample.key, **moves.shares}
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
    bench = Bench.at(runner, TRIALS, problem, sample.key, evenly(sample.pooled, _count(settings)))
    given = given_particles(settings)
    if settings.filter.name == "auto":
        choice = await bench.choose(method.order, given, is_quick(settings))
        trial, choices = choice.best, [*choices, choice]
        count = given or max(trial.method.particles, method.shards)
        method = Method.of(trial.method.name, method.order, count, settings.filter.resample_below, method.shards)
    else:
        method = method if given else await choose_particles(runner, problem, method, sample)
        trial = await bench.trial(method, runs_of(method))
    setup = Setup(method, sample, choices, await bench.laplace_error(trial))
    is_screened = setup.screen_agrees and settings.sampler.screen is not None
    if choices and not given and is_screened and method.kind.follows_guide:
        # A step costs a guide in any case, and more particles thin the tail of the filter's high estimates.
        return setup._replace(method=replace(method, particles=2 * method.particles), has_doubled=True)
    return setup


async def _hides_mass(runner: Runner, problem: Problem, setup: Setup, settings: Settings) -> bool:
    trial = setup.choices[-1].witness if setup.choices else None
    bench_at = partial(Bench.at, runner, TRIALS, problem, ["probes", setup.sample.key])
    witness = trial.method if trial else usual_witness(setup.method.order)
    probed = await probe_posterior(bench_at, problem, evenly(setup.sample.pooled, _count(settings)), witness)
    return probed.objection is not None


def _count(settings: Settings) -> int:
    return _QUICK_POINTS if is_quick(settings) else _POINTS
