"""`experiment=estimate`: the posterior of any model on any data."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from raydsge.errors import SolutionError, UserError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.outcomes.posterior import describe
from raydsge.problems.model import shown_variables
from raydsge.problems.preflight import review
from raydsge.problems.problem import Problem, pose
from raydsge.settings.sections import ChainLength, Settings
from raydsge.stages.audit import Audit, Audited, Kalman
from raydsge.stages.contract import Outcome, Runner
from raydsge.stages.metropolis import fresh_draws
from raydsge.stages.posterior import Posterior, sample_posterior

# The check times a particle filter of at most this size, and scales up.
_TRIAL_PARTICLES = 512
_LEAST_POPULATION = 20


class Estimate:
    def __init__(self, settings: Settings) -> None:
        if settings.sampler.name in ("ml", "mode"):
            raise UserError(
                f"sampler={settings.sampler.name} gives no posterior, which this needs. Use metropolis or smc."
            )
        self.method, particles = choose_method(settings)
        self.problem, self.data = pose(settings)
        self.remarks: list[str] = []
        self.audit = Audit()
        self.hashes = {"model": self.problem.model.digest, "data": self.data.digest}
        self.shown = shown_variables(self.problem.model, settings.report, self.problem.model.observables)
        method, sampler, scale = self.method, settings.sampler, settings.scale
        length = scale.particle if not method.kind.is_linear else scale.linear
        if sampler.name == "smc":
            length = ChainLength(draws=scale.smc_draws, burn_in=0)
            if (sampler.draws or length.draws) < _LEAST_POPULATION:
                raise UserError(f"sampler=smc needs sampler.draws, its particles, of {_LEAST_POPULATION} or more.")
        self.length = settings.chain_length(length)
        threshold = method.resample_below if method.kind.particles else None
        self.settings = settings.changed(
            model={"order": method.order},
            filter={"name": method.name, "particles": particles, "resample_below": threshold, "shards": method.shards},
            sampler=self.length.model_dump(),
        )

    def check(self) -> dict[str, float]:
        method, sampler, scale = self.method, self.settings.sampler, self.settings.scale
        size, auto = len(self.problem.prior.names), self.settings.filter.particles == "auto"
        self.audit.start_linear(Kalman.of(self.problem), self.problem.values)
        cost = time_likelihood(self.problem, method)
        linear = time_likelihood(self.problem, Method()) if not method.kind.is_linear else cost
        seconds, self.remarks = {"report": 5.0}, review(self.problem, method.order)

        def chains(length: ChainLength) -> int:
            return sampler.chains * (length.burn_in + length.draws)

        if sampler.name == "smc":
            seconds["tempering"] = 300 * chains(self.length) * cost
        else:
            seconds["particle chains" if not method.kind.is_linear else "linear chains"] = chains(self.length) * cost
            seconds["evidence"] = sampler.chains * fresh_draws(self.length.draws) * cost
        if sampler.name == "metropolis" or auto:
            seconds["mode"] = 2.0 + 40 * size**2 * linear
            seconds.setdefault("linear chains", chains(scale.linear) * linear)
        if auto or (not method.kind.is_linear and sampler.name == "metropolis" and sampler.accelerate):
            screen = time_likelihood(self.problem, Method("guided", method.order, 1))
            seconds["approximate mode"] = scale.starts * 100 * size * screen
            seconds["approximate chains"] = chains(scale.approximate) * screen
        return seconds

    async def run(self, runner: Runner) -> Outcome:
        return await self.describe(runner, await self.sample(runner))

    async def sample(self, runner: Runner) -> Posterior:
        problem, audit = self.problem, self.audit
        audit.start_linear(Kalman.of(problem), problem.values)
        audited = Audited(runner, audit, problem)
        posterior = await sample_posterior(audited, problem, self.method, self.length, self.settings)
        if self.settings.sampler.name == "smc" and self.method.kind.is_linear:
            sample = posterior.sample
            await audit.draws(runner, problem, sample.pooled, sample.point[..., 2].ravel(), int(sample.verdicts.sum()))
        return posterior

    async def describe(self, runner: Runner, posterior: Posterior) -> Outcome:
        periods = self.settings.report.periods
        outcome = await runner.call("report", partial(describe, self.problem, posterior, self.shown, periods))
        outcome.notes[:0] = self.data.notes + self.remarks
        return self.audit.add_to(outcome)


def time_likelihood(problem: Problem, method: Method) -> float:
    """Evaluate at the starting values, which also compiles the kernels. Returns a draw's seconds."""
    trial, rng = replace(method, particles=min(method.particles, _TRIAL_PARTICLES), shards=1), np.random.default_rng(0)
    likelihood = Likelihood(problem.model, problem.data, trial)
    likelihood.check_noise(problem.values)
    if method.kind.is_linear:
        likelihood.check_dependence(problem.values)
    verdict = likelihood(problem.values, rng).verdict
    if verdict.rejects:
        raise SolutionError(
            f"{likelihood.solver.failure(verdict)}\nThis is at model.params and the starting values of "
            "estimated_params, which default to the prior means."
        )
    started = time.perf_counter()
    likelihood(problem.values, rng)
    return (time.perf_counter() - started + 5e-5) * max(method.particles / _TRIAL_PARTICLES, 1.0)


def choose_method(settings: Settings) -> tuple[Method, int | str | None]:
    """The method, and the setting of its particles. With "auto", a pilot run replaces the method's count."""
    name, order, shards = settings.filter.name, settings.model.order, settings.filter.shards
    if name == "auto":
        # In a sweep over the order, the settings of the particle filter do not concern the linear cells.
        name, shards = ("guided", shards) if order == 2 else ("kalman", 1 if order else shards)
    if name == "kalman" and order == 2:
        raise UserError("filter=kalman needs model.order=1. For order 2, leave out the filter or choose another.")
    particles = settings.filter.particles or (settings.scale.bootstrap_particles if name == "bootstrap" else "auto")
    count = particles if isinstance(particles, int) else max(_TRIAL_PARTICLES // 4, shards)
    method = Method.of(name, order, count, settings.filter.resample_below, shards)
    return method, particles if method.kind.particles else None
