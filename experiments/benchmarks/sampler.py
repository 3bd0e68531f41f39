"""Effective draws per second on the reference case, against the method of the 2017 paper.

That method would take days here, so its rate is its measured time per draw times its mixing on a cheaper
case: the same plain random walk on the linear posterior, with log-normal noise as large as the bootstrap
filter's added to the Kalman likelihood. Both rates count kept draws only.
"""

import asyncio
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.benchmarks.cases import reference_words
from experiments.benchmarks.measure import Row, seconds
from raydsge.errors import Verdict
from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.samplers.diagnostics import effective_size
from raydsge.samplers.metropolis import Plan, Start, advance, start_chain
from raydsge.samplers.target import Target
from raydsge.stages.estimation import Sampling
from raydsge.stages.inline import InlineRunner
from raydsge.stages.posterior import sample_posterior

_PLAIN_DRAWS = 200_000


def smallest_size(position: Floats) -> float:
    return min(effective_size(series) for series in np.moveaxis(position, 2, 0))


def _plain_mixing(linear: Target, start: Start, noise: float, rng: np.random.Generator) -> float:
    """Draws for each effective one. The proposal is tuned without the noise, which favours this method."""

    def likelihood(x: Floats, rng: np.random.Generator) -> tuple[float, Verdict]:
        value, verdict = linear.likelihood(x, rng)
        return value + noise * rng.standard_normal() - noise**2 / 2, verdict

    chain, plan = start_chain(linear, start, rng), Plan(30_000, 0.0)
    advance(chain, linear, plan, plan.burn_in)
    draws = advance(chain, Target(linear.prior, likelihood, noisy=True), plan, plan.burn_in + _PLAIN_DRAWS)
    return _PLAIN_DRAWS / smallest_size(draws.position[np.newaxis])


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        study = Sampling(expand([*reference_words(Path(folder)), "model.order=2"]).cells[0].settings, Inputs())
    study.check()
    runner, rng, length = InlineRunner(), np.random.default_rng(0), study.length
    posterior = asyncio.run(sample_posterior(runner, study.problem, study.method, length, study.settings))
    size = smallest_size(posterior.sample.position)
    rate = size / (runner.seconds["particle chains"] * length.draws / (length.draws + length.burn_in))
    whole = sum(runner.seconds.values())
    detail = f"{size:.0f} effective draws with {posterior.method.particles} particles; all stages take {whole:.0f} s"
    yield Row("Particle Metropolis: smallest effective sample size", rate, "a second", detail=detail)

    bootstrap, centre, logs = (
        study.problem.target(Method("bootstrap", 2, 80_000)),
        posterior.sample.pooled.mean(axis=0),
        [],
    )
    cost = seconds(lambda: logs.append(bootstrap.evaluate(centre, rng).log_likelihood), calls=30)
    assert posterior.mode is not None
    start, linear = Start(posterior.mode.centre, posterior.mode.covariance, 1.0), study.problem.target(Method())
    noise = float(np.std(logs, ddof=1))
    for name, sd, floor, goal in (
        ("against the paper's method", noise, 100, 1000),
        ("if that had no noise", 0.0, None, None),
    ):
        mixing = _plain_mixing(linear, start, sd, rng)
        detail = f"{cost:.2f} s a draw, sd {sd:.2f}, {mixing:,.0f} draws for each effective one"
        yield Row(f"Particle Metropolis {name}", rate * cost * mixing, "x", floor, goal, True, detail)
