"""From the keywords of `Model.estimate` to one cell of `experiment=estimate`, which runs in this process."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from raydsge.api.fit import Fit
from raydsge.api.sample import DEFAULTS, unapplied_options
from raydsge.api.values import plain, swept
from raydsge.errors import UserError
from raydsge.model.dsge import Dsge
from raydsge.model.loading import at_estimation
from raydsge.problems.inputs import Inputs
from raydsge.problems.method import order_of
from raydsge.runtime.display.notebook import display_for_python
from raydsge.runtime.in_process import run_here
from raydsge.settings.cell import Settings, flatten
from raydsge.settings.names import build
from raydsge.studies.estimate import EstimateSettings

_SETTINGS = {
    "order": "model.order",
    "filter": "filter.name",
    "particles": "filter.particles",
    "sampler": "sampler.name",
    "chains": "sampler.chains",
    "draws": "sampler.draws",
    "burn_in": "sampler.burn_in",
    "scale": "scale",
    "seed": "seed",
    "params": "model.params",
    "measurement_error_share": "data.measurement_error_share",
    "presample": "data.presample",
    "lik_init": "filter.lik_init",
    "prefilter": "data.prefilter",
    "loglinear": "model.loglinear",
    "logdata": "data.logdata",
    "output": "output",
}
_DATA_SOURCES = ("data", "data.name", "data.file")
_CALLER = 3  # the stack level of the user's own line


def estimate(
    model: Dsge,
    folder: Path,
    data: pd.DataFrame | None,
    keywords: Mapping[str, Any],
    others: Mapping[str, Any] | None,
    progress: bool,
) -> Fit:
    """`folder` is the model file's. A keyword that is None was not given."""
    settings, estimation = _settings(keywords, others, data is not None), at_estimation(model).description.estimation
    has_source = data is not None or settings.data.file is not None or settings.data.name != "file"
    if not (has_source or "datafile" in estimation.options or estimation.unread):
        raise UserError(f"{model.name} names no data. Pass a table as data, or add 'estimation(datafile=...);'.")
    left = {option: value for option, value in DEFAULTS.items() if settings.find(_SETTINGS[option]) is None}
    left |= {"order": order_of(settings)} if settings.model.order is None else {}
    doubts = [] if data is None else unapplied_options(estimation, left)
    inputs = Inputs(model, data, folder, takes_file_options=data is None)
    study, outcome = run_here(settings, inputs, display_for_python(progress), doubts)
    for doubt in outcome.warnings:
        warnings.warn(doubt, stacklevel=_CALLER)
    return Fit(model.name, study.settings, outcome, _set_later(model) | settings.model.params)


def _settings(keywords: Mapping[str, Any], others: Mapping[str, Any] | None, has_table: bool) -> Settings:
    given = {}
    for name, values in swept(others).items():
        is_group = name in ("filter", "sampler", "data")
        if name.split(".")[0] in ("experiment", "study", "cluster", "tracking"):
            raise UserError(f"estimate() runs one estimation in this process, so it takes no {name}. Use raydsge.run.")
        if name in ("model", "model.name", "model.file") or (has_table and name in _DATA_SOURCES):
            raise UserError(f"The setting {name} names an input that this call has already. Leave it out.")
        if len(values) != 1:
            raise UserError(f"estimate() takes one value of {name}, and a tuple for a list. raydsge.run sweeps.")
        given[f"{name}.name" if is_group else name] = values[0]
    for keyword, value in keywords.items():
        for name, part in flatten({} if value is None else {_SETTINGS[keyword]: plain(value, keyword)}).items():
            if given.setdefault(name, part) != part:
                raise UserError(f"{keyword}= and the setting {name} mean the same, and differ. Give one of them.")
    ordered = dict(sorted(given.items(), key=lambda item: item[0] != "scale"))  # Its own sizes then override it.
    return build(EstimateSettings, ordered, {name: keyword for keyword, name in _SETTINGS.items()})


def _set_later(model: Dsge) -> dict[str, float]:
    """The values that the file changes between its `stoch_simul`, where `solve` reads it, and its `estimation`."""
    later = at_estimation(model)
    first = dict(zip(model.parameters.names, model.calibration, strict=True))
    values = zip(later.parameters.names, later.calibration.tolist(), strict=True)
    return {name: value for name, value in values if name in first and pd.notna(value) and value != first[name]}
