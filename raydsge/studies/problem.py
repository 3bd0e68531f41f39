"""An estimation problem: a model, its data, its prior and the values of all that is not estimated."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from raydsge.errors import Verdict, listing
from raydsge.filters.binding import observe, require_zero_means, with_error_share
from raydsge.filters.likelihood import Likelihood, Method
from raydsge.filters.observations import Observations
from raydsge.model.bounds import Bounds
from raydsge.model.dsge import Dsge
from raydsge.model.priors import Prior
from raydsge.numerics.jit import Floats
from raydsge.samplers.target import Target
from raydsge.studies.inputs import read_model
from raydsge.studies.observables import Observables, read_observables
from raydsge.studies.settings import Settings
from raydsge.studies.stages import digest


@dataclass(frozen=True, eq=False)
class Problem:
    model: Dsge
    data: Observations
    prior: Prior  # or, for maximum likelihood alone, its Bounds
    values: Floats  # the whole parameter vector, with the estimated elements at their starts
    seed: int

    @cached_property
    def key(self) -> str:
        data = self.data
        usual = data.lik_init == 1 and data.times is None
        parts = [self.model.digest, data.values, data.presample, self.prior.names, self.values, self.seed]
        return digest(parts if usual else [*parts, data.lik_init, data.times])

    def complete(self, x: Floats) -> Floats:
        """The whole parameter vector, with the estimated elements at x."""
        values = self.values.copy()
        values[self.prior.positions] = x
        return values

    def target(self, method: Method, screened: bool = False) -> Target:
        bound = _Estimated(self, method)
        return Target(self.prior, bound.exact, method.is_random, bound.laplace if screened else None)

    def approximation(self, order: int, smooth: bool = False) -> Target:
        """The posterior under the Laplace approximation of the likelihood."""
        bound = _Estimated(self, Method.of("guided", order, None))
        return Target(self.prior, partial(bound.laplace, smooth=smooth))


class _Estimated:
    """The likelihood as a function of the estimated parameters."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem = problem
        self.likelihood = Likelihood(problem.model, problem.data, method)

    def exact(self, x: Floats, rng: np.random.Generator) -> tuple[float, Verdict]:
        return self.likelihood(self.problem.complete(x), rng)[:2]

    def laplace(self, x: Floats, rng: np.random.Generator, smooth: bool = False) -> tuple[float, Verdict]:
        return self.likelihood.laplace(self.problem.complete(x), smooth)[:2]


def pose(settings: Settings, with_prior: bool = True) -> tuple[Problem, Observables]:
    model = read_model(settings.model)
    model.parameters.changed(model.calibration, settings.model.params)  # A mistake here is reported before the data's.
    table = read_observables(settings, model.observables)
    return bind(model, table.sample, table.name, settings, with_prior, len(table.earlier)), table


def observations(model: Dsge, sample: pd.DataFrame, name: str, settings: Settings, skipped: int = 0) -> Observations:
    """`skipped` counts the table's rows before the sample."""
    data, first = settings.data, None if settings.data.trends is False else skipped + 1
    return observe(model, sample, name, data.presample or 0, settings.filter.lik_init or 1, first, bool(data.prefilter))


def bind(
    model: Dsge, sample: pd.DataFrame, name: str, settings: Settings, with_prior: bool, skipped: int = 0
) -> Problem:
    data = observations(model, sample, name, settings, skipped)
    prior = _prior(Prior if with_prior else Bounds, model, frozenset(settings.model.params))
    prior.check_start()
    share = settings.data.measurement_error_share
    values = model.parameters.changed(with_error_share(model, model.calibration, data, share), settings.model.params)
    values[prior.positions] = prior.start
    model.require_values(values)
    if settings.data.prefilter:
        require_zero_means(model, values)
    errors = [f"stderr_{name}" for name in model.observables if f"stderr_{name}" in prior.names]
    if share is not None and errors:
        warnings.warn(f"The measurement error share does not apply to {listing(errors)}: estimated.", stacklevel=2)
    return Problem(model, data, prior, values, settings.seed)


@lru_cache(maxsize=16)
def _prior(kind: type, model: Dsge, fixed: frozenset[str]) -> Any:
    return kind(model, fixed)
