"""A likelihood bound to a model and its data: parameter vector in, number out."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from raydsge.errors import UserError, Verdict, listing, require_count, suggest
from raydsge.filters import bootstrap
from raydsge.filters.kalman import kalman_log_likelihood
from raydsge.filters.observations import Observations
from raydsge.filters.quadratic import Quadratic, quadratic_system
from raydsge.model.dsge import Dsge
from raydsge.model.parameters import block_covariance
from raydsge.numerics.jit import Floats
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.rule import Rule

# Each filter's order, particles and resampling threshold.
_DEFAULTS = {"kalman": (1, 0, 1.0), "bootstrap": (2, 10_000, 1.0)}
_SHARE = "data.measurement_error_share=0.1 (measurement_error_share= in Python)"


@dataclass(frozen=True)
class Method:
    """How to evaluate a likelihood. A particle filter resamples below this effective share."""

    name: str = "kalman"
    order: int = 1
    particles: int = 0
    resample_below: float = 1.0

    def __post_init__(self) -> None:
        if self.name not in _DEFAULTS:
            raise UserError(f"There is no filter '{self.name}'. {suggest(str(self.name), _DEFAULTS)}")
        if self.name == "kalman" and self.order != 1:
            raise UserError("The Kalman filter needs order 1. For order 2, choose a particle filter.")
        if self.is_random:
            require_count("particles", self.particles)
        if not 0 <= self.resample_below <= 1:
            raise UserError(f"resample_below is a share between 0 and 1, not {self.resample_below!r}.")

    @classmethod
    def of(cls, name: str, order: int | None, particles: int | None, resample_below: float | None = None) -> "Method":
        """The method with the filter's own defaults for whatever is None."""
        default = cls(name, *_DEFAULTS.get(name, ()))
        given: dict[str, Any] = {"order": order}
        if default.is_random:
            given.update(particles=particles, resample_below=resample_below)
        return replace(default, **{key: value for key, value in given.items() if value is not None})

    @property
    def is_random(self) -> bool:
        return self.name != "kalman"


class Evaluation(NamedTuple):
    log_likelihood: float
    verdict: Verdict = Verdict.OK
    effective_sizes: Floats | None = None  # by period, from a particle filter


class Likelihood:
    def __init__(self, model: Dsge, data: Observations, method: Method) -> None:
        self.model, self.data, self.method = model, data, method
        self.solver = Solver(model, method.order)
        self._rows = np.concatenate([model.graph.states, model.observed])
        self._errors, self._error_root = np.zeros((2, len(model.observed), len(model.observed)))

    def __reduce__(self) -> tuple:
        return Likelihood, (self.model, self.data, self.method)

    def __call__(self, values: Floats, rng: np.random.Generator) -> Evaluation:
        """A rejected point has a log-likelihood of -inf, and a verdict that says why."""
        parameters = self.model.parameters
        block, fixed = parameters.error_block, parameters.error_covariances
        if not block_covariance(values, block, fixed, self._errors, self._error_root):
            return Evaluation(-math.inf, Verdict.INVALID_COVARIANCE)
        rule = self.solver.attempt(values)
        if isinstance(rule, Verdict):
            return Evaluation(-math.inf, rule)
        if not rule.stationary:
            return Evaluation(-math.inf, Verdict.UNIT_ROOT)
        if not self.method.is_random:
            return self._kalman(rule)
        with np.errstate(all="ignore"):  # An overflow ends as zero weights, which are reported.
            system = quadratic_system(rule, self.model.observed, self._errors, self.data)
            if system is None:
                return Evaluation(-math.inf, Verdict.SINGULAR_FORECAST)
            return self._particles(system, rng)

    def refuse_mistakes(self, values: Floats, verdict: Verdict) -> None:
        """Raise if a rejection comes from how the problem is set up, and not from one unlucky point."""
        self.model.require_values(values)
        if verdict is Verdict.SINGULAR_FORECAST:
            self.check_noise(values)

    def _kalman(self, rule: Rule) -> Evaluation:
        data = self.data
        value = kalman_log_likelihood(
            rule.steady, rule.first, rule.shock_root, self._rows, self._errors, data.values, data.presample
        )
        if value > -math.inf:
            return Evaluation(value)
        return Evaluation(-math.inf, Verdict.NUMERICAL_FAILURE if value < 0 else Verdict.SINGULAR_FORECAST)

    def _particles(self, system: Quadratic, rng: np.random.Generator) -> Evaluation:
        cloud = bootstrap.start_cloud(system, self.method.particles, rng)
        terms, sizes = bootstrap.advance(system, cloud, 0, len(system.targets), self.method.resample_below)
        if not np.isfinite(terms).all():
            return Evaluation(-math.inf, Verdict.ZERO_WEIGHTS, sizes)
        return Evaluation(float(terms[self.data.presample :].sum()), Verdict.OK, sizes)

    def check_noise(self, values: Floats) -> None:
        """Refuse too few shocks and measurement errors for this filter and these data."""
        model, parameters = self.model, self.model.parameters
        shocks = np.count_nonzero(values[parameters.shock_block :][: len(model.shocks)])
        noisy = values[parameters.error_block :][: len(model.observables)] != 0
        present = ~np.isnan(self.data.values)
        exact = np.array(model.observables)[present.any(axis=0) & ~noisy]
        if self.method.is_random and len(exact):
            raise UserError(
                f"{model.name}: a particle filter needs a measurement error on every observable, and "
                f"{listing(exact)} has none. Add 'var {exact[0]}; stderr ...;' to the shocks block, or set "
                f"{_SHARE}."
            )
        excess = np.flatnonzero((present & ~noisy).sum(axis=1) > shocks)
        if len(excess):
            row = present[excess[0]]
            raise UserError(
                f"{model.name}: in period {self.data.periods[excess[0]]} there are {row.sum()} observables "
                f"({listing(np.array(model.observables)[row])}), but only {shocks} shock(s) and "
                f"{(row & noisy).sum()} measurement error(s) with a variance, so the likelihood is singular. "
                f"Observe fewer series, add shocks, or set {_SHARE}."
            )
