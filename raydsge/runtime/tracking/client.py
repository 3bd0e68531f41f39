"""MLflow's client, taking and giving plain values, so that its caller need not import MLflow."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from raydsge.runtime.tracking import relocation
from raydsge.runtime.tracking.store import database_url, open_store, project_folder


class Experiment(NamedTuple):
    experiment_id: str
    name: str
    artifact_location: str
    lifecycle_stage: str


class TrackedRun(NamedTuple):
    run_id: str
    artifact_uri: str
    start_time: int  # milliseconds
    lifecycle_stage: str
    params: dict[str, str]
    tags: dict[str, str]
    metrics: dict[str, float]


class Client:
    """A method that is not defined here is `MlflowClient`'s."""

    def __init__(self, uri: str) -> None:
        self._uri = uri
        self._opened: Any = None

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return lambda *arguments, **named: _plain(getattr(self._mlflow(), method)(*arguments, **named))

    def open(self) -> None:
        self._opened = open_store(self._uri)

    def follow_move(self) -> str | None:
        """Returns what to tell the user, if the project has moved."""
        uri, project = self._uri, project_folder(self._uri)
        if not (project and uri.startswith(("sqlite", "postgresql"))):
            return None
        if not (former := relocation.relocate(database_url(uri), project)):
            return None
        return (
            f"This project has moved or been copied. MLflow now keeps its files in {project}, and not in {former[0]}."
        )

    def move_run(self, run_id: str, artifact_uri: str) -> None:
        relocation.move_run(database_url(self._uri), run_id, artifact_uri)

    def deleted_runs(self, experiment_id: str, condition: str) -> set[str]:
        client = self._mlflow()
        from mlflow.entities import ViewType

        return {run.info.run_id for run in client.search_runs([experiment_id], condition, ViewType.DELETED_ONLY)}

    def log(
        self,
        run_id: str,
        params: Mapping[str, str],
        tags: Mapping[str, str],
        metrics: Mapping[str, float],
        timestamp: int,
        step: int,
    ) -> None:
        client = self._mlflow()
        from mlflow.entities import Metric, Param, RunTag

        client.log_batch(
            run_id,
            [Metric(name, value, timestamp, step) for name, value in metrics.items()],
            [Param(name, value) for name, value in params.items()],
            [RunTag(name, value) for name, value in tags.items()],
            synchronous=True,  # whatever the environment says: this process is ended without a flush
        )

    def _mlflow(self) -> Any:
        if self._opened is None:
            self.open()
        return self._opened


def _plain(value: Any) -> Any:
    from mlflow import entities

    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, entities.Experiment):
        return Experiment(value.experiment_id, value.name, value.artifact_location, value.lifecycle_stage)
    if isinstance(value, entities.Run):
        info, data = value.info, value.data
        return TrackedRun(
            info.run_id, info.artifact_uri, info.start_time, info.lifecycle_stage, data.params, data.tags, data.metrics
        )
    return value if isinstance(value, str) else None
