"""The stages that lead from an estimation problem to draws from its posterior."""

from dataclasses import asdict, dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.filters.likelihood import Method
from raydsge.numerics.jit import Floats, Integers
from raydsge.samplers.mode import Mode, find_mode
from raydsge.samplers.student import Student, fit_student, regular_covariance
from raydsge.samplers.target import Target
from raydsge.studies.jobs import ChainJob, ComputeJob
from raydsge.studies.problem import Problem
from raydsge.studies.settings import ChainLength, Settings
from raydsge.studies.stages import Record, Result, Runner, Stage

_PRIOR_STARTS = 3


class Start(NamedTuple):
    """Where chains begin. `key` names the stage that found it, since its numbers vary with rounding."""

    centre: Floats
    covariance: Floats
    spread: float
    key: object


@dataclass
class Sample:
    """Kept draws. Arrays are indexed by chain, then by draw."""

    position: Floats  # in the sampler's coordinates
    point: Floats  # the log prior, Jacobian and likelihood
    accepted: np.ndarray
    verdicts: Integers  # how many proposals got each, the burn-in's included
    key: list = field(default_factory=list)  # identifies the draws, as an input of later stages


@dataclass
class Posterior:
    sample: Sample
    mode: Mode  # of the linear model
    ratios: tuple[Floats, Floats]  # the two arguments of the bridge sampler


async def sample_posterior(runner: Runner, problem: Problem, method: Method, settings: Settings) -> Posterior:
    sampler, linear = settings.sampler, Method()
    assert sampler.draws is not None and sampler.burn_in is not None
    length = ChainLength(draws=sampler.draws, burn_in=sampler.burn_in)
    search = ComputeJob(problem.target(linear), partial(_search, problem.prior.start), (problem.seed, "mode", 0))
    stage = Stage("mode", {"problem": problem.key}, [search])
    mode = Mode(**(await runner.run(stage))[0].state)
    chains, start = (
        partial(_chains, runner, problem, sampler.chains),
        Start(mode.centre, mode.covariance, 2.0, stage.key),
    )
    if method.is_random:
        pilot = await chains("linear chains", linear, settings.scale.linear, start)
        draws = pilot.position.reshape(-1, len(mode.centre))
        start = Start(draws.mean(axis=0), regular_covariance(draws, search.target.prior_spread), 1.0, pilot.key)
        sample = await chains("particle chains", method, length, start)
    else:
        sample = await chains("linear chains", linear, length, start)
    return Posterior(sample, mode, await _bridge_ratios(runner, problem, method, sample))


def fresh_draws(draws: int) -> int:
    """How many evaluations the evidence adds to each chain of this length."""
    return min(max(draws // 10, 50), 4000)


def _search(start: Floats, target: Target, rng: np.random.Generator) -> Record:
    """The mode, from the file's starting values and from the best few of some draws from the prior."""
    candidates = target.coordinates(target.prior.quantiles(rng.uniform(0.05, 0.95, (100, target.size))))
    heights = np.array([target.evaluate(z, rng).log_density for z in candidates])
    # A start on a bound has no coordinates, so it moves just inside.
    inside = target.prior.quantiles(np.outer([0.001, 0.999], np.ones(target.size)))
    given = np.where(start <= target.prior.lower, inside[0], np.where(start >= target.prior.upper, inside[1], start))
    starts = np.vstack([target.coordinates(given), candidates[np.argsort(-heights)[:_PRIOR_STARTS]]])
    return find_mode(target, starts, rng)._asdict()


async def _chains(
    runner: Runner,
    problem: Problem,
    count: int,
    name: str,
    method: Method,
    length: ChainLength,
    start: Start,
) -> Sample:
    target = problem.target(method)
    jobs = [
        ChainJob(
            target,
            start.centre,
            start.covariance,
            start.spread,
            length.burn_in,
            length.draws,
            (problem.seed, name, chain),
        )
        for chain in range(count)
    ]
    inputs = {"problem": problem.key, "method": asdict(method), "burn_in": length.burn_in}
    stage = Stage(name, {**inputs, "start": start.key}, jobs)
    results = await runner.run(stage)

    def stacked(column: str) -> np.ndarray:
        return np.stack([result.rows(column)[: length.draws] for result in results])

    verdicts = np.bincount(stacked("verdict").ravel(), minlength=len(Verdict))
    for result in results:
        verdicts[: len(result.state["burn_in_verdicts"])] += result.state["burn_in_verdicts"]
    return Sample(
        stacked("position"), stacked("point"), stacked("accepted"), verdicts, [stage.key, count, length.draws]
    )


async def _bridge_ratios(runner: Runner, problem: Problem, method: Method, sample: Sample) -> tuple[Floats, Floats]:
    """The first half of each chain fits a Student t, and the second half is compared with it."""
    target, (chains, draws, size) = problem.target(method), sample.position.shape
    student = fit_student(sample.position[:, : draws // 2].reshape(-1, size), target.prior_spread)
    function = partial(_fresh_ratios, student, fresh_draws(draws))
    jobs = [ComputeJob(target, function, (problem.seed, "evidence", chain)) for chain in range(chains)]
    results: list[Result] = await runner.run(Stage("evidence", {"draws": sample.key}, jobs))
    fitted = student.log_density(sample.position[:, draws // 2 :].reshape(-1, size)).reshape(chains, -1)
    return sample.point[:, draws // 2 :].sum(axis=2) - fitted, np.concatenate([r.state["ratios"] for r in results])


def _fresh_ratios(student: Student, count: int, target: Target, rng: np.random.Generator) -> Record:
    draws = student.draw(count, rng)
    return {"ratios": np.array([target.evaluate(z, rng).log_density for z in draws]) - student.log_density(draws)}
