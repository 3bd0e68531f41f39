"""Finding, creating and opening the MLflow store."""

import logging
import os
import socket
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from raydsge.errors import UserError
from raydsge.runtime.environment import silence

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SQLITE = "sqlite:///"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_SERVERS = ("http", "https", "databricks")


def store_uri(given: str | None) -> str:
    """The setting, else MLFLOW_TRACKING_URI, else SQLite in the working directory."""
    uri = given or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}mlflow.db"
    scheme = uri.split(":")[0].split("+")[0]
    if scheme not in _DATABASES + _SERVERS or (scheme == "sqlite" and not uri.startswith(_SQLITE)):
        raise UserError(
            f"tracking.uri={uri} is no MLflow database or server. Write sqlite:///PATH/mlflow.db for a file, or "
            "http://HOST:PORT for a server."
        )
    file = sqlite_file(uri)
    if file and file.is_dir():
        raise UserError(f"tracking.uri={uri} names a folder. Name a file in it, such as mlflow.db.")
    return f"{_SQLITE}{file}" if file else uri


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE)).expanduser().resolve() if uri.startswith(_SQLITE) else None


def is_server(uri: str) -> bool:
    return uri.startswith(_SERVERS)


def artifact_root(uri: str) -> str | None:
    """Beside a SQLite file, or in the working directory for another database. A server has its own."""
    file = sqlite_file(uri)
    return None if is_server(uri) else ((file.parent if file else Path.cwd()) / "mlartifacts").as_uri()


def open_store(uri: str) -> "MlflowClient":
    silence()
    # MLflow's own retries would block for minutes, where the tracker retries in the background.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")
    from mlflow import MlflowClient

    logging.getLogger("alembic").setLevel(logging.WARNING)
    if (file := sqlite_file(uri)) and not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        # Creation takes seconds, and fails if two do it at once. A crash must not leave half a schema.
        with FileLock(f"{file}.lock"):
            if not file.exists():
                partial = file.with_name(f"{file.name}.partial")
                partial.unlink(missing_ok=True)
                MlflowClient(f"{_SQLITE}{partial}").search_experiments(max_results=1)
                partial.replace(file)
    return MlflowClient(uri)


def download_run(uri: str, run_id: str, folder: Path) -> tuple[list[str], dict[str, str]]:
    """Fetch a cell's files, or those of all a sweep's cells. Returns the axes, and the runs' ids by cell."""
    if (file := sqlite_file(uri)) and not file.exists():
        raise UserError(f"There is no MLflow store at {file}. Give the run's store as tracking_uri.")
    client = open_store(uri)
    from mlflow.exceptions import MlflowException

    try:
        run = client.get_run(run_id)
        if "raydsge.id" not in run.data.tags:
            raise UserError(f"The MLflow run {run_id} was not made by raydsge. Check the id.")
        parent_id = run.data.tags.get("mlflow.parentRunId")
        axes = (client.get_run(parent_id) if parent_id else run).data.tags.get("raydsge.axes", "")
        children = f"tags.`mlflow.parentRunId` = '{run_id}'"
        cells = [run] if parent_id else client.search_runs([run.info.experiment_id], children, max_results=50_000)
        for cell in cells:
            # The folder takes the run's id for its name: a tag is anyone's text, and no safe path.
            (folder / cell.info.run_id).mkdir()
            client.download_artifacts(cell.info.run_id, "", str(folder / cell.info.run_id))
    except MlflowException as error:
        raise UserError(
            f"Cannot load the MLflow run {run_id}: {error.message} Check the id and tracking_uri."
        ) from None
    return axes.split(", ") if axes else [], {
        cell.data.tags.get("raydsge.cell", ""): cell.info.run_id for cell in cells
    }


def serve_ui(uri: str, port: int) -> None:
    """Become MLflow's UI on the store, listening on loopback."""
    if is_server(uri):
        print(f"The runs are on an MLflow server, which has its own UI: {uri}")
        return
    if (file := sqlite_file(uri)) and not file.exists():
        raise UserError(f"There is no store at {file}. Run an experiment here first, or give its tracking.uri.")
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            raise UserError(f"Cannot listen on port {port}: {error}. Choose another with --port.") from None
    silence()
    print(f"MLflow's UI will be at http://127.0.0.1:{port} in a few seconds. Ctrl-C stops it.", flush=True)
    options = ["--backend-store-uri", uri, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "ui", *options])
