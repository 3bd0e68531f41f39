"""From a cell's settings to its model."""

import warnings

from raydsge.model.dsge import Dsge
from raydsge.model.loading import load
from raydsge.studies.settings import ModelSettings, ReportSettings


def read_model(settings: ModelSettings) -> Dsge:
    model = load(settings.file or settings.name, settings.defines, bool(settings.loglinear))
    for note in model.description.notes:
        warnings.warn(note, stacklevel=2)
    for name in settings.params:
        if name in model.description.parameters and name not in model.inputs:
            warnings.warn(
                f"model.params.{name} has no effect: the equations of {model.name} do not use it, or "
                "steady_state_model overwrites it. The file's assignments run only once, when it is read.",
                stacklevel=2,
            )
    return model


def shown_variables(model: Dsge, settings: ReportSettings, default: list[str]) -> list[str]:
    """The variables that a report shows."""
    model.variable_positions(settings.variables or (), "report.variables")
    return settings.variables or default
