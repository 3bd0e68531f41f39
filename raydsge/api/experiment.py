"""`raydsge.run`: any experiment and its grid, on Ray and MLflow, from inside the caller's process."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from raydsge.api.model import Model
from raydsge.api.run import Run, after_cells
from raydsge.api.values import swept
from raydsge.errors import UserError
from raydsge.keywords import named
from raydsge.memory import within_memory
from raydsge.model.loading import bundled_models, is_text, load_text
from raydsge.problems.inputs import Inputs
from raydsge.report.cells import listed_run_ids
from raydsge.runtime.background import run_beside
from raydsge.runtime.cluster.script_shards import SHARDS
from raydsge.runtime.config.grid import grid_of
from raydsge.runtime.display.notebook import display_for_python
from raydsge.runtime.guest import as_guest
from raydsge.runtime.stopping import STOP
from raydsge.runtime.sweep import Swept, sweep

PathLike = str | os.PathLike[str]


@named
def run(
    experiment: str,
    settings: Mapping[str, Any] | None = None,
    data: pd.DataFrame | PathLike | None = None,
    *,
    model: Model | PathLike | None = None,
    output: PathLike | None = None,
    config_dir: PathLike | Sequence[PathLike] = (),
    progress: bool = True,
) -> Run:
    """Run an experiment as the command line would, and return what `load_run` would.

    It uses the Ray that this process has connected, or else starts and ends one of its own.

    experiment: Its name, such as "estimate" or "forecast".
    settings: The command line's, as in {"model.order": [1, 2]}. A list sweeps, and a tuple is a single value.
    data: A table, or the path of a data file. It stands for `data.file`, so the model file's options apply.
    model: A model from `load_model`, or anything that `load_model` takes.
    output: The run's folder, by default a new one in `runs`. The same call with the same folder resumes.
    config_dir: Folders with your own experiments, as for --config-dir.
    progress: Whether to show how far the run has come.
    """
    given = swept(settings)
    inputs = _inputs(model, data, given)
    # An experiment sets a paper's sample and options unless it sees that the model or the data are the user's own.
    given |= {name: [value] for name, value in inputs.settings.items()}
    for name, value in {"experiment": experiment, "output": output and os.fspath(output)}.items():
        if value is not None and given.setdefault(name, [value]) != [value]:
            raise UserError(f"{name} is given twice, as an argument and as a setting. Give one of them.")
    folders = [config_dir] if isinstance(config_dir, str | os.PathLike) else config_dir
    display = display_for_python(progress)
    SHARDS.make_way()
    with as_guest(), threadpool_limits(1), within_memory():
        try:
            result = sweep(grid_of(given, [Path(folder) for folder in folders]), inputs, display, run_beside, repr)
        except KeyboardInterrupt:
            saved = f" The work so far is saved. The same call, with output={str(STOP.output)!r}, resumes it."
            display.say("Interrupted." + saved * bool(STOP.output))
            raise KeyboardInterrupt from None
    for doubt in _doubts(result):
        warnings.warn(doubt, stacklevel=2)
    root = result.folder.root
    return Run(list(root.iterdir()), result.folder.run.axes, listed_run_ids(root))


def _inputs(model: Model | PathLike | None, data: pd.DataFrame | PathLike | None, given: dict[str, list]) -> Inputs:
    """What is in memory. `given` gains the settings that name the rest."""
    for keyword, value in {"model": model, "data": data}.items():
        for name in (keyword, f"{keyword}.name", f"{keyword}.file"):
            if value is not None and name in given:
                raise UserError(f"{keyword}= and the setting {name} both name the {keyword}. Give one of them.")
    table = None
    if isinstance(data, str | os.PathLike):
        given["data.file"] = [os.fspath(data)]
    else:
        table = data
    if isinstance(model, str) and is_text(model):
        model = Model(load_text(model))
    if isinstance(model, Model):
        return Inputs(model._model, table, model._folder)
    if isinstance(model, str | os.PathLike):
        given["model" if model in bundled_models() else "model.file"] = [os.fspath(model)]
    elif model is not None:
        raise UserError(f"model= cannot be a {type(model).__name__}. Give a path, a text, or what load_model returns.")
    return Inputs(table=table)


def _doubts(result: Swept) -> list[str]:
    return [
        *(f"Cell {cell.number} failed: {cell.error}" for cell in result.failed),
        *after_cells(result.warnings, len(result.folder.ended())),
        *filter(None, [result.untracked and f"MLflow is not up to date. {result.untracked}", result.in_use]),
    ]
