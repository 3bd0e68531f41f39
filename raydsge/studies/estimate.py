"""`experiment=estimate`: the posterior of any model on any data."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from raydsge.errors import SolutionError, UserError
from raydsge.filters.likelihood import Likelihood, Method
from raydsge.studies.describe import describe
from raydsge.studies.inputs import shown_variables
from raydsge.studies.posterior import fresh_draws, sample_posterior
from raydsge.studies.problem import pose
from raydsge.studies.settings import Settings
from raydsge.studies.stages import Outcome, Runner

# The check times a particle filter of at most this size, and scales up.
_TRIAL_PARTICLES = 512


class Estimate:
    def __init__(self, settings: Settings) -> None:
        self.method = method = _method(settings)
        self.problem, self.hashes = pose(settings)
        self.shown = shown_variables(self.problem.model, settings.report, self.problem.model.observables)
        length = settings.scale.particle if method.is_random else settings.scale.linear
        self.draws = settings.sampler.draws or length.draws
        self.burn_in = length.burn_in if settings.sampler.burn_in is None else settings.sampler.burn_in
        particles = {"particles": method.particles, "resample_below": method.resample_below}
        self.settings = settings.changed(
            model={"order": method.order},
            filter={"name": method.name, **(particles if method.is_random else dict.fromkeys(particles))},
            sampler={"draws": self.draws, "burn_in": self.burn_in},
        )

    def check(self) -> dict[str, float]:
        method, chains, pilot = self.method, self.settings.sampler.chains, self.settings.scale.linear
        trial = replace(method, particles=min(method.particles, _TRIAL_PARTICLES))
        cost = self._try(trial) * max(method.particles / _TRIAL_PARTICLES, 1.0)
        linear = self._try(Method()) if method.is_random else cost
        seconds = {"mode": 2.0 + 60 * len(self.problem.prior.names) ** 2 * linear}
        if method.is_random:
            seconds["linear chains"] = chains * (pilot.burn_in + pilot.draws) * linear
        seconds["particle chains" if method.is_random else "linear chains"] = (
            chains * (self.burn_in + self.draws) * cost
        )
        return {**seconds, "evidence": chains * fresh_draws(self.draws) * cost, "report": 5.0}

    def _try(self, method: Method) -> float:
        """Evaluate at the starting values, which also compiles the kernels. Returns a draw's seconds."""
        problem, rng = self.problem, np.random.default_rng(0)
        likelihood = Likelihood(problem.model, problem.data, method)
        likelihood.check_noise(problem.values)
        verdict = likelihood(problem.values, rng).verdict
        if verdict.rejects:
            raise SolutionError(
                f"{likelihood.solver.failure(verdict)}\nThis is at model.params and the starting values of "
                "estimated_params, which default to the prior means."
            )
        started = time.perf_counter()
        likelihood(problem.values, rng)
        return time.perf_counter() - started + 5e-5

    async def run(self, runner: Runner) -> Outcome:
        posterior = await sample_posterior(runner, self.problem, self.method, self.settings)
        periods = self.settings.report.periods
        return await runner.call("report", partial(describe, self.problem, self.method, posterior, self.shown, periods))


def _method(settings: Settings) -> Method:
    name, order, particles = settings.filter.name, settings.model.order, settings.filter.particles
    if name == "auto":
        name = "bootstrap" if order == 2 else "kalman"
    if name == "kalman" and order == 2:
        raise UserError("filter=kalman needs model.order=1. For order 2, leave out the filter or choose another.")
    return Method.of(name, order, particles or settings.scale.bootstrap_particles, settings.filter.resample_below)
