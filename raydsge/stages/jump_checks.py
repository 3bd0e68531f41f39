"""The audit of reversible jump chains on a model's shocks, and the rechecks of what they have stored."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.errors import Verdict
from raydsge.filters.plain.kalman import Twin
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.samplers import jump_moves
from raydsge.samplers.jump import ModelTarget
from raydsge.stages.audit import Audit, Site, compare_all, compare_lowest, draws_to_audit, trial_count, twin_count
from raydsge.stages.contract import Recheck, Record, Runner, Stored
from raydsge.stages.jobs import BlockJob
from raydsge.stages.jump_chains import Jumps
from raydsge.stages.rechecks import FEW, MANY, at_points, failures, first_of, same_numbers, telling
from raydsge.timeseries import arma
from raydsge.timeseries.autoregression import innovation_share


class Draw(NamedTuple):
    orders: Integers
    partials: Floats
    x: Floats


@dataclass(frozen=True)
class Shocks:
    """The likelihood of a model with ARMA shocks, as the audit's subject."""

    target: ModelTarget

    @property
    def name(self) -> str:
        return self.target.likelihood.model.name

    def tuned(self, x: Draw) -> tuple[float, Verdict]:
        if isinstance(structure := self.target.structure(x.x), Verdict):
            return -math.inf, structure
        return self.target.likelihood(structure, x.orders, x.partials, self.target.sigmas(x.x))

    def plain(self, x: Draw) -> Twin:
        if isinstance(structure := self.target.structure(x.x), Verdict):
            return Twin()
        return self.target.likelihood.plain(structure, x.orders, x.partials, self.target.sigmas(x.x))

    def show(self, x: Draw) -> str:
        words = [f"{name}={value:.12g}" for name, value in zip(self.target.prior.names, x.x, strict=True)]
        lags = arma.coefficients(np.ascontiguousarray(x.partials))
        for process, orders, sides in zip(self.target.likelihood.processes, x.orders, lags, strict=True):
            for kind, order, values in zip(("ar", "ma"), orders, sides, strict=True):
                words += [f"{process.name}_{kind}{lag + 1}={values[lag]:.12g}" for lag in range(order)]
        return ", ".join(words)


async def audit_jumps(runner: Runner, audit: Audit, target: ModelTarget, jumps: Jumps, seed: int) -> None:
    """Some draws, and the sampler's proposals from others. Draws from the prior hold no likelihood."""
    if not target.weight:
        return
    pooled, logs, evaluations = jumps.pooled(), jumps.log_likelihood.ravel(), int(jumps.verdicts.sum())
    sites = [
        Site("a posterior draw", Draw(*(column[i] for column in pooled)), logs[i])
        for i in draws_to_audit(logs, twin_count(target.likelihood.model, target.likelihood.data, evaluations))
    ]
    rng, work, trials = stream(seed, "audit"), jump_moves.workspace(), []
    for i in rng.integers(len(logs), size=trial_count(evaluations)):
        trial, k = Draw(*(column[i].copy() for column in pooled)), rng.integers(len(target.likelihood.shocks))
        _, gain = jump_moves.propose(target.moves, trial.orders[k], trial.partials[k], 0.0, work, rng)
        trials += [trial] * (gain > -math.inf)
    await audit.visit(runner, "posterior draws and proposals", partial(_compare, Shocks(target), sites, trials))


def _compare(subject: Shocks, sites: list[Site], trials: list[Draw]) -> list[float]:
    return compare_all(subject, sites) + compare_lowest(subject, sites, trials)


def recheck_chain(target: ModelTarget, job: BlockJob, stored: Stored) -> Recheck:
    """A chain stores no likelihood before its burn-in ends, and never its prior or what it rejected.

    So one from an earlier revision is also played again, up to its first block of draws.
    """
    first, rechecks = stored.first_rows(), []
    if first:
        orders, partials, x, logs = map(stored.rows, (*Draw._fields, "log_likelihood"))
        rows = telling(logs, MANY if stored.is_earlier else FEW)
        draws = [Draw(orders[i].astype(np.int64), partials[i], x[i]) for i in rows]
        rechecks.append(partial(at_points, partial(_log_likelihood, target), draws, logs[rows]))
    if stored.is_earlier:
        rechecks.append(partial(_play_again, job, stored.done, stored.state, first))
    return partial(first_of, *rechecks)


def _log_likelihood(target: ModelTarget, draw: Draw) -> float:
    return target.fit(target.structure(draw.x), *draw)[0]


def _play_again(job: BlockJob, done: int, stored: Record, first: Record) -> str | None:
    state: Record = {}
    for block in range(done):
        state, rows = job.function(state, block)
        if rows:
            break
    before, now = ({name: first[name][: len(rows[name])] for name in rows}, rows) if rows else (stored, state)
    if not all(same_numbers(before[name], now[name]) for name in Draw._fields):
        return "its chain takes another path under the corrected likelihood and prior"
    if (count := failures(stored["verdicts"])) and not failures(state["verdicts"]):
        return (
            f"it rejected {count:,} proposal(s) as numerical failures, and none recurs when its start is played again"
        )
    return None


def recheck_draws(target: ModelTarget, table: pd.DataFrame, logs: Floats) -> str | None:
    """From `posterior.nc`, which has the common lags' coefficients, and an order only if it varies."""
    processes, model = target.likelihood.processes, target.likelihood.model
    if {name for name in table if name in model.parameters.positions} != set(target.prior.names):
        return "it samples a parameter that is now held fixed"
    orders = np.zeros((len(table), len(processes), 2), dtype=np.int64)
    partials = np.zeros((*orders.shape, max(target.moves.high_p, target.moves.high_q, 1)))
    is_whole = np.ones(len(table), dtype=bool)
    for k, side in np.ndindex(orders.shape[1:]):
        name, kind = processes[k].name, ("ar", "ma")[side]
        lags = [column for lag in range(arma.MOST) if (column := f"{name}_{kind}{lag + 1}") in table]
        orders[:, k, side] = table.get(f"{name}_{'pq'[side]}", len(lags))
        partials[:, k, side, : len(lags)] = table[lags] * (-1 if side else 1)
        is_whole &= orders[:, k, side] <= len(lags)
    if not is_whole.any():
        return "its draws do not show whether their likelihood was right"
    x, rows = np.ascontiguousarray(table[target.prior.names]), np.flatnonzero(is_whole)[telling(logs[is_whole], MANY)]
    for i in rows:
        for coefficients in partials[i].reshape(-1, partials.shape[-1]):
            innovation_share(coefficients)  # which leaves the partial autocorrelations in their place
    return at_points(partial(_log_likelihood, target), [Draw(orders[i], partials[i], x[i]) for i in rows], logs[rows])
