"""The stage that tries a particle filter at some parameter values."""

from dataclasses import asdict, replace
from functools import partial

import numpy as np

from raydsge.filters.choice import Choice, choose, runs_of
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.filters.trials import Trial
from raydsge.filters.work import Work
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.settings.cell import Settings
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import Rows, draw_jobs

TRIALS, AUDIT = "filter trials", "filter audit"
#: The standard deviation, in log points, beyond which the error of the Laplace approximation misleads.
LAPLACE_ERROR = 1.0
_FEW_DRAWS = 1000  # A scale with fewer approximate draws gets quick checks.
_JOBS = 4


def is_quick(settings: Settings) -> bool:
    return settings.scale.approximate.draws < _FEW_DRAWS


def given_particles(settings: Settings) -> int | None:
    return count if isinstance(count := settings.filter.particles, int) else None


class Bench:
    """Rows of whole parameter vectors, at which filters are compared. The model has a solution at the first.

    `origin` identifies them by stages' keys, since their numbers vary with rounding.
    """

    def __init__(
        self, runner: Runner, name: str, model: Dsge, data: Observations, values: Floats, origin: object, seed: int
    ) -> None:
        self._runner, self._name, self._origin, self._seed = runner, name, origin, seed
        self.model, self.data, self.values = model, data, values

    @staticmethod
    def at(runner: Runner, name: str, problem: Problem, origin: object, position: Floats) -> "Bench":
        """At rows of the sampler's coordinates."""
        return Bench(runner, name, problem.model, problem.data, problem.completed(position), origin, problem.seed)

    def work(self, order: int) -> Work:
        return Work.of(Likelihood(self.model, self.data, Method.laplace(order)).quadratic(self.values[0])[1])

    async def trial(self, method: Method, runs: int, rounds_left: float = 0.0) -> Trial:
        if method.kind.particles and method.particles <= method.kind.particles.most:
            method = replace(method, shards=1)  # The points already run side by side.
        address = (self._seed, self._name, method.name, method.particles)
        function = partial(_runs, Likelihood(self.model, self.data, method), runs, address)
        inputs = {"method": asdict(method), "runs": runs, "points": [self._origin, len(self.values)]}
        return Trial.of(method, await self._logs(function, inputs | {"seed": self._seed}, method.shards, rounds_left))

    async def laplace(self, order: int) -> Floats:
        function = partial(_laplace, Likelihood(self.model, self.data, Method.laplace(order)))
        logs = await self._logs(function, {"laplace": order, "points": [self._origin, len(self.values)]}, 1, 0.0)
        return logs.clip(-1e12)

    async def choose(self, order: int, particles: int | None, quick: bool = False, repeats: int = 1) -> Choice:
        """`particles` is their number, if the user has set it."""
        work = self.work(order)
        return await choose(lambda tried: self.trial(tried, repeats * runs_of(tried), 1), work, order, particles, quick)

    async def laplace_error(self, trial: Trial, samples: int = 1, allowance: float = 1.0) -> float:
        """Its standard deviation over each sample's points, less `allowance` times the trial's own variance."""
        errors = trial.levels - await self.laplace(trial.method.order)
        noise = trial.variance / trial.logs.shape[1]
        return float(max(errors.reshape(samples, -1).var(axis=1, ddof=1).mean() - allowance * noise, 0.0) ** 0.5)

    async def _logs(self, function: partial, inputs: Record, shards: int, rounds_left: float) -> Floats:
        jobs = draw_jobs(function, self.values, -(-len(self.values) // _JOBS))
        results = await self._runner.run(Stage(self._name, inputs, jobs, shards, rounds_left))
        return np.concatenate([result.rows("logs") for result in results])


def _runs(
    likelihood: Likelihood, runs: int, address: tuple, values: Floats, first: int, _: Record, number: int
) -> tuple[Record, Rows]:
    found = likelihood.repeated(values[number], stream(*address, first + number), runs)
    return {}, {"logs": np.array([[each.log_likelihood for each in found]])}


def _laplace(likelihood: Likelihood, values: Floats, first: int, _: Record, number: int) -> tuple[Record, Rows]:
    return {}, {"logs": np.array([likelihood.laplace(values[number]).log_likelihood])}
