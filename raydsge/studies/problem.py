"""An estimation problem: a model, its data, its prior and the values of all that is not estimated."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from raydsge.data.selection import select_window
from raydsge.errors import Verdict, listing
from raydsge.filters.binding import observe, with_error_share
from raydsge.filters.likelihood import Evaluation, Likelihood, Method
from raydsge.filters.observations import Observations
from raydsge.model.dsge import Dsge
from raydsge.model.priors import Prior
from raydsge.numerics.jit import Floats
from raydsge.samplers.target import Target
from raydsge.studies.inputs import read_model, read_table
from raydsge.studies.settings import Settings
from raydsge.studies.stages import digest


@dataclass(frozen=True, eq=False)
class Problem:
    model: Dsge
    data: Observations
    prior: Prior
    values: Floats  # the whole parameter vector, with the estimated elements at their starts
    seed: int

    @cached_property
    def key(self) -> str:
        data = self.data
        return digest([self.model.digest, data.values, data.presample, self.prior.names, self.values, self.seed])

    def complete(self, x: Floats) -> Floats:
        """The whole parameter vector, with the estimated elements at x."""
        values = self.values.copy()
        values[self.prior.positions] = x
        return values

    def target(self, method: Method) -> Target:
        return Target(self.prior, _Estimated(self, method), noisy=method.is_random)


class _Estimated:
    """The likelihood as a function of the estimated parameters."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self.problem = problem
        self.likelihood = Likelihood(problem.model, problem.data, method)

    def __call__(self, x: Floats, rng: np.random.Generator) -> tuple[float, Verdict]:
        evaluation: Evaluation = self.likelihood(self.problem.complete(x), rng)
        return evaluation.log_likelihood, evaluation.verdict


def pose(settings: Settings) -> tuple[Problem, dict[str, str]]:
    """The cell's problem, and the hashes of its model and of its data before the window is cut."""
    model = read_model(settings.model)
    values = model.parameters.changed(model.calibration, settings.model.params)
    table, name = read_table(settings.data)
    data = observe(model, select_window(table, settings.data.window, name), name, settings.data.presample)
    prior = _prior(model, frozenset(settings.model.params))
    prior.check_start()
    share = settings.data.measurement_error_share
    values = model.parameters.changed(with_error_share(model, values, data, share), settings.model.params)
    values[prior.positions] = prior.start
    model.require_values(values)
    errors = [f"stderr_{name}" for name in model.observables if f"stderr_{name}" in prior.names]
    if share is not None and errors:
        warnings.warn(f"The measurement error share does not apply to {listing(errors)}: estimated.", stacklevel=2)
    whole = digest([list(table.columns), list(map(str, table.index)), table.to_numpy()])
    return Problem(model, data, prior, values, settings.seed), {"model": model.digest, "data": whole}


_prior = lru_cache(maxsize=16)(Prior)
