"""The second-order smoother: draws of the first states and of every period's shocks, given the whole sample.

A particle's line of ancestors is nearly such a draw, but the lines of one run of a filter share their early periods.
So the paths come from many independent runs, each in proportion to its estimate of the likelihood. As the runs grow in
number that is exact, for any number of particles (Andrieu, Doucet and Holenstein, 2010).
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from raydsge.errors import Verdict
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.filters.outlook import find_outlook
from raydsge.filters.quadratic import Quadratic
from raydsge.filters.robust import trace_paths
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.solvers.rule import Rule

FEWEST_PARTICLES, MOST_PARTICLES = 128, 16_384
PATHS_PER_RUN = 4  # on average, at one value of the parameters
RUNS_PER_DRAW = 2  # from a posterior
TRACED = 3  # A run offers this many times its even share of the paths, and repeats them if it earns more.
_PILOT_RUNS, _PILOT_DRAWS = 12, 3
_ENOUGH, _NOISY = 1.1, 2.0  # standard deviations of the log-likelihood
_FEW_RUNS = 30
_LEAST_SHARE = 0.25  # of the runs that are effective. Normal logs with a standard deviation of one give 0.37.
_BATCH = 2_000_000  # numbers
_MOST_ANCESTRY = 50_000_000  # numbers that a run keeps, unless the user chose its particles


class Tally(NamedTuple):
    """How well some runs of the filter agree. The tallies of different parameter values add up."""

    runs: float = 0.0
    effective: float = 0.0  # how many equally weighted runs they are worth
    squares: float = 0.0  # of the log-likelihoods, about their mean at the same parameters
    freedom: float = 0.0

    @classmethod
    def of(cls, logs: Floats) -> "Tally":
        if not np.isfinite(logs).all():
            return cls(len(logs), 1 / (_shares(logs) ** 2).sum() if logs.max() > -math.inf else 0.0, math.inf, 1.0)
        return cls(len(logs), 1 / (_shares(logs) ** 2).sum(), len(logs) * logs.var(), len(logs) - 1)

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        return cls(*map(sum, zip(*tallies, strict=True)))

    @property
    def spread(self) -> float:
        return math.sqrt(self.squares / max(self.freedom, 1))

    @property
    def is_noisy(self) -> bool:
        return self.spread > _NOISY

    @property
    def is_few(self) -> bool:
        return self.effective < _FEW_RUNS

    def describe(self, particles: int, subject: str = "The smoothed values") -> str:
        noise = f", and their log-likelihoods have a standard deviation of {self.spread:.2g}" if self.freedom else ""
        return (
            f"{subject} come from {self.runs:,.0f} run(s) of a filter with {particles:,} particles. Those "
            f"are worth {self.effective:,.0f} of equal weight{noise}."
        )


class Paths(NamedTuple):
    """Equally weighted draws. The second-order part of the states starts at zero, as in the filters."""

    rule: Rule
    before: Floats  # (paths, variables): deviations in the period before the first. Only the states' are drawn.
    shocks: Floats  # (paths, periods, shocks), in their own units
    tally: Tally

    def batches(self, each: int) -> Iterator["Paths"]:
        """A few at a time, for work that needs so many numbers for each."""
        step = max(_BATCH // max(each, 1), 1)
        for first in range(0, len(self.shocks), step):
            yield self._replace(before=self.before[first : first + step], shocks=self.shocks[first : first + step])


class PathSampler:
    def __init__(self, model: Dsge, data: Observations) -> None:
        self.likelihood = Likelihood(model, data, Method.laplace(2))
        self._affordable = min(_MOST_ANCESTRY // (len(data.values) * (len(model.shocks) + 1)), MOST_PARTICLES)

    def choose_particles(
        self, draws: Floats, rng: np.random.Generator, most: int = MOST_PARTICLES, fewest: int = FEWEST_PARTICLES
    ) -> int:
        """About the fewest that give the log-likelihood a standard deviation of one, at the first of these vectors."""
        systems = [self.likelihood.quadratic(values)[1] for values in draws[:_PILOT_DRAWS]]
        particles, runs, most = fewest, _PILOT_RUNS // len(systems), min(most, self._affordable)
        while particles < most:
            spread = Tally.total(Tally.of(_run(system, runs, particles, 1, rng)[0]) for system in systems).spread
            if spread <= _ENOUGH:
                break
            # The variance falls as one over the particles, but faster at first.
            particles = min(particles * (2 if spread**2 < 3 else 4), most)
        return particles

    def draw_enough(self, values: Floats, count: int, runs: int, rng: np.random.Generator) -> tuple[Paths, int]:
        """The paths, and the particles that it chose. A pilot is too short to meet the rare runs that outweigh all."""
        particles = self.choose_particles(values[np.newaxis], rng)
        while True:
            paths = self.draw(values, count, runs, particles, rng)
            if paths.tally.effective >= _LEAST_SHARE * runs or particles >= self._affordable:
                return paths, particles
            particles = min(4 * particles, self._affordable)

    def draw(self, values: Floats, count: int, runs: int, particles: int, rng: np.random.Generator) -> Paths:
        likelihood = self.likelihood
        stationary, system = likelihood.quadratic(values)
        kept, traced = stationary.states, min(TRACED * math.ceil(count / runs), count)
        logs, starts, normals = _run(system, runs, particles, traced, rng)
        if logs.max() == -math.inf:
            raise likelihood.solver.failure(Verdict.ZERO_WEIGHTS)
        points = (np.arange(count) + rng.random()) / count  # Systematic resampling.
        run = np.searchsorted(_shares(logs).cumsum()[:-1], points, side="right")
        line = (np.arange(count) - np.searchsorted(run, run)) % traced
        rule = likelihood.solver.solve(values).copy()  # with the unit roots that no observable depends on
        before = starts[run, line] @ _given_states(rule, kept, system.start).T
        before[:, kept] = starts[run, line]
        return Paths(rule, before, normals[run, line] @ rule.shock_root.T, Tally.of(logs))


def _run(
    system: Quadratic, runs: int, particles: int, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Each run's log-likelihood, and its paths in a random order."""
    nx, nu = len(system.start), system.linear.shape[1] - 1 - len(system.start) - len(system.curved)
    logs, starts = np.empty(runs), np.zeros((runs, count, nx))
    normals = np.zeros((runs, count, len(system.targets), nu))
    with np.errstate(all="ignore"):
        outlook = find_outlook(system)
    for run in range(runs):
        with np.errstate(all="ignore"):  # An overflow ends as zero weights.
            value, x, u = trace_paths(system, particles, count, rng, outlook)
        logs[run] = value
        if math.isfinite(value):
            order = rng.permutation(count)
            starts[run], normals[run] = x[order], u[order]
    return logs, starts, normals


def _shares(logs: Floats) -> Floats:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _given_states(rule: Rule, kept: np.ndarray, root: Floats) -> Floats:
    """(variables, kept): each variable's first-order mean in a period, given the stationary states of that period.

    `root` is that of their covariance. A level that drifts is at its steady state a period earlier, as at order 1.
    """
    gain, units = rule.first[:, np.flatnonzero(np.isin(rule.states, kept))], rule.units()[kept]
    causes = np.hstack([gain @ root, rule.loading])
    if not causes[kept].size:
        return np.zeros((len(causes), len(kept)))
    return causes @ linalg.pinv(causes[kept] / units[:, np.newaxis], rtol=1e-7) / units
