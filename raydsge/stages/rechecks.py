"""Whether a stage's stored work is still what today's methods give: some of its points are computed again.

A recheck is a function for a worker. It returns how the work differs, as a clause for the user, or else None.
The work of an earlier revision gets more points. Its stored points may also be right although the proposals
around them were wrongly rejected, so a job that counted numerical failures is played again to see if they recur.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from raydsge.errors import NUMERICAL, Verdict
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.samplers.target import LOG_LIKELIHOOD, Target
from raydsge.stages.contract import Job, Recheck, Record, Stage, Stored
from raydsge.stages.jobs import BlockJob, ChainJob, ComputeJob, ReplayJob, fingerprint
from raydsge.stages.thinning import evenly

#: How many of a chain's stored points are computed again: of this revision's, and of an earlier one's.
FEW, MANY = 8, 500
_IN_A_BATCH = 32  # of an earlier revision's particles
# The Laplace approximation ends its search at a tolerance, which can magnify rounding. One point must do.
_ROUGH = "approximate chains"
_HIGHER = 0.1  # log points that no neighbour of a peak adds
_RUNS = (5, 40)  # of a particle filter: a first look, and a second before its stored estimate is doubted


def plan(stage: Stage, results: Sequence[Stored]) -> list[Recheck]:
    """What to compute for the jobs that have stored work."""
    found = []
    for number, (job, stored) in enumerate(zip(stage.jobs, results, strict=True)):
        is_costly = isinstance(job, ComputeJob) and job.target.noisy
        if stored.started and not (is_costly and number):
            found.append(_for_job(stage, job, stored))
    return [recheck for recheck in found if recheck]


def _for_job(stage: Stage, job: Job, stored: Stored) -> Recheck | None:
    """The fields of the stored records are part of the format, so they say what kind of work this is."""
    match job, stored.state:
        case ComputeJob() | ReplayJob(), {"journal": entries}:
            return partial(_journal, job, entries)
        case _ if stage.recheck:
            return stage.recheck(job, stored)
        case ChainJob(), state if job.target.screen:
            return partial(_screened, job.target, state["position"], state["screened"], state["point"][LOG_LIKELIHOOD])
        case ChainJob(), state if job.target.noisy or stage.name == _ROUGH:
            return partial(at_coordinates, job.target, state["position"][np.newaxis], np.array([sum(state["point"])]))
        case ChainJob(), _:
            return _chain(job, stored)
        case ComputeJob(), {"parameters": x, "log_posterior": height}:
            return partial(at_mode, job.target, x, height, stored.is_earlier)
        case ComputeJob(), {"position": z, "height": height}:
            return partial(at_coordinates, job.target, z[np.newaxis], np.array([height]))
        case ComputeJob(), {"position": _, "point": _, "verdicts": _}:
            return partial(_batch, job, stored.state, stored.is_earlier)
    return None


def differs(stored: float, now: float) -> bool:
    """By more than another processor's rounding would explain."""
    return not (stored == now or abs(stored - now) <= 1e-4 + 1e-6 * min(abs(stored), abs(now)))


def difference(stored: float, now: float) -> str:
    return f"a stored point has a log density of {stored:.4f}, where the corrected likelihood gives {now:.4f}"


def telling(logs: Floats, count: int) -> list[int]:
    """The rows to compute again: the highest, the lowest, and others evenly spaced."""
    return list(dict.fromkeys([int(logs.argmax()), int(logs.argmin()), *evenly(np.arange(len(logs)), count)]))


def at_points(height: Callable[[Any], float], points: Iterable[Any], stored: Iterable[float]) -> str | None:
    pairs = ((value, height(x)) for x, value in zip(points, stored, strict=True))
    return next((difference(*pair) for pair in pairs if differs(*pair)), None)


def at_peak(height: Callable[[Floats], float], x: Floats, stored: float, neighbours: Iterable[Floats]) -> str | None:
    """A search that was hemmed in by wrong rejections has the right value, at a point that is no peak."""
    if found := at_points(height, [x], [stored]):
        return found
    gain = max(map(height, neighbours), default=stored) - stored
    said = f"its optimum is no peak of the corrected likelihood, which is {gain:.2f} log points higher close by"
    return said if gain > _HIGHER else None


def at_mode(target: Target, x: Floats, stored: float, is_earlier: bool) -> str | None:
    def log_posterior(x: Floats) -> float:
        prior = target.prior.log_density(x)
        return prior + target.likelihood(x, stream(0))[0] if prior > -math.inf else prior

    # A search for the mode ends with these very steps, so a sound one gains nothing from them.
    steps = np.vstack([length * np.diag(target.prior_spread) for length in (0.3, -0.3, 0.03, -0.03)])
    return at_peak(log_posterior, x, stored, target.parameters(target.coordinates(x) + steps) if is_earlier else ())


def at_coordinates(target: Target, position: Floats, logs: Floats) -> str | None:
    """`logs` are the log densities that are stored for the rows of `position`."""
    if target.noisy:
        return against_noise(lambda rng: target.evaluate(position[0], rng).log_density, logs[0])
    return at_points(lambda z: target.evaluate(z, stream(0)).log_density, position, logs)


def against_noise(estimate: Callable[[np.random.Generator], float], stored: float) -> str | None:
    """A sampler keeps lucky estimates: if their logs are normal, its own are higher by their variance."""
    rng = stream(0, "recheck")
    for runs in _RUNS:
        logs = np.array([estimate(rng) for _ in range(runs)])
        finite = logs[np.isfinite(logs)]
        if len(finite) > 1:
            noise = float(finite.std(ddof=1))
            margin = 6 * noise + 0.01
            if finite.min() - margin <= stored <= finite.max() + noise**2 + margin:
                return None
    return difference(stored, float(np.median(logs)))


def _screened(target: Target, position: Floats, screened: float, log_likelihood: float) -> str | None:
    """The screen is deterministic, so it shows a smaller change than the particles can."""
    return at_points(
        lambda z: target.evaluate(z, stream(0), target.screen).log_density, [position], [screened]
    ) or against_noise(lambda rng: target.evaluate(position, rng).log_likelihood, log_likelihood)


def _chain(job: ChainJob, stored: Stored) -> Recheck:
    state = stored.state
    position, logs, verdicts = state["position"][np.newaxis], np.array([sum(state["point"])]), np.zeros(0, np.int8)
    if stored.done > job.plan.burn_in:
        position, logs, verdicts = stored.rows("position"), stored.rows("point").sum(axis=1), stored.rows("verdict")
    rows = telling(logs, MANY if stored.is_earlier else FEW)
    points = partial(at_coordinates, job.target, position[rows], logs[rows])
    in_burn_in, later = failures(state["burn_in_verdicts"]), np.flatnonzero(np.isin(verdicts, NUMERICAL))
    if not (stored.is_earlier and (in_burn_in or len(later))):
        return points
    # The chain is played up to its first failure after the burn-in, or else to the end of what it has of that.
    draws = int(later[0]) + 1 if len(later) else min(stored.done - job.plan.burn_in, 0)
    return partial(first_of, points, partial(_chain_again, replace(job, draws=draws), in_burn_in + len(later[:1])))


def first_of(*rechecks: Recheck) -> str | None:
    return next(filter(None, (recheck() for recheck in rechecks)), None)


def failures(counts: np.ndarray) -> int:
    """How many proposals were rejected for a numerical reason, from the counts of each verdict."""
    return int(counts[list(NUMERICAL)].sum())


def _chain_again(job: ChainJob, stored: int) -> str | None:
    step = job.advance(None, math.inf)
    later = np.isin(step.rows.get("verdict", []), NUMERICAL).sum()
    return _failures_differ(stored, failures(step.state["burn_in_verdicts"]) + int(later))


def _failures_differ(stored: int, now: int) -> str | None:
    said = f"it rejected {stored:,} proposal(s) as numerical failures, where the corrected likelihood rejects {now:,}"
    return None if stored == now else said


def _batch(job: ComputeJob, state: Record, is_earlier: bool) -> str | None:
    logs = state["point"].sum(axis=1)
    rows = telling(logs, _IN_A_BATCH if is_earlier else 1)
    if job.target.noisy:
        return at_coordinates(job.target, state["position"][rows], logs[rows]) if np.isfinite(logs).any() else None
    found = at_coordinates(job.target, state["position"][rows], logs[rows])
    if found or not (is_earlier and failures(state["verdicts"])):
        return found
    return _failures_differ(failures(state["verdicts"]), failures(job.advance(None, math.inf).state["verdicts"]))


class _Replayed(Exception):
    """Ends a replay. The argument is what was found."""


def _journal(job: ComputeJob | ReplayJob, entries: Floats) -> str | None:
    """A journal holds no points, so its search is replayed, and some answers are computed as it asks for them."""
    marks, values, verdicts = entries.T
    rejected = np.flatnonzero(values == -math.inf)
    chosen, calls = {*telling(values, FEW), *evenly(rejected, MANY)}, iter(range(len(entries)))

    def answer(x: Floats, rng: np.random.Generator) -> tuple[float, Verdict]:
        call = next(calls, None)
        if call is None or marks[call] != fingerprint(x):
            raise _Replayed(None)  # The job itself drops what follows a change of path.
        value, verdict = values[call], verdicts[call]
        if call in chosen and differs(value, now := job.answer(call, x, rng)[0]):
            raise _Replayed(difference(value, now))
        return float(value), Verdict(int(verdict))

    try:
        job.compute(answer)
    except _Replayed as end:
        return end.args[0]
    return None


def first_block(job: BlockJob, stored: Stored) -> Recheck:
    """For a job whose every block adds rows, such as a draw's forecasts."""
    return partial(_first_block, job, set(stored.state) - {"blocks"}, stored.first_rows())


def _first_block(job: BlockJob, fields: set[str], stored: Record) -> str | None:
    state, rows = job.function({}, 0)
    if set(state) != fields or set(rows) != set(stored):
        return "it lacks results that are now kept"
    changed = [name for name, now in rows.items() if not same_numbers(stored[name][: len(now)], now)]
    return f"its first results ({', '.join(changed)}) are not what the corrected methods give" if changed else None


def same_numbers(stored: np.ndarray, now: np.ndarray, share: float = 1e-6) -> bool:
    """Up to a share of each number, or to the rounding of the largest."""
    largest = np.abs(now[np.isfinite(now)]).max(initial=0.0)
    return stored.shape == now.shape and np.allclose(stored, now, share, 1e-12 * largest, equal_nan=True)
