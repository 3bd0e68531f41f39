"""Settings that keep Ray and MLflow from contacting other machines. Apply them before importing either."""

import gc
import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled:",  # Ray would otherwise report that reporting is off.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, Ray would upload the working directory.
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}
# Despite its name this works on Linux too: Ray binds to loopback, and does not probe for its own address.
LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# A worker has one core. One thread everywhere also keeps rounding, and so the draws, the same.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_HOMES = ("HOME", "USERPROFILE")  # Windows reads the second.
_OWN_HOME = "RAYDSGE_OWN_HOME"


def silence() -> None:
    os.environ.update(QUIET)


@contextmanager
def importing() -> Iterator[None]:
    """Imports make little garbage, so none is looked for in them, now or later. Never in a user's own process."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def hear_notes() -> None:
    """Notes travel as warnings, and Ray's cluster launcher runs everything with PYTHONWARNINGS=ignore."""
    if "ignore" in sys.warnoptions:
        warnings.simplefilter("default", UserWarning)


def away_from_home(folder: str) -> dict[str, str]:
    """The variables that give Ray's processes another home, and let its actors `return_home`."""
    return {_OWN_HOME: json.dumps({name: os.environ.get(name) for name in _HOMES}), **dict.fromkeys(_HOMES, folder)}


def return_home() -> None:
    """In a new home, matplotlib would index the fonts again in every run, and numba might compile again."""
    for name, value in json.loads(os.environ.pop(_OWN_HOME, "{}")).items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
