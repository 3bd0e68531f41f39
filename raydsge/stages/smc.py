"""The stages of `sampler=smc`. Each chain is an independent run, and each round one stage for them all.

The driver reweighs and resamples, which is quick and repeats exactly on resuming. Workers move batches.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.samplers import smc
from raydsge.samplers.evidence import Evidence
from raydsge.samplers.target import LOG_LIKELIHOOD, Target
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import ComputeJob
from raydsge.stages.metropolis import Sample

_TYPICAL_ROUNDS = 20


@dataclass(kw_only=True)
class Population(Sample):
    """The last particles of each run."""

    last_verdicts: Integers  # of the last round's proposals, which are the ones made near the posterior


@dataclass
class _Run:
    number: int
    batch: smc.Batch
    mutations: list[smc.Mutation | None] = field(default_factory=lambda: [None, None])
    log_evidence: float = 0.0
    independent: float = 0.0  # the variance of the log evidence, if the particles were independent
    phis: list[float] = field(default_factory=lambda: [0.0])

    def __post_init__(self) -> None:
        self.family: Integers = np.arange(len(self.batch.position))  # each particle's ancestor among the prior's draws
        self.errors: Floats = np.zeros(len(self.family))  # each family's part in the error of the log evidence

    @property
    def variance(self) -> float:
        """Of the log evidence. Relatives err together where the moves mix slowly (Chan and Lai, 2013)."""
        return max(self.independent, float(self.errors @ self.errors))

    def next_round(self, target: Target, size: int, rng: np.random.Generator) -> list[partial]:
        """Raise phi and resample. Returns the functions that move the batches."""
        phi, log_weights = smc.temper(self.batch.point[:, LOG_LIKELIHOOD], self.phis[-1])
        self.phis.append(phi)
        self.log_evidence += (log_mean := smc.log_mean(log_weights))
        errors = np.expm1(log_weights - log_mean) / len(log_weights)
        self.independent += float(errors @ errors)
        self.errors += np.bincount(self.family, errors, len(errors))
        chosen = smc.resample(log_weights, rng)
        self.family = self.family[chosen]
        position, point = self.batch.position[chosen], self.batch.point[chosen]
        # Moves fitted to the particles that make them would drain a small mode, so each half uses the other.
        middle, work = len(chosen) // 2, []
        halves = [(0, middle, position[middle:]), (middle, len(chosen), position[:middle])]
        for half, (first, last, others) in enumerate(halves):
            self.mutations[half] = mutation = smc.tune(
                self.batch, self.mutations[half], phi, others, target.prior_spread
            )
            parts = [slice(i, min(i + size, last)) for i in range(first, last, size)]
            work += [partial(_recorded, smc.move, position[part], point[part], mutation) for part in parts]
        return work

    @property
    def rounds_left(self) -> float:
        """Phi grows roughly geometrically."""
        if len(self.phis) < 5:
            return _TYPICAL_ROUNDS if self.phis[-1] < 1 else 0.0
        return min(-3 * math.log(self.phis[-1]) / max(math.log(self.phis[-1] / self.phis[-4]), 1e-9), 100.0)


async def run_smc(
    runner: Runner, inputs: Record, target: Target, chains: int, particles: int, seed: int, shards: int = 1
) -> tuple[Population, Evidence, pd.DataFrame]:
    """The last particles, the evidence, and a table of the rounds."""
    size, inputs = (25 if target.noisy else 250), {**inputs, "chains": chains, "particles": particles}

    async def run_round(number: int, work: dict[int, list[partial]], rounds_left: float) -> list[smc.Batch]:
        jobs = [
            ComputeJob(target, function, (seed, f"tempering {chain}.{number}", i))
            for chain, functions in work.items()
            for i, function in enumerate(functions)
        ]
        results = iter(await runner.run(Stage("tempering", {**inputs, "round": number}, jobs, shards, rounds_left)))
        return [smc.joined([smc.Batch(**next(results).state) for _ in functions]) for functions in work.values()]

    draws = [partial(_recorded, smc.from_prior, min(size, particles - first)) for first in range(0, particles, size)]
    first = await run_round(0, dict.fromkeys(range(chains), draws), 15 * _TYPICAL_ROUNDS)
    # The particles come from the truncated prior, whose density is not rescaled.
    log_mass = target.prior.log_mass()
    runs, rows = [_Run(*numbered) for numbered in enumerate(first)], []
    verdicts = np.sum([batch.verdicts for batch in first], axis=0)
    while active := [run for run in runs if run.phis[-1] < 1]:
        number = len(active[0].phis)
        work = {
            run.number: run.next_round(target, size, stream(seed, "resampling", run.number, number)) for run in active
        }
        for run, batch in zip(active, await run_round(number, work, active[0].rounds_left), strict=True):
            run.batch, verdicts = batch, verdicts + batch.verdicts
            moves = [batch.tried[0].sum(), batch.accepted.sum() / batch.tried.sum()]
            rows.append([run.number, number, run.phis[-1], *moves, run.log_evidence + log_mass])

    logs = np.array([run.log_evidence for run in runs])
    variance = max(float(logs.var(ddof=1)) if chains > 1 else 0.0, float(np.mean([run.variance for run in runs])))
    evidence = Evidence(smc.log_mean(logs) + log_mass, math.sqrt(variance / chains))
    position, point, accepted, tried, last = map(np.stack, zip(*(run.batch for run in runs), strict=True))
    acceptance = accepted.sum(axis=2) / tried.sum(axis=2)
    sample = Population(position, point, acceptance, verdicts, inputs, last_verdicts=last.sum(axis=0))
    columns = ["chain", "round", "phi", "steps", "acceptance", "log_evidence"]
    return sample, evidence, pd.DataFrame(rows, columns=columns)


def _recorded(function: Callable[..., smc.Batch], *arguments: object) -> Record:
    return function(*arguments)._asdict()
