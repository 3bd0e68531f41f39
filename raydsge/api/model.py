"""`load_model`, and the object that it returns."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from raydsge.analysis.decomposition import SECOND_ORDER
from raydsge.analysis.tables import Solution
from raydsge.api import history
from raydsge.api.likelihood import LogLikelihood
from raydsge.api.sample import Keywords, own_order, take_sample
from raydsge.errors import UserError
from raydsge.filters.kinds import Method, filter_for
from raydsge.filters.likelihood import Likelihood
from raydsge.keywords import named
from raydsge.model.dsge import Dsge
from raydsge.model.loading import at_estimation, load
from raydsge.solvers.perturbation import Solver

if TYPE_CHECKING:
    from raydsge.model.priors import Prior


class Model:
    """A DSGE model. Wherever `params` appears, it changes the named values and leaves the others."""

    def __init__(self, model: Dsge) -> None:
        self._model = model
        self._folder = Path(model.name).expanduser().absolute().parent  # The working directory may change later.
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

    @named
    def solve(self, order: int = 1, params: Mapping[str, float] | None = None) -> Solution:
        """The perturbation solution. Raises a UserError that says why, if there is no unique stable one."""
        model = self._model
        if order not in self._solvers:
            self._solvers[order] = Solver(model, order)
        model.warn_unused(() if params is None else params.keys(), "params")
        return Solution(model, self._solvers[order].solve_aloud(model.parameters.changed(model.calibration, params)))

    @named
    def likelihood(
        self,
        data: pd.DataFrame | None = None,
        filter: str | None = None,
        *,
        order: int | None = None,
        particles: int | None = None,
        resample_below: float | None = None,
        shards: int = 1,
        measurement_error_share: float | None = None,
        presample: int | None = None,
        lik_init: int | None = None,
        prefilter: bool | None = None,
        loglinear: bool | None = None,
        logdata: bool | None = None,
    ) -> LogLikelihood:
        """The log-likelihood of `data`, as a function of the parameters.

        `data` has a column for each observable, with NaN for a missing value. With no data, the file's `estimation`
        command gives the data, the sample and the options, and a keyword overrides it. With data, the file's options
        do not apply, and a warning says if they differ. The last five keywords are those options.

        The filter is the Kalman filter, unless the file's own estimation is at order 2. A particle filter resamples
        when its effective sample size falls below the share `resample_below` of its particles. More than one of
        `shards` spreads the particles over the connected Ray, or over a private one that lasts until exit.
        `measurement_error_share` replaces each measurement error's variance by that share of its series' variance.
        """
        options = Keywords(presample, lik_init, prefilter, loglinear, logdata)
        model, observations, values = take_sample(
            self._model, self._folder, data, options, measurement_error_share
        ).binding
        if filter is None:
            filter = filter_for(order or own_order(model)) if data is None else "kalman"
        method = Method.of(filter, order, particles, resample_below, shards)
        return LogLikelihood(Likelihood(model, observations, method), values)

    @named
    def smooth(
        self,
        data: pd.DataFrame | None = None,
        params: Mapping[str, float] | None = None,
        *,
        measurement_error_share: float | None = None,
        presample: int | None = None,
        lik_init: int | None = None,
        prefilter: bool | None = None,
        loglinear: bool | None = None,
        logdata: bool | None = None,
    ) -> history.Smoothing:
        """The variables, shocks, measurement errors and initial states that the linear model infers from the data.

        The data and the keywords are as in `likelihood`. Observables come back in the data's units.
        """
        options = Keywords(presample, lik_init, prefilter, loglinear, logdata)
        return history.smooth(take_sample(self._model, self._folder, data, options, measurement_error_share, params))

    @named
    def decompose(
        self,
        data: pd.DataFrame | None = None,
        episode: Sequence | None = None,
        method: str = "DC1",
        params: Mapping[str, float] | None = None,
        *,
        variables: Sequence[str] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        order: int = 1,
        measurement_error_share: float | None = None,
        presample: int | None = None,
        lik_init: int | None = None,
        prefilter: bool | None = None,
        loglinear: bool | None = None,
        logdata: bool | None = None,
    ) -> pd.DataFrame:
        """Each shock's contribution over the episode (first, last), or over the whole sample.

        The columns are date, variable, component and value. DC1 counts only the episode's own shocks, and gives the
        rest to `initial`. DC2 counts every shock since the sample began, and DC3 is DC2's change since the period
        before the episode. `groups` adds shocks up under labels. The data and the other keywords are as in
        `likelihood`.
        """
        if order != 1:
            raise UserError(SECOND_ORDER)
        options = Keywords(presample, lik_init, prefilter, loglinear, logdata)
        sample = take_sample(self._model, self._folder, data, options, measurement_error_share, params)
        return history.decompose(sample, episode, method, variables, groups)

    @named
    def log_prior(self, params: Mapping[str, float] | None = None) -> float:
        """The log density of the priors in `estimated_params`: -inf outside their bounds."""
        model = at_estimation(self._model)
        values = model.parameters.changed(model.calibration, params)
        return self._prior.log_density(values[self._prior.positions])

    @cached_property
    def _prior(self) -> "Prior":
        from raydsge.model.priors import Prior  # scipy.stats is slow to import

        return Prior(at_estimation(self._model))


@named
def load_model(name: str | os.PathLike[str], defines: Mapping[str, object] | None = None) -> Model:
    """A bundled model by name, or the model in a .mod file. `defines` override its macro variables."""
    model = load(name, defines)
    for note in model.description.notes:
        warnings.warn(note, stacklevel=2)
    return Model(model)
