"""The stages of Hamiltonian chains: rounds of burn-in at each peak, then kept draws until there are enough.

The chains pool what they learn in each round. Nothing adapts while draws are kept. If those mix badly they become one
more round of the burn-in, and the kept draws begin again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from raydsge.errors import Verdict
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.samplers.hamiltonian import Chain, Kernel, Plan, advance, start_chain
from raydsge.samplers.lobes import Lobe, kernel_of, mean_step, those_that_matter
from raydsge.samplers.nuts import End
from raydsge.samplers.smooth import GRADIENT, Smooth
from raydsge.samplers.stopping import Progress
from raydsge.settings.cell import Settings
from raydsge.stages.ascents import MODE, PEAKS, Summits, further_climbs
from raydsge.stages.chain_starts import CLIMBS, inside
from raydsge.stages.contract import Recheck, Record, Result, Runner, Stage, Step, Stored
from raydsge.stages.jobs import Address, Rows
from raydsge.stages.metropolis import Sample
from raydsge.stages.rechecks import at_coordinates

BURN_IN, CHAINS = "burn-in", "Hamiltonian chains"
CEILING = 1_000_000  # likelihoods' work, for each chain
DIVERGENT = 0.01  # the share of the transitions that may diverge
_WORTH = 40  # Metropolis draws, for one of these
# Each round's share of the burn-in, and its paths' depth. All but the last refit the covariance.
_ROUNDS = ((0.12, 6), (0.23, 7), (0.45, 10), (0.2, 10))
_AIMS = (0.8, 0.9, 0.95, 0.98)  # of the acceptance. Each restart for divergences takes the next.
_RESTARTS = 3
_STUCK = 5.0  # a shortfall at which to restart
_FAINT = 12.0  # log points of mass by the curvature alone, which errs more than the draws do


class Length(NamedTuple):
    draws: int  # at the first look, if there is a ceiling
    burn_in: int
    ceiling: int | None

    @classmethod
    def of(cls, settings: Settings) -> "Length":
        sampler, usual = settings.sampler, settings.scale.linear
        burn_in = max(usual.burn_in // _WORTH, 50) if sampler.burn_in is None else sampler.burn_in
        is_fixed = sampler.draws is not None or settings.scale.like == "smoke"
        ceiling = None if is_fixed else sampler.ceiling or CEILING
        return cls(sampler.draws or max(usual.draws // _WORTH, 100), burn_in, ceiling)

    @property
    def settings(self) -> dict[str, int | None]:
        return {"draws": None if self.ceiling else self.draws, "burn_in": self.burn_in, "ceiling": self.ceiling}


@dataclass
class Paths(Sample):
    """`verdicts` counts the leapfrog steps."""

    rows: Rows  # the chains' other columns, as (chains, draws)
    kernel: Kernel
    progress: Progress
    ceiling: int | None
    work: int  # of all the chains, with the burn-in and any draws that were dropped
    restarts: int


@dataclass(frozen=True)
class HamiltonianJob:
    target: Smooth
    kernel: Kernel
    plan: Plan
    start: Floats
    scatter: float
    total: int
    address: Address

    def advance(self, state: Record | None, seconds: float) -> Step:
        if state:
            chain = Chain(**state)
        else:
            rng = stream(*self.address)
            chain = start_chain(self.target, self.kernel, self.plan.part, self.start, self.scatter, rng)
        rows = advance(chain, self.target, self.plan, self.total, seconds)
        return Step(vars(chain), chain.iteration, rows)


def expected_seconds(problem: Problem, settings: Settings, likelihood: float) -> dict[str, float]:
    """Of each stage, given those of a likelihood. It compiles the gradient, so that the workers need not."""
    target, length, sampler = problem.smooth(), Length.of(settings), settings.sampler
    target.at(inside(target, problem.prior.start))
    climb = GRADIENT * likelihood * (40 + 5 * target.size)
    draw = GRADIENT * likelihood * sampler.chains * (5 + target.size / 3)
    return {
        MODE: CLIMBS * climb,
        PEAKS: (further_climbs(target.size, sampler.most_climbs) + 2) * climb,
        BURN_IN: 1.5 * length.burn_in * draw,
        CHAINS: length.draws * draw * (2 if length.ceiling else 1),
        "evidence": 0.1 * length.draws * draw,
    }


async def run_paths(runner: Runner, target: Smooth, summits: Summits, length: Length, settings: Settings) -> Paths:
    run = _Run(runner, target, summits, settings)
    await run.burn_in(length.burn_in, _ROUNDS)
    draws, restarts = length.draws, 0
    while True:
        rows, key = await run.kept(draws)
        progress = await runner.call(CHAINS, partial(Progress.of, target.parameters(rows["position"])))
        work, diverges = run.work + int(rows["work"].sum()), (rows["end"] == End.DIVERGED).mean() > DIVERGENT
        if length.ceiling is None or (room := length.ceiling * run.chains - work) <= 0:
            break
        if restarts < _RESTARTS and (diverges or progress.shortfalls.max() > _STUCK):
            restarts += 1
            await run.restart(rows, key, int(progress.bulk.argmin()), diverges, length.burn_in)
            draws = length.draws * 2**restarts
        elif progress.is_done:
            break
        else:
            draws = min(progress.next_length(draws), math.ceil(draws * (1.02 + room / float(rows["work"].sum()))))
    verdicts, position, point = run.verdicts + _verdicts(rows), rows.pop("position"), rows.pop("point")
    del rows["gradient"]
    found = rows, kernel_of(run.lobes), progress, length.ceiling, work, restarts
    return Paths(position, point, rows["acceptance"], verdicts, key, *found)


class _Run:
    """What the chains have learnt so far."""

    def __init__(self, runner: Runner, target: Smooth, summits: Summits, settings: Settings) -> None:
        self._runner, self._target, self._seed, self.chains = runner, target, settings.seed, settings.sampler.chains
        lobes = [Lobe.first(hill.position, hill.root, hill.log_laplace, self.chains) for hill in summits.hills]
        self.lobes = those_that_matter(lobes, _FAINT)
        self._origin: object = summits.key  # It identifies the lobes, whose numbers vary with rounding.
        self._turn, self._caution = 0, 0
        self.work, self.verdicts = 0, np.zeros(len(Verdict), np.int64)

    async def burn_in(self, length: int, rounds: Sequence[tuple[float, int]]) -> None:
        for number, (share, depth) in enumerate(rounds if length else ()):
            count, plan = max(round(share * length), 2), Plan(_AIMS[self._caution], depth)
            jobs = [
                self._job(BURN_IN, i * self.chains + chain, plan._replace(part=i), lobe.starts[chain], count)
                for i, lobe in enumerate(self.lobes)
                for chain in range(self.chains)
            ]
            inputs = {"from": self._origin, "plan": plan, "draws": count, "jobs": [len(self.lobes), self.chains]}
            left = sum(later for later, _ in rounds[number + 1 :]) / share
            results = await self._runner.run(stage := Stage(BURN_IN, inputs, jobs, 1, left, _recheck))
            self._origin, self._turn, learnt = stage.key, self._turn + 1, []
            for i, lobe in enumerate(self.lobes):
                own = results[i * self.chains :][: self.chains]
                self._drop(rows := _stacked(own, count))
                lobe = lobe._replace(step=mean_step([r.state["steps"][i] for r in own]), starts=rows["position"][:, -1])
                learnt.append(_refitted(lobe, rows, np.s_[:, count // 5 :]) if left else lobe)
            self.lobes = those_that_matter(learnt)

    async def kept(self, draws: int) -> tuple[Rows, object]:
        """The chains begin at different peaks, so that R-hat shows if they cannot cross."""
        starts = [self.lobes[chain % len(self.lobes)].starts[chain] for chain in range(self.chains)]
        jobs = [self._job(CHAINS, chain, Plan(), start, draws) for chain, start in enumerate(starts)]
        stage = Stage(CHAINS, {"from": self._origin}, jobs, recheck=_recheck, grows=True)
        return _stacked(await self._runner.run(stage), draws), [stage.key, self.chains, draws]

    async def restart(self, rows: Rows, key: object, slowest: int, diverges: bool, burn_in: int) -> None:
        """A peak becomes two if its draws with high and with low values of the `slowest` parameter lie apart."""
        self._drop(rows)
        self._origin, self._caution, learnt = key, self._caution + diverges, []
        least, x = 2 * self._target.size + 20, rows["position"][..., slowest]
        for number, lobe in enumerate(self.lobes):
            if (is_there := rows["peak"] == number).sum() < least:
                learnt.append(lobe)
                continue
            sides = [is_there & side for side in (x < x[is_there].mean(), x >= x[is_there].mean())]
            parts = those_that_matter([self._learnt(lobe, rows, side) for side in sides if side.sum() >= least])
            learnt += parts if len(parts) > 1 else [self._learnt(lobe, rows, is_there)]
        self.lobes = those_that_matter(learnt)
        await self.burn_in(2 * max(burn_in, 50), _ROUNDS[-1:])

    def _learnt(self, lobe: Lobe, rows: Rows, chosen: np.ndarray) -> Lobe:
        draws = rows["position"][chosen]
        return _refitted(lobe, rows, chosen)._replace(
            starts=draws[np.linspace(0, len(draws) - 1, self.chains, dtype=int)]
        )

    def _job(self, name: str, number: int, plan: Plan, start: Floats, total: int) -> HamiltonianJob:
        address = self._seed, f"{name} {self._turn}", number
        return HamiltonianJob(self._target, kernel_of(self.lobes), plan, start, float(not self._turn), total, address)

    def _drop(self, rows: Rows) -> None:
        self.work, self.verdicts = self.work + int(rows["work"].sum()), self.verdicts + _verdicts(rows)


def _stacked(results: Sequence[Result], draws: int) -> Rows:
    names = ("position", "point", "gradient", "peak", "acceptance", "steps", "work", "differenced", "end", "verdict")
    return {name: np.stack([result.rows(name)[:draws] for result in results]) for name in (*names, "energy")}


def _refitted(lobe: Lobe, rows: Rows, chosen: Any) -> Lobe:
    position, gradient, point = (rows[name][chosen] for name in ("position", "gradient", "point"))
    size = len(lobe.centre)
    return lobe.refitted(position.reshape(-1, size), gradient.reshape(-1, size), point.sum(axis=-1))


def _verdicts(rows: Rows) -> np.ndarray:
    """Only the last step of a path can be rejected."""
    counts = np.bincount(rows["verdict"].ravel(), minlength=len(Verdict))
    counts[Verdict.OK] += rows["steps"].sum() - rows["steps"].size
    return counts


def _recheck(job: HamiltonianJob, stored: Stored) -> Recheck:
    state = stored.state
    return partial(at_coordinates, job.target, state["position"][np.newaxis], np.array([sum(state["point"])]))
