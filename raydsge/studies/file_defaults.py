"""The defaults that a model's own `estimation` command gives to a cell's settings."""

import warnings
from pathlib import Path
from typing import Any

from raydsge.errors import UserError, listing
from raydsge.model.dsge import Dsge
from raydsge.studies.inputs import read_model
from raydsge.studies.settings import Settings
from raydsge.text import is_file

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
_EXTENSIONS = ("", ".m", ".mat", ".xlsx", ".xls", ".csv", ".tsv", ".parquet")
_ESTIMATING = ("estimate", "maximise", "forecast", "episodes", "predictive", "contest", "arma_shocks")
# What some studies cannot follow: the setting, and the value that switches it off.
_UNABLE = {
    ("data", "trends", False): ("forecast", "predictive", "contest", "arma_shocks"),
    ("data", "prefilter", False): ("contest",),
    ("filter", "lik_init", 1): ("contest", "arma_shocks"),
}


def with_file_defaults(settings: Settings) -> Settings:
    """A setting that is given overrides the file."""
    if settings.study in _ESTIMATING:
        model = read_model(settings.model)
        settings = _filled(settings, model)
        if model.description.trends and settings.data.trends is None:
            settings = settings.changed(data={"trends": True})
        for (section, name, off), studies in _UNABLE.items():
            if settings.study in studies and getattr(getattr(settings, section), name) not in (None, off):
                remedy = f"{section}.{name}={str(off).lower()}"
                raise UserError(f"This experiment cannot follow {name}, in {model.name} or its settings. Set {remedy}.")
    return settings.changed(data={"presample": settings.data.presample or 0})


def _filled(settings: Settings, model: Dsge) -> Settings:
    estimation, data, taken = model.description.estimation, settings.data, []
    for refusal in estimation.unread + estimation.refusals:
        raise UserError(refusal)
    from_file = data.file is not None or data.name == "file"
    for option, (section, name, default) in _SETTINGS.items():
        value = estimation.options.get(option, default)
        applies = {
            "datafile": from_file,
            **dict.fromkeys(("first_obs", "nobs"), from_file and data.window is None),
            **dict.fromkeys(("xls_sheet", "xls_range"), str(settings.data.file).lower().endswith((".xls", ".xlsx"))),
            "order": settings.filter.name == "auto" and settings.study not in ("episodes", "arma_shocks", "contest"),
        }.get(option, True)
        if not applies or getattr(getattr(settings, section), name) is not None:
            continue
        if option in estimation.unusable:
            shown = f"{option}={estimation.unusable[option][:40]}"
            raise UserError(f"{estimation.place}: {shown} is not supported. Set {section}.{name} to another value.")
        if value != default:
            value = _data_file(value, settings, estimation.place) if option == "datafile" else value
            settings = settings.changed(**{section: {name: value}})
            taken.append(f"{section}.{name}={str(value).lower() if isinstance(value, bool) else value}")
    if taken:
        warnings.warn(f"{estimation.place}: 'estimation' sets {listing(taken)}. A setting overrides it.", stacklevel=3)
    return settings


def _data_file(name: str, settings: Settings, place: str) -> str:
    """It lies beside the model, and is usually named without its extension."""
    stem = Path(settings.model.file or "").expanduser().parent / name.replace("\\", "/")
    found = [f"{stem}{extension}" for extension in _EXTENSIONS if is_file(Path(f"{stem}{extension}"))]
    if not found:
        raise UserError(f"{place}: there is no data file {stem}, with any extension. Put it there, or set data.file.")
    if len(found) > 1 and found[0] != str(stem):
        raise UserError(f"{place}: datafile={name} could mean {listing(found)}. Set data.file to one of them.")
    return found[0]
