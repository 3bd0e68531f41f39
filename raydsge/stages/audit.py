"""A run's audit: the tuned linear likelihood against its plain twin, at points that the run itself reaches.

It writes no checkpoint, and takes no random numbers from the sampler. Its size follows from the count of the run's
evaluations, never from a clock, so a cell reports the same audit on any machine.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from raydsge.errors import NUMERICAL, AuditError, Verdict
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.filters.plain.kalman import Twin
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.problem import Problem
from raydsge.samplers.target import LOG_LIKELIHOOD, Target
from raydsge.stages.contract import Result, Runner, Stage, T
from raydsge.stages.thinning import scattered

_SHARE = 0.01  # of the run's work, for the twin
_ALWAYS = 4  # points, whatever they cost: the start, the mode, the highest draw and a proposal
_PER_TRIAL = 500  # of the run's evaluations, for each proposal that the audit gives to the tuned filter
_MOST_TWINS, _MOST_TRIALS = 50, 500
_REMOTE = 100.0  # log points below the draws, where the two filters may call a forecast singular at different points


class Subject(Protocol):
    """A likelihood in both forms, as a function of what a sampler moves."""

    @property
    def name(self) -> str: ...
    def tuned(self, x: Any) -> tuple[float, Verdict]: ...
    def plain(self, x: Any) -> Twin: ...
    def show(self, x: Any) -> str: ...


@dataclass(frozen=True, eq=False)
class Kalman:
    """The Kalman likelihood, as a function of the whole parameter vector."""

    likelihood: Likelihood
    estimated: Sequence[str] = ()

    @classmethod
    def of(cls, problem: Problem) -> "Kalman":
        return cls(Likelihood(problem.model, problem.data, Method()), problem.prior.names)

    @property
    def name(self) -> str:
        return self.likelihood.model.name

    def tuned(self, x: Floats) -> tuple[float, Verdict]:
        return self.likelihood(x, stream(0))[:2]

    def plain(self, x: Floats) -> Twin:
        return self.likelihood.plain(x)

    def show(self, x: Floats) -> str:
        position = self.likelihood.model.parameters.position
        return (
            ", ".join(f"{name}={x[position(name)]:.12g}" for name in self.estimated)
            or "the file's values and model.params"
        )


class Site(NamedTuple):
    """A point to audit."""

    place: str
    x: Any
    stored: float | None = None  # the log-likelihood that the run holds for it


class Audit:
    """One cell's audit. A disagreement raises an AuditError."""

    def __init__(self) -> None:
        self._gaps: dict[str, list[float]] = {}  # by the kind of point

    def start(self, subject: Subject, x: Any, place: str = "the starting values") -> None:
        if place not in self._gaps:
            self._gaps[place] = [compare(subject, Site(place, x))]

    def start_linear(self, subject: Kalman, values: Floats, place: str = "the starting values") -> None:
        """A singular model has no likelihood to agree on, and gets its own message."""
        try:
            self.start(subject, values, place)
        except AuditError:
            subject.likelihood.check_noise(values)
            subject.likelihood.check_dependence(values)
            raise

    async def visit(self, runner: Runner, kind: str, function: Callable[[], list[float]]) -> None:
        """`function` compares some points on a worker, and returns their gaps."""
        self._gaps[kind] = await runner.call("audit", function)

    async def draws(self, runner: Runner, problem: Problem, position: Floats, logs: Floats, evaluations: int) -> None:
        """Draws in the sampler's coordinates with their log-likelihoods, and the sampler's proposals around them."""
        target, rng = problem.target(Method()), stream(problem.seed, "audit")
        rows = draws_to_audit(logs, twin_count(problem.model, problem.data, evaluations))
        sites = [Site("a posterior draw", problem.complete(target.parameters(position[i])), logs[i]) for i in rows]
        # Differences of draws have the posterior's shape.
        a, b, c = position[rng.integers(len(position), size=(3, trial_count(evaluations)))]
        function = partial(compare_around, problem, sites, target.parameters(a + b - c))
        await self.visit(runner, "posterior draws and proposals", function)

    def summary(self) -> tuple[dict[str, float], str]:
        """Metrics, and a note."""
        tried = [gap for kind in self._gaps.values() for gap in kind]
        gaps = [gap for gap in tried if not math.isnan(gap)]
        largest, unjudged = max(gaps, default=0.0), len(tried) - len(gaps)
        note = (
            f"Audit: the textbook Kalman filter confirms the linear likelihood at {len(gaps)} point(s) "
            f"({'; '.join(self._gaps)}). The largest gap is {largest:.1g} log points."
        )
        if unjudged:
            note += f" At {unjudged} more, rounding defeats one of the two filters."
        return {"audit/points": len(gaps), "audit/largest_gap": largest}, note


class Audited:
    """A runner that audits the linear mode and chains as each ends, before any later stage builds on them."""

    def __init__(self, runner: Runner, audit: Audit, problem: Problem) -> None:
        self._runner, self._audit, self._problem = runner, audit, problem

    async def run(self, stage: Stage) -> list[Result]:
        results, problem = await self._runner.run(stage), self._problem
        if stage.name == "mode":
            site = mode_site(problem.target(Method()), results[0].state, problem.complete)
            await self._audit.visit(self._runner, "the mode", partial(compare_all, Kalman.of(problem), [site]))
        elif stage.name == "linear chains":
            jobs: Any = stage.jobs
            position, point = (
                np.concatenate([result.rows(name)[: job.draws] for job, result in zip(jobs, results, strict=True)])
                for name in ("position", "point")
            )
            evaluations = sum(job.total for job in jobs)
            await self._audit.draws(self._runner, problem, position, point[:, LOG_LIKELIHOOD], evaluations)
        return results

    async def call(self, name: str, function: Callable[[], T]) -> T:
        return await self._runner.call(name, function)


def mode_site(target: Target, mode: dict[str, Any], complete: Callable[[Floats], Any]) -> Site:
    """From the stored record of a search for the mode."""
    x = mode["parameters"]
    return Site("the mode", complete(x), mode["log_posterior"] - target.prior.log_density(x))


def twin_count(model: Dsge, data: Observations, evaluations: int) -> int:
    """How many further points the run's evaluations pay for, and at least one.

    The unit of work is one period of the twin, whose time goes mostly to calling NumPy. A sampler's step takes a little
    less than that on a small model, and grows with the cube of the filter's size.
    """
    step = 0.7 + (len(model.graph.states) + len(model.observed)) ** 3 / 3000
    return max(min(int(_SHARE * evaluations * step / len(data.values)) - _ALWAYS, _MOST_TWINS), 1)


def trial_count(evaluations: int) -> int:
    return min(8 + evaluations // _PER_TRIAL, _MOST_TRIALS)


def draws_to_audit(logs: Floats, count: int) -> list[int]:
    """The highest draw, since a chain seeks out a likelihood that is too high, and others from all over."""
    return list(dict.fromkeys([int(logs.argmax()), *scattered(np.arange(len(logs)), count)]))


def compare_all(subject: Subject, sites: Sequence[Site]) -> list[float]:
    return [compare(subject, site) for site in sites]


def compare_around(problem: Problem, sites: Sequence[Site], trials: Floats) -> list[float]:
    """`trials` are values of the estimated parameters near the sites."""
    subject, inside = Kalman.of(problem), [x for x in trials if problem.prior.log_density(x) > -math.inf]
    return compare_all(subject, sites) + compare_lowest(subject, sites, list(map(problem.complete, inside)))


def compare_lowest(subject: Subject, sites: Sequence[Site], trials: Sequence[Any]) -> list[float]:
    """The trial that the tuned filter rates lowest: no draw ever stands where a likelihood is wrongly low."""
    found = [(*subject.tuned(x), x) for x in trials]
    logs = [(value, x) for value, verdict, x in found if verdict in NUMERICAL or not verdict.rejects]
    if not logs:
        return []
    value, x = min(logs, key=lambda pair: pair[0])
    floor = min(site.stored for site in sites if site.stored is not None) - _REMOTE
    if value == -math.inf and subject.plain(x).log_likelihood < floor:
        return []
    return [compare(subject, Site("a proposal near the estimates", x))]


def compare(subject: Subject, site: Site) -> float:
    """The largest gap between the twin and the run's values at this point, or NaN if rounding leaves no verdict."""
    (value, _), twin = subject.tuned(site.x), subject.plain(site.x)
    found = [value] if site.stored is None else [value, site.stored]
    if all(map(twin.agrees, found)):
        gap = max((abs(each - twin.log_likelihood) for each in found if each != twin.log_likelihood), default=0.0)
        return float(gap) if gap < math.inf else math.nan
    if twin.agrees(value):
        claim = f"the run has stored a log-likelihood of {site.stored:.6f}"
        remedy = (
            "The stored work is not what this raydsge computes. Delete the run's checkpoints folder, or choose "
            "another output, and run the command again."
        )
    else:
        claim = f"the fast filter gives a log-likelihood of {value:.6f}"
        remedy = (
            "The fault is in raydsge, and not in your files. Upgrade it and run the same command again. If the fault "
            "remains, report it with this message, the model and the data."
        )
    raise AuditError(
        f"{subject.name}: the audit has found a wrong likelihood, so this cell gives no results. At {site.place}, "
        f"{claim}, but the textbook Kalman filter gives {twin.log_likelihood:.6f}.\n"
        f"The point: {subject.show(site.x)}.\n{remedy}"
    )
