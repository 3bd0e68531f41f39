"""Which stages lead from an estimation problem to draws from its posterior."""

from dataclasses import asdict, dataclass

import pandas as pd

from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.problems.problem import Problem
from raydsge.samplers.evidence import Evidence
from raydsge.samplers.metropolis import Start
from raydsge.samplers.mode import Mode
from raydsge.settings.cell import Settings
from raydsge.settings.scale import ChainLength
from raydsge.stages.chain_starts import CLIMBS, Climbs, approximate_mode, linear_mode
from raydsge.stages.contract import Record, Runner
from raydsge.stages.metropolis import Sample, bridge_ratios, run_chains
from raydsge.stages.particle_count import choose_particles
from raydsge.stages.smc import run_smc


@dataclass
class Posterior:
    method: Method  # with the particles that were chosen
    sample: Sample
    evidence: Evidence | tuple[Floats, Floats]  # or the arguments of the bridge sampler
    climbs: Climbs
    mode: Mode | None = None  # of the linear model
    schedule: pd.DataFrame | None = None  # of the tempering


async def sample_posterior(
    runner: Runner, problem: Problem, method: Method, length: ChainLength, settings: Settings
) -> Posterior:
    """Each sample starts the next: the linear model's, its approximation's, then the particle filter's."""
    sampler, scale, seed = settings.sampler, settings.scale, settings.seed
    tempered, auto = sampler.name == "smc", settings.filter.particles == "auto"
    screened = method.kind.is_noisy and sampler.accelerate and not tempered
    mode, climbs = None, Climbs(further=(sampler.most_climbs or CLIMBS) >= CLIMBS)
    if auto or not tempered:
        mode, key = await linear_mode(runner, problem, settings.sampler.most_climbs)
        start, size = Start(mode.centre, mode.covariance, 2.0), scale.linear if not method.kind.is_linear else length
        climbs = climbs._replace(linear=mode.tops, start=start)
        sample = await run_chains(
            runner, "linear chains", {"start": key}, problem.target(Method()), start, size, settings
        )
    if auto or screened:
        start, origin, tops = await approximate_mode(runner, problem, method.order, sample, scale.starts)
        climbs = climbs._replace(approximate=tops, start=start)
        target = problem.approximation(method.order)
        near = await run_chains(
            runner, "approximate chains", {"start": origin}, target, start, scale.approximate, settings
        )
        method = await choose_particles(runner, problem, method, near) if auto else method
        sample = near if screened else sample

    target = problem.target(method, screened)
    inputs: Record = {"problem": problem.key, "method": asdict(method)}
    if tempered:
        sample, evidence, schedule = await run_smc(
            runner, inputs, target, sampler.chains, length.draws, seed, method.shards
        )
        return Posterior(method, sample, evidence, climbs, schedule=schedule)
    if not method.kind.is_linear:
        start, inputs = sample.start(target, trusted=screened), {**inputs, "start": sample.key}
        sample = await run_chains(runner, "particle chains", inputs, target, start, length, settings, method.shards)
    return Posterior(method, sample, await bridge_ratios(runner, target, sample, seed, method.shards), climbs, mode)
