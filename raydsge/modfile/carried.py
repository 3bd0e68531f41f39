"""Dynare's `options_`: a command writes its options there, and they stay for every later command."""

from contextlib import suppress
from typing import Any

from raydsge.matlab.functions import scalar
from raydsge.matlab.script import Unknown
from raydsge.modfile.commands import Command

NOT_KNOWN = "?"
# `identification` restores the options that it changes, and the other reports keep theirs in fields of their own.
_CARRIERS = (
    *("stoch_simul", "calib_smoother", "shock_decomposition", "bvar_density", "bvar_forecast", "dynare_sensitivity"),
    "check",
)
_TEXTS = ("datafile", "xls_sheet", "xls_range")
_NUMBERS = (
    *("first_obs", "nobs", "presample", "prefilter", "loglinear", "logdata", "diffuse_filter", "lik_init"),
    *("kalman_algo", "qz_criterium", "qz_zero_threshold"),
)


def carry(command: Command, variables: dict[str, Any], doubt: Unknown | None) -> None:
    """Keep what the command leaves behind for an estimation. With a `doubt`, it is not known whether it runs."""
    preset, keyword = variables["options_"], command.keyword
    if not isinstance(preset, dict):
        return
    options, kept = command.options(), dict[str, Any]()
    if keyword == "data":
        earlier = preset.get("dataset")
        kept["dataset"] = (earlier if isinstance(earlier, dict) else {}) | options
    elif keyword == "set_time":
        kept["initial_period"] = command.rest.strip("() ")
    elif keyword in _CARRIERS and (keyword != "dynare_sensitivity" or options.keys() & {"datafile", "rmse"}):
        kept = {name: text for name, text in options.items() if name in _TEXTS}
        kept |= {name: number(text or "1") for name, text in options.items() if name in _NUMBERS}
    variables["options_"] = preset | (dict.fromkeys(kept, doubt) if doubt else kept)


def fields(preset: Any, prefix: str = "") -> dict[str, str]:
    """Each field's value as a command would spell it, under a name such as `dataset.file`."""
    found: dict[str, str] = {}
    for name, value in preset.items() if isinstance(preset, dict) else ():
        key = prefix + name.lower()
        if isinstance(value, dict):
            found |= fields(value, f"{key}.")
        elif isinstance(value, str):
            found |= {key: value} if value else {}
        elif getattr(value, "size", 1):  # An empty field stands for the default.
            found[key] = NOT_KNOWN
            with suppress(Unknown, TypeError):
                found[key] = f"{scalar(value):.15g}"
    return found


def number(text: str) -> float:
    try:
        return float({"true": "1", "false": "0"}.get(text.lower(), text))
    except ValueError:
        return float("nan")
