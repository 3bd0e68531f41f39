"""Which data and options a method of a model uses: the file's own, or those that are passed."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from raydsge.api.vectors import Params, by_name
from raydsge.data.frames import labelled_table
from raydsge.data.lengths import of_one_length
from raydsge.data.own_file import find_data_file, is_workbook, numbered, select_rows
from raydsge.data.reader import load_data
from raydsge.errors import UserError, listing
from raydsge.filters.binding import Binding, Options, bind
from raydsge.model.dsge import Dsge
from raydsge.model.loading import at_estimation, logarithmic
from raydsge.modfile.description import EstimationCommand

DEFAULTS = {"presample": 0, "lik_init": 1, "prefilter": False, "loglinear": False, "logdata": False}
_CALLER = 4  # the stack level of the user's own line


class Keywords(NamedTuple):
    """Dynare's options, with None for each that was not given."""

    presample: int | None
    lik_init: int | None
    prefilter: bool | None
    loglinear: bool | None
    logdata: bool | None


class DatedBinding(NamedTuple):
    """A model bound to its data, and the index by which the user knows the periods."""

    binding: Binding
    dates: pd.Index


def take_sample(
    model: Dsge,
    folder: Path,
    data: pd.DataFrame | None,
    keywords: Keywords,
    error_share: float | None,
    params: Params | None = None,
) -> DatedBinding:
    """`folder` is the model file's."""
    model = at_estimation(model)
    given = {name: value for name, value in keywords._asdict().items() if value is not None}
    estimation, name, skipped = model.description.estimation, "The data", 0
    if data is None:
        data, name = _own_data(model, folder, given)
        dates = data.index
        given, skipped = estimation.options | given, estimation.options.get("first_obs", 1) - 1
    else:
        for doubt in unapplied_options(estimation, DEFAULTS | given, given):
            warnings.warn(doubt, stacklevel=_CALLER - 1)
        data = of_one_length(data, model.observables, name) if isinstance(data, pd.DataFrame) else data
        data, dates = labelled_table(data, model.observables, name)
    chosen = {option: given.get(option, default) for option, default in DEFAULTS.items()}
    model = logarithmic(model) if chosen.pop("loglinear") else model
    changes = by_name(model, params)
    model.warn_unused(() if changes is None else changes.keys(), "params", _CALLER)
    binding = bind(model, data, name, Options(**chosen, error_share=error_share), changes, skipped)
    return DatedBinding(binding, dates)


def own_order(model: Dsge) -> int:
    """That of the file's own estimation."""
    estimation = model.description.estimation
    if "order" in estimation.unusable:
        raise UserError(f"{estimation.place}: order={estimation.unusable['order'][:40]} is not supported. Pass order=.")
    return estimation.options.get("order", 1)


def first_order(model: Dsge) -> int:
    """That of a likelihood which has its own table and no order. It warns if the file's is another."""
    estimation = model.description.estimation
    if (own := str(estimation.unusable.get("order", estimation.options.get("order", 1)))) != "1":
        said = f"{estimation.place} has order={own[:40]}, but this call uses order=1. Pass order= to choose."
        warnings.warn(said, stacklevel=_CALLER - 1)
    return 1


def _own_data(model: Dsge, folder: Path, given: Mapping[str, Any]) -> tuple[pd.DataFrame, str]:
    estimation, options = model.description.estimation, model.description.estimation.options
    for refusal in estimation.unread + estimation.refusals:
        raise UserError(refusal)
    if "datafile" not in options:
        raise UserError(f"{model.name} names no data. Pass a table as data, or add 'estimation(datafile=...);'.")
    for option in estimation.unusable.keys() - {*given, "order"}:
        remedy = f"Pass {option}=" if option in DEFAULTS else "Pass the sample as data"
        raise UserError(f"{estimation.place}: {option}={estimation.unusable[option][:40]} is not supported. {remedy}.")
    file = find_data_file(options["datafile"], folder, estimation.place)
    table = load_data(file, *((options.get("xls_sheet"), options.get("xls_range")) if is_workbook(file) else ()))
    table = numbered(of_one_length(table, model.observables, file))
    return select_rows(table, options.get("first_obs"), options.get("nobs"), file), file


def unapplied_options(
    estimation: EstimationCommand, used: Mapping[str, object], passed: Collection[str] = ()
) -> list[str]:
    """Warnings for a call that brings its own table. `used` has its value of each option that is to be compared.

    An option that is `passed` settles a value of the file's that is not supported.
    """
    options = {name: value for name, value in estimation.options.items() if name not in estimation.unusable}
    others = [f"{name}={value}" for name, value in options.items() if used.get(name, value) != value]
    said = (
        f"{estimation.place} has {listing(others)}, but this call does not. Pass it, or leave out the data to use "
        "the file's own data and options."
    )
    unusable = [
        f"{estimation.place}: {name}={text[:40]} is not supported, and this call uses {name}={used[name]}. Pass "
        f"{name}= to choose."
        for name, text in estimation.unusable.items()
        if name in used and name not in passed
    ]
    return [said] * bool(others) + unusable + (estimation.unread + estimation.refusals)[:1]
