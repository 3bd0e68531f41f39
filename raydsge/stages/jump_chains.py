"""The stage of reversible jump chains. What is stored grows only with the log of their length."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from raydsge.errors import Verdict
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.samplers.jump import JumpTarget, State
from raydsge.settings.scale import ChainLength
from raydsge.stages.contract import Recheck, Record, Runner, Stage, Stored
from raydsge.stages.jobs import Address, BlockJob, Rows

BLOCK = 1000  # iterations
_MOST_KEPT = 32_000  # draws of a chain. Beyond that every second is kept, then every fourth, and so on.
_POSITION = ("orders", "partials", "x")


@dataclass
class Jumps:
    """Kept draws, indexed by chain, then by draw."""

    orders: Integers
    partials: Floats
    x: Floats
    log_likelihood: Floats
    accepted: Floats  # the share of moves since the last kept draw
    verdicts: Integers  # how many proposals got each, the burn-in's included
    stride: int  # iterations for each kept draw
    key: object

    def pooled(self) -> list[np.ndarray]:
        """The orders, partials and x, with the chains end to end."""
        return [a.reshape(self.log_likelihood.size, *a.shape[2:]) for a in (self.orders, self.partials, self.x)]


async def run_jumps(
    runner: Runner,
    inputs: Record,
    target: JumpTarget,
    starts: Sequence[State],
    length: ChainLength,
    seed: int,
    recheck: Callable[[BlockJob, Stored], Recheck] | None = None,
) -> Jumps:
    warm, name = math.ceil(length.burn_in / BLOCK), "jump chains"
    blocks = [partial(jump_block, target, start, warm, (seed, name, i)) for i, start in enumerate(starts)]
    jobs = [BlockJob(block, warm + math.ceil(length.draws / BLOCK)) for block in blocks]
    stage = Stage(name, {**inputs, "moves": target.moves, "burn_in": warm, "seed": seed}, jobs, recheck=recheck)
    results, stride = await runner.run(stage), _stride(length.draws)

    def stacked(column: str) -> np.ndarray:
        indices = results[0].rows("index")
        rows = np.flatnonzero((indices % stride == 0) & (indices < length.draws))
        return np.stack([result.rows(column)[rows] for result in results])

    verdicts = np.sum([result.state["verdicts"] for result in results], axis=0)
    orders, partials, x, logs, accepted = map(stacked, (*_POSITION, "log_likelihood", "accepted"))
    key = [stage.key, len(starts), length.draws]
    return Jumps(orders.astype(np.int64), partials, x, logs, accepted, verdicts, stride, key)


def kept_draws(draws: int) -> int:
    return draws // _stride(draws)


def _stride(draws: int) -> int:
    return 2 ** max(math.ceil(math.log2(draws / _MOST_KEPT)), 0)


def jump_block(
    target: JumpTarget, start: State, warm: int, address: Address, state: Record, number: int
) -> tuple[Record, Rows]:
    """The first `warm` blocks are the burn-in."""
    state = dict(state or {**start, "verdicts": np.zeros(len(Verdict), dtype=np.int64)})
    power = min(((number + 1) / (warm // 2 + 1)) ** 2, 1.0)
    draws = target.advance(state, BLOCK, power, number < warm, stream(*address, number))
    state.update({name: draws[name][-1].copy() for name in _POSITION})
    state["verdicts"] = state["verdicts"] + np.bincount(draws.pop("verdict"), minlength=len(state["verdicts"]))
    if number < warm:
        return state, {}
    indices = (number - warm) * BLOCK + np.arange(BLOCK)
    kept = np.flatnonzero(indices % _stride(indices[0] + 1) == 0)
    rows = {name: values[kept] for name, values in draws.items()}
    rows.update(orders=rows["orders"].astype(np.int8), accepted=np.full(len(kept), draws["accepted"].mean()))
    return state, {**rows, "index": indices[kept]}
