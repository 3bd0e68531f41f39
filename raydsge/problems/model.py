"""From a cell's settings to its model."""

import warnings

from raydsge.model.dsge import Dsge
from raydsge.model.loading import load
from raydsge.settings.sections import ModelSettings, ReportSettings


def read_model(settings: ModelSettings, estimating: bool = False) -> Dsge:
    """The file in its state at its first stoch_simul, which is the one to solve."""
    model = load(settings.file or settings.name, settings.defines, bool(settings.loglinear), estimating)
    for note in model.description.notes:
        warnings.warn(note, stacklevel=2)
    model.warn_unused(settings.params, "model.params")
    return model


def estimated_model(settings: ModelSettings) -> Dsge:
    """The file in its state at its first estimation, for whatever uses data."""
    return read_model(settings, estimating=True)


def shown_variables(model: Dsge, settings: ReportSettings, default: list[str]) -> list[str]:
    """The variables that a report shows."""
    model.variable_positions(settings.variables or (), "report.variables")
    return settings.variables or default
