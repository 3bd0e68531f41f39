"""`data=simulated`: a sample from the model itself, as a user's own table would hold it."""

import numpy as np
import pandas as pd

from raydsge.analysis.footprints import simulation
from raydsge.analysis.predictive import simulate_observables
from raydsge.errors import Verdict
from raydsge.memory import Size, within_memory
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.problems.method import order_of
from raydsge.settings.cell import Settings
from raydsge.solvers.perturbation import Solver


def sample_size(settings: Settings, periods: int) -> Size:
    """A sample's length, by the name of the setting that would shorten it."""
    return Size("data.periods" if settings.data.name == "simulated" else "data.nobs", periods, 250)


def simulated_table(model: Dsge, settings: Settings) -> pd.DataFrame:
    periods = settings.data.periods or 1
    solver = Solver(model, settings.data.order or order_of(settings), diffuse=(settings.filter.lik_init or 1) != 1)
    values = model.parameters.changed(model.calibration, settings.model.params)
    model.require_values(values)
    with within_memory(simulation(model, solver.order, sample_size(settings, periods))):
        sample = simulate_observables(solver, values, periods, stream(settings.seed, "simulated data"))
    if isinstance(sample, Verdict):
        raise solver.failure(sample)
    if settings.data.trends is not False:
        sample = sample + np.outer(np.arange(1, periods + 1), solver.trend_slopes())
    in_levels = settings.model.loglinear and not settings.data.logdata
    return pd.DataFrame(_rounded(np.exp(sample) if in_levels else sample), columns=model.observables)


def _rounded(sample: Floats) -> Floats:
    """To seven digits, so that the data's hash is the same on a machine whose last digits differ.

    A series that moves little beside its level keeps seven digits of its movements.
    """
    first = sample[0].astype(np.float32).astype(float)
    centre = np.where(np.abs(first) > 1e4 * sample.std(axis=0), first, 0.0)
    return centre + (sample - centre).astype(np.float32)
