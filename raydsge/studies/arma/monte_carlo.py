"""`experiment=arma_monte_carlo`: how often the posterior mode and the information criteria find the true orders."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from raydsge.analysis.orders import CRITERIA, chosen_by_criteria, modal
from raydsge.memory import Need, require_countable
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.replication import Statistic, add_replication
from raydsge.problems.inputs import Inputs
from raydsge.samplers.jump import SeriesTarget, start_state
from raydsge.settings.scale import ChainLength
from raydsge.stages import sizes
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import BlockJob, Rows
from raydsge.stages.jump_chains import BLOCK, jump_block
from raydsge.stages.sizes import Needs, Place, chain_length, size_of
from raydsge.stages.thinning import scattered
from raydsge.studies.arma.common import ArmaStudy, pose_moves
from raydsge.studies.arma.orders import SECONDS, ArmaOrders
from raydsge.studies.arma.settings import MonteCarloSettings
from raydsge.studies.study import Only
from raydsge.timeseries import arma

_METHODS = ("RJMCMC", *CRITERIA)
_CHOOSES = "The Monte Carlo study chooses among orders, so leave out arma.p and arma.q."
_PERIODS = 250
_SEARCH_SECONDS = 0.015  # for the maximum likelihood of one order


class ArmaMonteCarlo(ArmaStudy):
    name = "arma_monte_carlo"
    limits = (Only("arma.p", (), _CHOOSES), Only("arma.q", (), _CHOOSES))
    pooled = (*ArmaStudy.pooled, "selection")
    settings: MonteCarloSettings

    def __init__(self, settings: MonteCarloSettings, inputs: Inputs) -> None:
        self.source = ArmaOrders(settings, inputs)
        self.settings = settings.changed(sampler=self.source.settings.sampler, filter=self.source.settings.filter)
        self.hashes = self.source.hashes
        self.moves = pose_moves(settings.arma, _PERIODS, "A simulated series", decay=2.0, step=0.05)

    def check(self) -> dict[str, float]:
        arma.maximum_likelihoods(self.source.target.y, 1, 0)
        length, orders = self.settings.scale.arma_replication, (self.moves.high_p + 1) * (self.moves.high_q + 1)
        each = (length.burn_in + length.draws) * _PERIODS * SECONDS + orders * _SEARCH_SECONDS
        return self.source.check() | {"replications": self.settings.scale.arma_replications * each}

    async def run(self, runner: Runner) -> Outcome:
        jumps, scale, seed = await self.source.sample(runner), self.settings.scale, self.settings.seed
        orders, partials, sigmas = (scattered(values[:, 0], scale.arma_replications) for values in jumps.pooled())
        target = replace(self.source.target, moves=self.moves, weight=1.0)
        truths = enumerate(zip(orders, partials, sigmas, strict=True))
        jobs = [
            BlockJob(partial(_replicate, target, scale.arma_replication, seed, i, *truth), 1) for i, truth in truths
        ]
        inputs = {"draws": jumps.key, "length": scale.arma_replication.model_dump()}
        chosen = np.array([result.state["chosen"] for result in await runner.run(Stage("replications", inputs, jobs))])

        outcome = await self.source.describe(runner, jumps)
        shares = (chosen == orders[:, np.newaxis]).all(axis=2).mean(axis=0)
        table = pd.DataFrame(
            {"method": _METHODS, "correct": shares, "mc_error": np.sqrt(shares * (1 - shares) / len(jobs))}
        )
        columns = [f"{method}_{order}" for method in ("true", *_METHODS) for order in "pq"]
        choices = pd.DataFrame(np.hstack([orders, chosen.reshape(len(jobs), -1)]), columns=columns)
        outcome.tables.update({"selection": table, "choices": choices})
        outcome.shown = {"Share of the series whose orders were found": "selection"}
        outcome.headline = dict(zip(_METHODS, map(float, shares), strict=True)) | outcome.headline
        outcome.tables.pop("replication", None)  # Its rows belong to arma_orders.
        # The paper's shares come from 100 series too, so the error of the difference counts both.
        errors = np.sqrt(np.maximum(shares, 0.01) * (1 - shares) * (1 / len(jobs) + 1 / 100))
        add_replication(outcome, self.settings, dict(zip(_METHODS, map(Statistic, shares, errors), strict=True)))
        return outcome

    def needs(self, place: Place) -> Needs:
        yield from self.source.needs(place)
        yield sizes.jobs(size_of(self.settings, 100, "scale.arma_replications"))
        draws, burn_in = (
            chain_length(self.settings, part, "arma_replication", own=False) for part in ("draws", "burn_in")
        )
        yield Need("a replication's orders", lambda count: count // BLOCK * 200, (draws._replace(usual=150_000),))
        require_countable([burn_in])


def _replicate(
    target: SeriesTarget,
    length: ChainLength,
    seed: int,
    number: int,
    orders: Integers,
    partials: Floats,
    sigma: float,
    *_: object,
) -> tuple[Record, Rows]:
    """As in the paper, the chain starts from white noise."""
    rng, moves = stream(seed, "replication", number), target.moves
    target = replace(target, y=sigma * arma.simulate(orders, partials, _PERIODS, rng))
    start, warm = start_state(moves, np.array([target.scale]), 1, 0, rng), math.ceil(length.burn_in / BLOCK)
    state: Record = {}
    visited = []
    for block in range(warm + math.ceil(length.draws / BLOCK)):
        state, rows = jump_block(target, start, warm, (seed, "replication chain", number), state, block)
        # The rows thin out as a chain grows, so every block gives the same number.
        visited += [rows["orders"][:: max(len(rows["orders"]) // 30, 1), 0][:30]] if rows else []
    criteria = chosen_by_criteria(arma.maximum_likelihoods(target.y, moves.high_p, moves.high_q), _PERIODS)
    return {"chosen": np.vstack([modal(np.concatenate(visited)), criteria])}, {}
