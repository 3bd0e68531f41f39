"""Shards and chains on two cores of a private Ray."""

import asyncio
import math
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from weakref import WeakValueDictionary

import numpy as np

import raydsge
from experiments.benchmarks.cases import SHARE, reference_data, reference_likelihood, reference_words
from experiments.benchmarks.measure import Row, ratio, seconds
from raydsge.filters.kinds import Method
from raydsge.problems.inputs import Inputs
from raydsge.runtime.cell_runner import CellRunner
from raydsge.runtime.cluster.connection import private_ray
from raydsge.runtime.cluster.workers import Workers
from raydsge.runtime.config.grid import expand
from raydsge.runtime.display.progress import CellProgress
from raydsge.samplers.metropolis import Plan, Start
from raydsge.stages.contract import Record, Stage, Step
from raydsge.stages.estimation import Sampling
from raydsge.stages.jobs import ChainJob


def _shard_rows() -> Iterator[Row]:
    model = raydsge.load_model("asymmetric_nk")
    cases = [("bootstrap", 400_000, 1.6, 1.9), ("bootstrap", 40_000, None, None), ("guided", 40_000, None, None)]
    with private_ray(2):
        for name, count, floor, goal in cases:
            two = model.likelihood(reference_data(), name, particles=count, measurement_error_share=SHARE, shards=2)
            share, own = ratio(two, reference_likelihood(name, particles=count), rounds=7)
            title = f"Two shards against one, {name}, {count:,} particles"
            yield Row(title, 1 / share, "x faster", floor, goal, True, f"{own:.2f} s")
        small = model.likelihood(reference_data(), "bootstrap", particles=64, measurement_error_share=SHARE, shards=2)
        yield Row("A period of two tiny shards, which meet in nearly all", 1e3 * seconds(small, 5) / 192, "ms")

    halves = [reference_likelihood("bootstrap", particles=200_000) for _ in range(2)]
    with ThreadPoolExecutor(2) as threads:  # The kernels release the interpreter's lock.
        whole = reference_likelihood("bootstrap", particles=400_000)
        share, _ = ratio(lambda: list(threads.map(lambda half: half(), halves)), whole, rounds=5)
    yield Row("The machine's limit: two halves that never meet", 1 / share, "x faster")


def _variance_row(study: Sampling, particles: int = 16_000, runs: int = 300) -> Row:
    """The estimate does not depend on where the shards are, so here they are in this process."""
    problem, rng = study.problem, np.random.default_rng(0)
    z = problem.target(Method()).coordinates(problem.prior.start)
    targets = [problem.target(Method("bootstrap", 2, particles, shards=shards)) for shards in (1, 8)]
    one, eight = (np.var([target.evaluate(z, rng).log_likelihood for _ in range(runs)]) for target in targets)
    detail = f"{eight:.1f} against {one:.1f}; the ratio's standard error is about {2 / runs**0.5:.2f}"
    return Row(
        f"Variance in eight shards against one, {particles:,} particles", eight / one, "x", 1.5, 1.1, detail=detail
    )


@dataclass
class _Echo:
    step: Step
    total: int = 200

    def advance(self, state: Record | None, seconds: float) -> Step:
        done = state["echoes"] + 1 if state else 1
        return Step({**self.step.state, "echoes": done}, done, self.step.rows)


async def _chain_rows(study: Sampling, folder: Path, cleanup: ExitStack) -> list[Row]:
    workers = Workers(study.settings.cluster, 1, cleanup, print)
    runner = CellRunner(folder, workers, WeakValueDictionary(), CellProgress("", {}))
    target = study.problem.target(Method("guided", 2, 64), screened=True)
    start = Start(target.coordinates(study.problem.prior.start), np.diag(target.prior_spread / 50) ** 2, 1.0)
    job = ChainJob(target, start, Plan(0, 0.0), 3000, (0, "chain", 0))

    async def timed(chains: int, number: int) -> float:
        started = time.perf_counter()
        await runner.run(Stage("chains", {"chains": chains, "number": number}, [job] * chains))
        return time.perf_counter() - started

    with ProcessPoolExecutor(2, get_context("spawn")) as processes:

        def bare(chains: int) -> float:
            return seconds(lambda: list(processes.map(job.advance, [None] * chains, [math.inf] * chains)))

        await timed(2, -1), bare(2)  # These start the actors and the processes.
        rounds = [(2 * await timed(1, number) / await timed(2, number), 2 * bare(1) / bare(2)) for number in range(5)]
    ours, limit = np.median(rounds, axis=0)
    rows = [
        Row("Two chains on two cores against one on one", ours, "x", 1.8, 1.95, True),
        Row("The same chains in plain processes, with no Ray", limit, "x"),
    ]

    # One real step's result, returned again and again with no work in between.
    step, started = replace(job, draws=5000).advance(None, math.inf), time.perf_counter()
    await runner.run(Stage("steps", {}, [_Echo(step)]))
    cost = 1e3 * (time.perf_counter() - started) / _Echo.total
    return [*rows, Row("A step of 5,000 draws: its round trip and its checkpoint", cost, "ms")]


def run() -> Iterator[Row]:
    yield from _shard_rows()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        study = Sampling(expand([*reference_words(Path(folder)), "cluster.cpus=2"]).cells[0].settings, Inputs())
        yield _variance_row(study)
        yield from asyncio.run(_chain_rows(study, Path(folder), cleanup))
