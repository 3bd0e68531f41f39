"""The defaults that a model's own `estimation` command gives to a cell's settings."""

import warnings
from pathlib import Path
from typing import Any, TypeVar

from raydsge.data.own_file import find_data_file, is_workbook
from raydsge.errors import RoutineNote, UserError, listing
from raydsge.model.dsge import Dsge
from raydsge.problems.inputs import Inputs
from raydsge.settings.cell import Settings

S = TypeVar("S", bound=Settings)

# Each option's setting, and the value that means the same as leaving it out.
_SETTINGS: dict[str, tuple[str, str, Any]] = {
    "datafile": ("data", "file", None),
    "xls_sheet": ("data", "sheet", None),
    "xls_range": ("data", "cells", None),
    "first_obs": ("data", "first_obs", 1),
    "nobs": ("data", "nobs", None),
    "presample": ("data", "presample", 0),
    "prefilter": ("data", "prefilter", False),
    "logdata": ("data", "logdata", False),
    "loglinear": ("model", "loglinear", False),
    "order": ("model", "order", None),
    "lik_init": ("filter", "lik_init", 1),
}


def with_file_defaults(settings: S, inputs: Inputs, has_own_order: bool = False) -> S:
    """A setting that is given overrides the file, and so does a study that `has_own_order`."""
    model = inputs.estimated_model(settings)
    if inputs.takes_file_options:
        settings = _filled(settings, model, inputs.model_folder(settings), has_own_order)
    return (
        settings.changed(data={"trends": True})
        if model.description.trends and settings.data.trends is None
        else settings
    )


def _filled(settings: S, model: Dsge, folder: Path, has_own_order: bool) -> S:
    estimation, data, taken = model.description.estimation, settings.data, []
    for refusal in estimation.unread + estimation.refusals:
        raise UserError(refusal)
    from_file = data.file is not None or data.name == "file" or _passes_over_recipes(settings, model)
    for option, (section, name, default) in _SETTINGS.items():
        value = estimation.options.get(option, default)
        applies = {
            "datafile": from_file,
            **dict.fromkeys(("first_obs", "nobs"), from_file and data.window is None),
            **dict.fromkeys(("xls_sheet", "xls_range"), is_workbook(settings.data.file)),
            "order": settings.filter.name == "auto" and not has_own_order,
        }.get(option, True)
        if not applies or getattr(getattr(settings, section), name) is not None:
            continue
        if option in estimation.unusable:
            shown = f"{option}={estimation.unusable[option][:40]}"
            raise UserError(f"{estimation.place}: {shown} is not supported. Set {section}.{name} to another value.")
        if value != default:
            if option == "datafile":
                value = find_data_file(value, folder, estimation.place)
            settings = settings.changed(**{section: {name: value}})
            taken.append(f"{section}.{name}={str(value).lower() if isinstance(value, bool) else value}")
    if taken:
        said = f"{estimation.place}: 'estimation' sets {listing(taken)}. A setting overrides it."
        warnings.warn(said, RoutineNote, stacklevel=3)
    return settings


def _passes_over_recipes(settings: Settings, model: Dsge) -> bool:
    """A paper's experiment brings its own series from FRED. They beat the file's data only if they fit the model."""
    data, estimation = settings.data, model.description.estimation
    if data.name != "fred" or not data.recipes or "datafile" not in estimation.options:
        return False
    if data.extra is None and not {*data.recipes, *data.observables, *data.mnemonics}.issuperset(model.observables):
        return True
    warnings.warn(
        f"{estimation.place}: the data come from this experiment's FRED series, and not from the file's datafile. For "
        "that, set data=file.",
        stacklevel=4,
    )
    return False
