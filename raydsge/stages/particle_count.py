"""`filter.particles=auto`: a pilot run that measures the filter's noise, and picks its particles.

A chain's autocorrelation grows roughly as exp(variance of the log-likelihood), so the pilot raises the
count while that times the cost of a draw falls. For a cost in proportion to the particles, this gives the
variance of one that Pitt et al. (2012) advise. The cost is a formula, since a timing would not repeat.
"""

import math
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats
from raydsge.problems.problem import Problem
from raydsge.samplers.target import Target
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import ComputeJob
from raydsge.stages.metropolis import Sample

_POINTS, _REPEATS, _JOBS = 16, 4, 4


async def choose_particles(runner: Runner, problem: Problem, method: Method, sample: Sample) -> Method:
    if (sizes := method.kind.particles) is None:
        return method
    count, most, overhead = sizes.fewest, sizes.most, sizes.overhead
    points = sample.pooled[np.linspace(0, len(sample.pooled) - 1, _POINTS).astype(int)]
    best, lowest = method, math.inf
    while True:
        trial = replace(method, particles=count, shards=1)
        jobs = [
            ComputeJob(problem.target(trial), partial(_variances, part), (problem.seed, "pilot", i))
            for i, part in enumerate(np.split(points, _JOBS))
        ]
        results = await runner.run(Stage("pilot", {"method": asdict(trial), "draws": sample.key}, jobs, rounds_left=1))
        variance = float(np.mean([result.state["variances"] for result in results]))
        if (log_cost := math.log(overhead + count) + variance) < lowest:
            best, lowest = replace(method, particles=max(count, method.shards)), log_cost
        count *= 4 if variance > 4 or 4 * count < overhead else 2
        # Stop once even a variance of zero could not pay for the particles.
        if count > most or math.log(overhead + count) >= lowest:
            return best


def _variances(points: Floats, target: Target, rng: np.random.Generator) -> Record:
    logs = np.array([[target.evaluate(z, rng).log_likelihood for _ in range(_REPEATS)] for z in points])
    return {"variances": logs.clip(-1e6).var(axis=1, ddof=1)}
