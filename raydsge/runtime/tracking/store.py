"""Finding, creating, opening and reading the MLflow store."""

import glob
import logging
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qsl, unquote

from filelock import FileLock, Timeout

from raydsge.errors import UserError
from raydsge.runtime.environment import silence
from raydsge.runtime.storage.files import move
from raydsge.runtime.tracking.refusals import diagnose
from raydsge.runtime.tracking.relocation import ARTIFACTS, files_here, folder_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

_SQLITE = "sqlite:///"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_SERVERS = ("http", "https", "databricks")
_OPTIONS = re.compile(r"(\?\w+=[^/\\?]*)?$")  # as in mlflow.db?timeout=30. Any other ? is part of the path.
_CREATION_SECONDS = 60  # for which another command may be making the store


def store_uri(given: str | None) -> str:
    """The setting, else MLFLOW_TRACKING_URI, else SQLite in the working directory.

    A SQLite file gets its absolute path, as the user would write it. `database_url` escapes it for MLflow.
    """
    uri = given or os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}mlflow.db"
    scheme = uri.split(":")[0].split("+")[0]
    if scheme not in _DATABASES + _SERVERS or (scheme == "sqlite" and not uri.startswith(_SQLITE)):
        raise UserError(
            f"tracking.uri={uri} is no MLflow database or server. Write sqlite:///PATH/mlflow.db for a file, or "
            "http://HOST:PORT for a server."
        )
    if scheme != "sqlite":
        return uri
    text, options = _split(uri)
    # MLflow prints its paths escaped, as in my%20project, and a user may have copied one.
    literal, unescaped = (Path(path).expanduser().resolve() for path in (text, _without_root(unquote(text))))
    file = unescaped if not os.path.isdir(literal.parent) and os.path.isdir(unescaped.parent) else literal  # noqa: PTH112
    if os.path.isdir(file):  # noqa: PTH112 (Path.is_dir raises where the user may not look)
        raise UserError(f"tracking.uri={uri} names a folder. Name a file in it, such as mlflow.db.")
    return f"{_SQLITE}{file}{options}"


def sqlite_file(uri: str) -> Path | None:
    return Path(_split(uri)[0]).expanduser().resolve() if uri.startswith(_SQLITE) else None


def _split(uri: str) -> tuple[str, str]:
    """A SQLite URI's path and its options."""
    path = _OPTIONS.sub("", uri)
    return _without_root(path.removeprefix(_SQLITE)), uri[len(path) :]


def _without_root(path: str) -> str:
    """An absolute path takes a fourth slash elsewhere, so people write sqlite:////C:/ on Windows."""
    return re.sub(r"^/(?=[A-Za-z]:)", "", path) if sys.platform == "win32" else path


def is_server(uri: str) -> bool:
    return uri.startswith(_SERVERS)


def project_folder(uri: str) -> Path | None:
    """Where `mlartifacts` is: beside a SQLite file, or in the working directory for another database."""
    file = sqlite_file(uri)
    return None if is_server(uri) else file.parent if file else Path.cwd()


def artifact_root(uri: str) -> str | None:
    """A server has its own."""
    project = project_folder(uri)
    return folder_uri(project / ARTIFACTS) if project else None


def database_url(uri: str) -> str:
    """The URI as SQLAlchemy must be given it."""
    if uri.startswith("postgresql://") and not find_spec("psycopg") and find_spec("psycopg2"):
        return uri.replace("postgresql", "postgresql+psycopg2", 1)  # It was the default until SQLAlchemy 2.1.
    if not (file := sqlite_file(uri)):
        return uri
    from sqlalchemy.engine import URL, make_url

    url = URL.create("sqlite", database=str(file), query=dict(parse_qsl(_split(uri)[1][1:]))).render_as_string()
    if make_url(url).database != str(file):
        raise UserError(f"This SQLAlchemy cannot open {file}. Upgrade it to 2.1, or take the ? out of the path.")
    return url


def configure_mlflow() -> None:
    """For the whole process, and before MLflow is imported."""
    silence()
    # MLflow's own retries would block for minutes, where the tracker retries in the background.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_TIMEOUT", "20")
    os.environ.setdefault("PGCONNECT_TIMEOUT", "20")
    os.environ.setdefault("MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT", "true")
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    os.environ.setdefault("MLFLOW_LOGGING_LEVEL", "ERROR")


def open_store(uri: str) -> "MlflowClient":
    configure_mlflow()
    from mlflow import MlflowClient

    if is_server(uri):
        return MlflowClient(uri)
    logging.getLogger("alembic").setLevel(logging.WARNING)
    logging.getLogger("mlflow.store.db.utils").setLevel(logging.CRITICAL)  # It prints what it also raises.
    with _one_attempt():
        if (file := sqlite_file(uri)) and not is_made(file):
            _create(file)
        return MlflowClient(database_url(uri))


def is_made(file: Path) -> bool:
    return file.exists() and file.stat().st_size > 0


@contextmanager
def _one_attempt() -> Iterator[None]:
    """MLflow would try a database for 100 s, and has no setting for it. Should the name go, only time is lost."""
    try:
        from mlflow.store.db import utils

        attempts = utils.MAX_RETRY_COUNT
    except (ImportError, AttributeError):
        yield
        return
    utils.MAX_RETRY_COUNT = 1
    try:
        yield
    finally:
        utils.MAX_RETRY_COUNT = attempts


def _create(file: Path) -> None:
    """Creation takes seconds, and fails if two do it at once. A crash must not leave half a schema."""
    file.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(f"{file}.lock")
    for _ in range(_CREATION_SECONDS):  # Short waits show the tracker that this thread is not stuck.
        with suppress(Timeout), lock.acquire(timeout=1):
            if not is_made(file):
                for leftover in file.parent.glob(f"{glob.escape(file.name)}.*partial*"):
                    leftover.unlink()
                # MLflow remembers each store that it has opened, so the name must be a new one.
                partial = file.with_name(f"{file.name}.{uuid.uuid4().hex[:8]}.partial")
                _write_schema(partial)
                move(partial, file)
            return
    raise TimeoutError(f"Another command holds {file}.lock")


def _write_schema(file: Path) -> None:
    """MLflow never closes a database, and Windows cannot rename an open file."""
    from mlflow import MlflowClient
    from sqlalchemy import Engine, event

    engines = set()

    def note(connection: Any) -> None:
        if connection.engine.url.database == str(file):
            engines.add(connection.engine)

    event.listen(Engine, "engine_connect", note)
    try:
        MlflowClient(database_url(f"{_SQLITE}{file}")).search_experiments(max_results=1)
    finally:
        event.remove(Engine, "engine_connect", note)
        for engine in engines:
            engine.dispose()


def download_run(uri: str, run_id: str, folder: Path) -> tuple[list[str], dict[str, str]]:
    """Fetch a cell's files, or those of all a sweep's cells. Returns the axes, and the runs' ids by cell."""
    if (file := sqlite_file(uri)) and not is_made(file):
        raise UserError(f"There is no MLflow store at {file}. Give the run's store as tracking_uri.")
    try:
        client = open_store(uri)
        run = client.get_run(run_id)
        if "raydsge.id" not in run.data.tags:
            raise UserError(f"The MLflow run {run_id} was not made by raydsge. Check the id.")
        parent_id = run.data.tags.get("mlflow.parentRunId")
        axes = (client.get_run(parent_id) if parent_id else run).data.tags.get("raydsge.axes", "")
        cells = [run] if parent_id else _children(client, run)
        for cell in cells:
            # The folder takes the run's id for its name: a tag is anyone's text, and no safe path.
            _download(client, project_folder(uri), cell, folder / cell.info.run_id)
    except UserError:
        raise
    except Exception as error:
        fault = diagnose(error, "Check the id and tracking_uri.")
        cause = "" if fault.refused else "the store does not answer. "
        raise UserError(f"Cannot load the MLflow run {run_id}: {cause}{fault}") from None
    return axes.split(", ") if axes else [], {
        cell.data.tags.get("raydsge.cell", ""): cell.info.run_id for cell in cells
    }


def _children(client: "MlflowClient", parent: Any) -> list[Any]:
    """Each cell's latest run. Those of a deleted sweep still open, as long as MLflow keeps them."""
    from mlflow.entities import ViewType

    view = ViewType.ACTIVE_ONLY if parent.info.lifecycle_stage == "active" else ViewType.ALL
    children = f"tags.`mlflow.parentRunId` = '{parent.info.run_id}'"
    found = client.search_runs([parent.info.experiment_id], children, view, 50_000, ["start_time ASC"])
    return list({run.data.tags.get("raydsge.id", run.info.run_id): run for run in found}.values())


def _download(client: "MlflowClient", project: Path | None, run: Any, target: Path) -> None:
    """Reading changes nothing in the store, which may be someone else's, even if it has moved."""
    target.mkdir()
    if project and (source := files_here(project, run.info.artifact_uri, run.info.run_id)):
        copy_files(source, target)
    else:
        client.download_artifacts(run.info.run_id, "", str(target))
    if run.info.status in ("FINISHED", "FAILED") and "raydsge.cell" in run.data.tags and not any(target.iterdir()):
        raise UserError(
            f"The files of the MLflow run {run.info.run_id} are not at {unquote(run.info.artifact_uri)}. If the "
            f"project has moved, bring its {ARTIFACTS} folder too. Or load the run from its own folder."
        )


def copy_files(source: Path, target: Path) -> None:
    """Copy a file or a folder's contents, without the permissions, which some network disks refuse."""
    if source.is_dir():
        for path in source.iterdir():
            copy_files(path, target / path.name)
    elif source.is_file():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
