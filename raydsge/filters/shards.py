"""One particle filter, spread over shards that may sit on different machines.

Each shard filters and resamples its own particles, and carries one weight for them all. That is a valid
way to resample the whole population (an island filter; Verge et al., 2015), so the estimate is unbiased.
But a shard with little weight wastes its particles. So the shards report their weights at meetings, and
if those have drifted apart, the population is resampled as one and the heavy shards feed the light ones.

Meetings cost a round trip, so a small pilot filter foresees the periods in which the weights will drift.
It has random numbers of its own, and so cannot bias anything.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np
from scipy import special

from raydsge.filters.clouds import Cloud, Steering, start_cloud
from raydsge.filters.quadratic import Quadratic
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream

_BALANCED = 0.9  # particles move when the shards' weights leave less than this effective share
_DRIFT = 0.02  # the foreseen variance of a shard's log weight that calls a meeting
_MOST_RETURNED = 100_000  # particles, after the last period
_LONGEST = 24  # periods between meetings

#: Distinct states, and the number of copies of each.
Parcel = tuple[Floats, Integers]


class Shard:
    """One shard's particles. It lives in an actor, or in this process."""

    def __init__(self) -> None:
        self._cloud: Cloud
        self._rng: np.random.Generator
        self._drawn: Integers

    def start(self, system: Quadratic, guide: Steering, particles: int, seed: int, number: int) -> None:
        self._rng = stream(seed, "shard", number)
        self._cloud = start_cloud(system, guide, particles, self._rng)

    def advance(self, first: int, last: int, threshold: float) -> Floats:
        return self._cloud.advance(first, last, threshold)

    def draw(self, quota: int) -> None:
        """Resample this shard's part of the new population."""
        cloud = self._cloud
        weights = np.nan_to_num(np.exp(cloud.log_weights[0, : cloud.count]))
        self._drawn = np.repeat(np.arange(cloud.count), _allot(weights, quota, self._rng)) if quota else np.arange(0)

    def give(self, count: int) -> Parcel:
        """Part with some of what was drawn: evenly spaced ones, so that both shards keep its variety."""
        leaving = _allot(np.ones(len(self._drawn)), count, self._rng) > 0
        parcel, self._drawn = self._cloud.distinct(self._drawn[leaving]), self._drawn[~leaving]
        return parcel

    def take(self, *parcels: Parcel) -> None:
        states, copies = zip(self._cloud.distinct(self._drawn), *parcels, strict=True)
        self._cloud.replace(np.concatenate(states), np.concatenate(copies))


class Team(Protocol):
    """Runs calls on shards, in order for each. A call's handle may stand for its result in a later call."""

    def submit(self, shard: int, method: str, *arguments: Any) -> Any: ...
    def gather(self, handles: list[Any]) -> list[Any]: ...


class LocalTeam:
    """Shards in this process, one after another. The results are those of any other placement."""

    def __init__(self, size: int) -> None:
        self._shards = [Shard() for _ in range(size)]

    def submit(self, shard: int, method: str, *arguments: Any) -> Any:
        return getattr(self._shards[shard], method)(*arguments)

    def gather(self, handles: list[Any]) -> list[Any]:
        return handles


_TEAM: ContextVar[Team | None] = ContextVar("team", default=None)


@contextmanager
def working_with(team: Team | None) -> Iterator[None]:
    """Sharded filters use this team inside the block, and this process outside any."""
    token = _TEAM.set(team)
    try:
        yield
    finally:
        _TEAM.reset(token)


def filter_in_shards(
    system: Quadratic, guide: Steering, particles: int, shards: int, threshold: float, rng: np.random.Generator
) -> Floats:
    """Two rows: each period's term of the log-likelihood, and the effective size of the whole population."""
    return _filter(system, guide, particles, shards, threshold, rng)[0]


def last_particles(
    system: Quadratic, guide: Steering, particles: int, shards: int, threshold: float, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """The same, and equally weighted rows that begin with a particle's last state, unless all have zero weight."""
    results, team, log_shares = _filter(system, guide, particles, shards, threshold, rng)
    if not np.isfinite(results[0]).all():
        return results, None
    quotas = _allot(np.exp(log_shares), min(particles, _MOST_RETURNED), rng)
    team.gather([team.submit(i, "draw", int(quota)) for i, quota in enumerate(quotas)])
    parcels = team.gather([team.submit(i, "give", int(quota)) for i, quota in enumerate(quotas) if quota])
    states = np.concatenate([np.repeat(rows, copies, axis=0) for rows, copies in parcels])
    return results, states[:, 1:] if guide else states


def _filter(
    system: Quadratic, guide: Steering, particles: int, shards: int, threshold: float, rng: np.random.Generator
) -> tuple[Floats, Team, Floats]:
    """Also returns the shards, and the logs of their shares of the weight."""
    team, seed = _TEAM.get() or LocalTeam(shards), int(rng.integers(2**63))
    sizes = particles // shards + (np.arange(shards) < particles % shards)
    pending = [team.submit(i, "start", system, guide, int(size), seed, i) for i, size in enumerate(sizes)]
    results, log_shares, first = np.zeros((2, len(system.targets))), np.log(sizes / particles), 0
    for last in _meetings(system, guide, particles, shards, threshold, stream(seed, "pilot")):
        pending += [team.submit(i, "advance", first, last, threshold) for i in range(shards)]
        terms, effective = np.stack(team.gather(pending)[-shards:], axis=1)
        logs = log_shares[:, np.newaxis] + terms.cumsum(axis=1)
        totals = special.logsumexp(logs, axis=0)
        if not np.isfinite(totals).all():
            results[0, first] = -np.inf
            break
        shares = np.exp(logs - totals)
        results[:, first:last] = np.diff(totals, prepend=0.0), 1 / (shares**2 / effective.clip(1.0)).sum(axis=0)
        log_shares, pending, first = logs[:, -1] - totals[-1], [], last
        drifted = _BALANCED * (shares[:, -1] ** 2 / sizes).sum() > 1 / particles or shares[:, -1].min() == 0
        if drifted and last < len(system.targets):
            pending = _rebalance(team, _allot(shares[:, -1], particles, stream(seed, "quotas", last)), sizes)
            log_shares = np.log(sizes / particles)
    return results, team, log_shares


def _meetings(
    system: Quadratic, guide: Steering, particles: int, shards: int, threshold: float, rng: np.random.Generator
) -> Iterator[int]:
    """The numbers of periods done at each meeting. A period adds about 1/ESS to a log weight's variance."""
    periods, trial = len(system.targets), max(particles // 200, 128)
    effective = start_cloud(system, guide, trial, rng).advance(0, periods, threshold)[1]
    drift, since = 0.0, 0
    for t, size in enumerate(effective, start=1):
        # A pilot with a few effective particles cannot tell how few the shards will have.
        drift += trial * shards / (particles * size) if size >= 3 else _DRIFT
        if drift >= _DRIFT or t - since == _LONGEST or t == periods:
            drift, since = 0.0, t
            yield t


def _rebalance(team: Team, quotas: Integers, sizes: Integers) -> list[Any]:
    """Each shard draws its quota, and only a surplus travels: straight to the shards that fall short."""
    handles = [team.submit(i, "draw", int(quota)) for i, quota in enumerate(quotas)]
    surplus, donor = quotas - sizes, 0
    parcels: list[list[Any]] = [[] for _ in sizes]
    for i, received in enumerate(parcels):
        while surplus[i] < 0:
            while surplus[donor] <= 0:
                donor += 1
            count = int(min(surplus[donor], -surplus[i]))
            received.append(team.submit(donor, "give", count))
            surplus[donor], surplus[i] = surplus[donor] - count, surplus[i] + count
    return handles + [team.submit(i, "take", *received) for i, received in enumerate(parcels)]


def _allot(weights: Floats, count: int, rng: np.random.Generator) -> Integers:
    """Systematic resampling, as the number of the `count` draws that fall on each weight."""
    totals = weights.cumsum()
    reached = np.minimum((totals / totals[-1] * count + rng.random()).astype(np.int64), count)
    return np.diff(reached, prepend=0)
