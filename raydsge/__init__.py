"""Nonlinear DSGE estimation from Dynare .mod files.

The names in `__all__` are the public interface; every submodule is internal. They load on first use,
so that `python -m raydsge --help` imports no numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from raydsge.errors import UserError
from raydsge.version import __version__

if TYPE_CHECKING:
    from raydsge.api.experiment import run
    from raydsge.api.model import load_model
    from raydsge.api.run import load_run
    from raydsge.data.reader import load_data

__all__ = ["UserError", "__version__", "load_data", "load_model", "load_run", "run"]

_HOMES = {
    "load_data": "raydsge.data.reader",
    "load_model": "raydsge.api.model",
    "load_run": "raydsge.api.run",
    "run": "raydsge.api.experiment",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'raydsge' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
