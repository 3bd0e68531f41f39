"""`load_model`, and the object that it returns."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from raydsge.analysis.decomposition import SECOND_ORDER
from raydsge.analysis.tables import Solution
from raydsge.api import history
from raydsge.api.likelihood import LogLikelihood
from raydsge.data.selection import prepared
from raydsge.errors import UserError, listing
from raydsge.filters.binding import observe, require_zero_means, with_error_share
from raydsge.filters.likelihood import Likelihood, Method
from raydsge.model.dsge import Dsge
from raydsge.model.loading import load, logarithmic
from raydsge.solvers.perturbation import Solver

if TYPE_CHECKING:
    from raydsge.model.priors import Prior


class Model:
    """A DSGE model. Wherever `params` appears, it changes the named values and leaves the others."""

    def __init__(self, model: Dsge) -> None:
        self._model = model
        self._solvers: dict[int, Solver] = {}
        self.variables = tuple(model.variables)
        self.shocks = tuple(model.shocks)
        self.observables = tuple(model.observables)

    def __repr__(self) -> str:
        return f"<Model {self._model.name}: {len(self.variables)} variables, {len(self.shocks)} shocks>"

    @property
    def calibration(self) -> pd.Series:
        """The parameters and standard deviations, and the correlations that the file sets."""
        model = self._model
        values = pd.Series(model.calibration, index=model.parameters.names, name="calibration", copy=True)
        declared = values.index.isin(model.description.parameters)
        return values[declared | ~values.index.str.startswith("corr_") | (values.abs() > 0)]

    def solve(self, order: int = 1, params: Mapping[str, float] | None = None) -> Solution:
        """The perturbation solution. Raises a UserError that says why, if there is no unique stable one."""
        model = self._model
        if order not in self._solvers:
            self._solvers[order] = Solver(model, order)
        return Solution(model, self._solvers[order].solve_aloud(model.parameters.changed(model.calibration, params)))

    def likelihood(
        self,
        data: pd.DataFrame,
        filter: str = "kalman",
        *,
        presample: int = 0,
        order: int | None = None,
        particles: int | None = None,
        resample_below: float | None = None,
        measurement_error_share: float | None = None,
        shards: int = 1,
        lik_init: int = 1,
        prefilter: bool = False,
        loglinear: bool = False,
    ) -> LogLikelihood:
        """The log-likelihood of `data`, as a function of the parameters.

        `data` has a column for each observable, with NaN for a missing value. The first `presample`
        periods are filtered but not scored. A particle filter resamples when its effective sample size
        falls below the share `resample_below` of its particles. `measurement_error_share` replaces each
        measurement error's variance by that share of its series' sample variance. More than one of
        `shards` spreads the particles over the connected Ray, or over a private one that lasts until exit.
        `lik_init`, `prefilter` and `loglinear` are Dynare's options. The file's own `estimation` command is not used.
        """
        model = logarithmic(self._model) if loglinear else self._model
        given = {"presample": presample, "lik_init": lik_init, "prefilter": prefilter, "loglinear": loglinear}
        _note_differences(model, given)
        data = prepared(data, model.observables, "The data", loglinear, prefilter)
        if prefilter:
            require_zero_means(model, model.calibration)
        method = Method.of(filter, order, particles, resample_below, shards)
        observations = observe(model, data, "The data", presample, lik_init, centred=prefilter)
        values = with_error_share(model, model.calibration, observations, measurement_error_share)
        return LogLikelihood(Likelihood(model, observations, method), values)

    def smooth(self, data: pd.DataFrame, params: Mapping[str, float] | None = None) -> history.Smoothing:
        """The variables, shocks, measurement errors and initial states that the linear model infers from `data`."""
        return history.smooth(self._model, data, params)

    def decompose(
        self,
        data: pd.DataFrame,
        episode: Sequence | None = None,
        method: str = "DC1",
        params: Mapping[str, float] | None = None,
        *,
        variables: Sequence[str] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        order: int = 1,
    ) -> pd.DataFrame:
        """Each shock's contribution over the episode (first, last), or over the whole sample.

        The columns are date, variable, component and value. DC1 counts only the episode's own shocks, and gives the
        rest to `initial`. DC2 counts every shock since the sample began, and DC3 is DC2's change since the period
        before the episode. `groups` adds shocks up under labels.
        """
        if order != 1:
            raise UserError(SECOND_ORDER)
        return history.decompose(self._model, data, episode, method, params, variables, groups)

    def log_prior(self, params: Mapping[str, float] | None = None) -> float:
        """The log density of the priors in `estimated_params`: -inf outside their bounds."""
        values = self._model.parameters.changed(self._model.calibration, params)
        return self._prior.log_density(values[self._prior.positions])

    @cached_property
    def _prior(self) -> "Prior":
        from raydsge.model.priors import Prior  # scipy.stats is slow to import

        return Prior(self._model)


def _note_differences(model: Dsge, given: Mapping[str, object]) -> None:
    estimation = model.description.estimation
    others = [f"{name}={value}" for name, value in estimation.options.items() if given.get(name, value) != value]
    if others:
        warnings.warn(f"{estimation.place} has {listing(others)}, but this likelihood does not. Pass it.", stacklevel=3)
    for refusal in (estimation.unread + estimation.refusals)[:1]:
        warnings.warn(refusal, stacklevel=3)


def load_model(name: str | os.PathLike[str], defines: Mapping[str, object] | None = None) -> Model:
    """A bundled model by name, or the model in a .mod file. `defines` override its macro variables."""
    model = load(name, defines)
    for note in model.description.notes:
        warnings.warn(note, stacklevel=2)
    return Model(model)
