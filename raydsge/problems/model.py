"""From a cell's settings to its model."""

from raydsge.errors import UserError
from raydsge.model.dsge import Dsge
from raydsge.model.loading import at_estimation, load, logarithmic
from raydsge.settings.sections import ModelSettings, ReportSettings


def read_model(settings: ModelSettings, given: Dsge | None = None, estimating: bool = False) -> Dsge:
    """The model as it stands at its first `stoch_simul` or, if it is to meet data, at its first `estimation`."""
    if given is None:
        model = load(settings.file or settings.name, settings.defines, bool(settings.loglinear), estimating)
    elif settings.defines:
        raise UserError("model.defines cannot change a model that is loaded. Pass load_model the defines instead.")
    else:
        model = at_estimation(given) if estimating else given
        model = logarithmic(model) if settings.loglinear else model
    model.description.announce(stacklevel=2)
    model.warn_unused(settings.params, "model.params")
    return model


def shown_variables(model: Dsge, settings: ReportSettings, default: list[str]) -> list[str]:
    """The variables that a report shows."""
    model.variable_positions(settings.variables or (), "report.variables")
    return settings.variables or default
