"""Finding or making the MLflow experiment of a name, which a deleted one may still hold."""

import time
from collections.abc import Callable
from itertools import count
from typing import Any

from raydsge.runtime.tracking.refusals import diagnose
from raydsge.runtime.tracking.relocation import EXPERIMENT_TAGS
from raydsge.runtime.tracking.store import artifact_root


def open_experiment(client: Any, uri: str, wanted: str, say: Callable[[str], None]) -> Any:
    """`say` is told what was done about a deleted experiment."""
    for number in count(1):
        name = wanted if number == 1 else f"{wanted[:240]} ({number})"
        experiment = client.get_experiment_by_name(name)
        if experiment is None or (experiment.lifecycle_stage != "active" and _free_name(client, experiment, say)):
            experiment = _create(client, uri, name)
        if experiment.lifecycle_stage == "active":
            break
    if name != wanted:
        say(f"The MLflow experiment '{wanted}' had been deleted, and cannot be renamed. This run is in '{name}'.")
    return experiment


def is_active(fetch: Callable[[], Any]) -> bool:
    """Whether an experiment or a run is neither deleted nor purged."""
    try:
        return fetch().lifecycle_stage == "active"
    except Exception as error:
        if _code(error) != "RESOURCE_DOES_NOT_EXIST":
            raise
        return False


def _create(client: Any, uri: str, name: str) -> Any:
    try:
        client.create_experiment(name, artifact_root(uri), EXPERIMENT_TAGS)
    except Exception as error:
        if _code(error) != "RESOURCE_ALREADY_EXISTS":  # Another job may have been quicker.
            raise
    return client.get_experiment_by_name(name)


def _free_name(client: Any, experiment: Any, say: Callable[[str], None]) -> bool:
    """Only a live experiment can be renamed. Leaving it so would bring back every run that the user deleted."""
    identifier = experiment.experiment_id
    aside = f"{experiment.name[:200]} (deleted {identifier})"
    try:
        client.restore_experiment(identifier)
        try:
            client.rename_experiment(identifier, aside)
        finally:
            client.delete_experiment(identifier)
    except Exception as error:
        if not diagnose(error).refused:
            raise
        if _code(error) not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_STATE"):
            return False
        time.sleep(2)  # Another job is doing the same.
        return True
    say(
        f"The MLflow experiment '{experiment.name}' had been deleted, so a new one takes its name. "
        f"The old one stays deleted, as '{aside}'."
    )
    return True


def _code(error: Exception) -> str:
    return getattr(error, "error_code", "")
