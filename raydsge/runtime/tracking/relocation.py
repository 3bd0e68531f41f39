"""Following a project folder that was moved or copied.

MLflow stores the absolute path of each experiment's and each run's files, and has no call that changes one.
A run's folder is named by its random id, so finding it in the project proves that it came along.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import unquote

ARTIFACTS = "mlartifacts"
#: The first tells the UI that an experiment holds runs, and not traces. The second, that raydsge chose its place.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development", "raydsge.artifacts": "project"}
_PROXIED = "mlflow-artifacts:"  # An experiment made in the UI has this, which the UI takes to mean mlartifacts.
_EXPERIMENTS = """
SELECT e.experiment_id, e.artifact_location, e.creation_time FROM experiments e WHERE e.experiment_id IN (
    SELECT r.experiment_id FROM runs r JOIN tags t ON t.run_uuid = r.run_uuid WHERE t.key = 'raydsge.id'
    UNION SELECT x.experiment_id FROM experiment_tags x WHERE x.key = 'raydsge.artifacts')"""
_RUNS = "SELECT run_uuid, artifact_uri, start_time FROM runs WHERE experiment_id = :id"
_TAGS = "SELECT x.key FROM experiment_tags x WHERE x.experiment_id = :id"
_MOVE_EXPERIMENT = "UPDATE experiments SET artifact_location = :uri WHERE experiment_id = :id"
_MOVE_RUN = "UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :id"
_AT_ONCE = 10_000  # milliseconds


def folder_uri(folder: PurePath) -> str:
    """MLflow refuses file://server/share, which is what a network drive is on Windows, but takes it as a path."""
    return re.sub("^file://(?!/)", "file:////", folder.as_uri())


def files_here(project: Path, uri: str, run_id: str) -> Path | None:
    """A run's artifacts, if they are in the project, wherever the store believes them to be."""
    parts = _parts(uri)
    if parts[-2:] != [run_id, "artifacts"]:
        return None
    return next((root / run_id / "artifacts" for root in _roots(project, parts[:-2]) if _exists(root / run_id)), None)


def folder_in(project: Path, uri: str) -> Path | None:
    """The folder that a URI names, if that is in the project."""
    parts, prefix = _parts(uri), _parts(folder_uri(project))
    if uri.startswith(_PROXIED) and parts:
        return project.joinpath(*parts)
    return project.joinpath(*parts[len(prefix) :]) if parts and parts[: len(prefix)] == prefix else None


def relocate(url: str, project: Path) -> list[str]:
    """Point the experiments that hold raydsge's runs, and those runs, at the project. Returns their former places."""
    from sqlalchemy import text

    # A SQLite file is copied with its project. Another database stays, and may still serve the original.
    is_copied = url.startswith("sqlite")
    former, experiments, runs = set(), [], []
    with _connection(url) as connection:
        for identifier, location, created in connection.execute(text(_EXPERIMENTS)).all():
            rows = connection.execute(text(_RUNS), {"id": identifier}).all()
            by_place = defaultdict(list)
            for run_id, uri, _ in rows:
                if (uri or "").endswith(tail := f"/{run_id}/artifacts"):
                    by_place[uri.removesuffix(tail)].append(run_id)
            new = None
            for place, ids in by_place.items():
                for root in _roots(project, _parts(place)) if _is_elsewhere(project, place, is_copied) else ():
                    if not _is_same(root, place) and (found := [i for i in ids if _exists(root / i)]):
                        runs += [{"id": i, "uri": folder_uri(root / i / "artifacts")} for i in found]
                        former.add(place)
                        new = root if _parts(place) == _parts(location) else new
                        break
            if not new and is_copied and _is_elsewhere(project, location, True) and _parts(location)[-1] == ARTIFACTS:
                tags = set(connection.execute(text(_TAGS), {"id": identifier}).scalars())
                if _was_ours(tags, created, [row.start_time for row in rows]):
                    new = None if _is_same(project / ARTIFACTS, location) else project / ARTIFACTS
            if new:
                experiments.append({"id": identifier, "uri": folder_uri(new)})
                former.add(location)
        for statement, changes in ((_MOVE_EXPERIMENT, experiments), (_MOVE_RUN, runs)):
            if changes:
                connection.execute(text(statement), changes)
    return sorted(re.sub("^file://(/(?=[A-Za-z]:))?", "", unquote(place)) for place in former)


def move_run(url: str, run_id: str, uri: str) -> None:
    from sqlalchemy import text

    with _connection(url) as connection:
        connection.execute(text(_MOVE_RUN), {"id": run_id, "uri": uri})


def _was_ours(tags: set[str], created: int | None, starts: list[int | None]) -> bool:
    """Whether raydsge chose an experiment's place. The first release left no mark, but began a run at once."""
    at_once = any(start and created and abs(start - created) < _AT_ONCE for start in starts)
    return "raydsge.artifacts" in tags or ("mlflow.experimentKind" in tags and at_once)


def _is_elsewhere(project: Path, uri: str | None, even_if_present: bool) -> bool:
    """A place inside the project counts too, unless it is `mlartifacts`: the project may have moved up a folder."""
    if not uri or uri.startswith(_PROXIED) or _parts(uri) in ([], _parts(folder_uri(project / ARTIFACTS))):
        return False
    return even_if_present or not _exists(_path(uri))


def _is_same(folder: Path, uri: str) -> bool:
    """A cluster often has several paths to one folder."""
    try:
        return folder.samefile(_path(uri))
    except (OSError, ValueError):
        return False


def _path(uri: str) -> Path:
    parts = _parts(uri)
    root = "//" if re.match(r"file://(//|[^/])", uri) else "" if os.name == "nt" else "/"
    return Path(root + "/".join(parts))


def _parts(uri: str | None) -> list[str]:
    """The folders in a local URI or path, from any system. Others have none, nor has one that climbs."""
    uri = (uri or "").replace(_PROXIED, f"file:/{ARTIFACTS}/", 1) if re.match(f"{_PROXIED}/[^/]", uri or "") else uri
    if not uri or not re.match(r"file:|[/\\]|[A-Za-z]:[/\\]", uri):
        return []
    parts = re.findall(r"[^/\\]+", unquote(uri.removeprefix("file:"), errors="surrogateescape"))
    return [] if ".." in parts else parts


def _roots(project: Path, parts: list[str]) -> list[Path]:
    """The project's folders that could be the one with this path, such as mlartifacts for /old/mlartifacts."""
    ends = (parts[start:] for start in reversed(range(len(parts))))
    return [root for end in ends if ":" not in "".join(end) and _exists(root := project.joinpath(*end))]


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises where the user may not look)


@contextmanager
def _connection(url: str) -> Iterator[Any]:
    """One transaction, so that a move is followed wholly or not at all."""
    from sqlalchemy import create_engine
    from sqlalchemy.pool import NullPool

    options = {"timeout": 20} if url.startswith("sqlite") else {}
    with create_engine(url, poolclass=NullPool, connect_args=options).begin() as connection:
        yield connection
