"""Connecting to Ray: to the cluster at an address, or to a private one that lives as long as the run."""

import logging
import os
import secrets
import shutil
import site
import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType

import psutil

from raydsge.errors import UserError
from raydsge.runtime.cluster.address import check_membership, is_loopback, why_refused
from raydsge.runtime.environment import LOOPBACK, ONE_THREAD, away_from_home, silence
from raydsge.runtime.stopping import STOP, keeping_handlers, uninterrupted

# A private Ray has one node and no dashboard, so it needs few of its periodic reports.
_IDLE = {
    "RAY_enable_metrics_collection": "false",
    "RAY_enable_timeline": "false",
    "RAY_event_stats": "false",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_gcs_pull_resource_loads_period_milliseconds": "10000",
    "RAY_memory_monitor_refresh_ms": "1000",
}
_STARTS = 3  # On a busy node or a network disk, Ray's first start may outlast its own deadlines.
_SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
_LONGEST_FOLDER = 20  # bytes. We add 17, and Ray up to 64 for its sockets, whose limit is 103.


def import_ray(loopback: bool) -> ModuleType:
    silence()
    # Ray's own handler would abort on SIGTERM, with a stack trace of its C++.
    os.environ.setdefault("RAY_DISABLE_FAILURE_SIGNAL_HANDLER", "1")
    # The autoscaler would say every few seconds that "no node type can fulfill" the jobs that wait their turn.
    os.environ.setdefault("RAY_SCHEDULER_EVENTS", "0")
    if loopback and "ray" not in sys.modules:
        os.environ.update(LOOPBACK)
    logging.getLogger("ray.widgets").setLevel(logging.WARNING)  # In a notebook, it asks for ipywidgets.
    import ray

    if loopback and not ray.is_initialized():
        os.environ.update(LOOPBACK)
        with suppress(AttributeError):  # For a script that imported Ray earlier. The variable covers the rest.
            ray._private.ray_constants.ENABLE_RAY_CLUSTER = False
    return ray


@contextmanager
def private_ray(cpus: int, logs: Path | None = None) -> Iterator[None]:
    """A Ray on loopback with a token of its own, which is stopped on exit. A failed start leaves its `logs`."""
    ray = import_ray(loopback=True)
    for attempt in range(1, _STARTS + 1):
        with _without_notices(ray), _lodging(ray) as home:
            try:
                _start(ray, cpus, home)
            except InterruptedError:
                raise
            except Exception as error:
                reason = (str(error).strip().splitlines() or [type(error).__name__])[0][:300]
                failure = f"({reason}) Its logs are in {_keep_logs(home, logs)}."
                if attempt < _STARTS:
                    warnings.warn(f"Ray did not start, and is tried again. {failure}", stacklevel=3)
            else:
                yield
                return
    raise UserError(
        f"Ray did not start in {_STARTS} attempts. {failure} Look in raylet.out and gcs_server.out there. The usual "
        "causes are an overloaded machine, a slow disk under Python, and a low limit on processes (ulimit -u)."
    )


def _start(ray: ModuleType, cpus: int, home: Path) -> None:
    with keeping_handlers(), _environment(private_home(home) | ONE_THREAD | _IDLE | {"RAY_AUTH_TOKEN": _token()}):
        ray.init(
            address="local",
            num_cpus=cpus,
            num_gpus=0,
            resources={"TPU": 0},
            include_dashboard=False,
            object_store_memory=512 * 2**20,
            logging_level=logging.ERROR,
            _temp_dir=str(home),
        )
    # Nothing reads what these three collect, and their polling costs the chains one percent of a core.
    for name in ("kill_log_monitor", "kill_monitor", "kill_dashboard"):
        with suppress(Exception):  # They are private to Ray. If they change, that percent is all that is lost.
            getattr(ray._private.worker.global_worker.node, name)(check_alive=False)


@contextmanager
def _without_notices(ray: ModuleType) -> Iterator[None]:
    """Ray prints a paragraph for each lost worker. The run reports those itself, unless a signal is ending it too."""
    worker = ray._private.worker  # The switch is private to Ray. If it changes, the paragraphs merely return.
    before, worker._worker_logs_enabled = getattr(worker, "_worker_logs_enabled", True), False
    try:
        yield
    finally:
        worker._worker_logs_enabled = before


@contextmanager
def _lodging(ray: ModuleType) -> Iterator[Path]:
    """A folder for one start of Ray. On exit that Ray is ended, however far it came, and the folder is deleted."""
    home = _new_folder()
    STOP.clear_up = lambda: _clear_up(home)
    try:
        yield home
    finally:
        with uninterrupted():
            ray.shutdown()
            _clear_up(home)


def _clear_up(home: Path) -> None:
    for child in psutil.Process().children(recursive=True):  # Ray forgets those of a start that failed.
        with suppress(psutil.Error):
            if any(str(home) in word for word in child.cmdline()):
                child.kill()
    shutil.rmtree(home, ignore_errors=True)


def _new_folder() -> Path:
    usual = tempfile.gettempdir()
    # On Windows Ray has no socket files, and any length will do.
    is_short = sys.platform == "win32" or len(os.fsencode(usual)) <= _LONGEST_FOLDER
    for parent in [usual] if is_short else _SHORT_FOLDERS:
        with suppress(OSError):
            return Path(tempfile.mkdtemp(prefix="raydsge-", dir=parent))
    raise UserError(
        f"Ray needs a temporary folder that can be written, with a path of at most {_LONGEST_FOLDER} characters, "
        f"which {usual} is not. Set TMPDIR to one."
    )


def _keep_logs(home: Path, logs: Path | None) -> Path:
    """A batch node's temporary folder is emptied after the job, so the run's own folder is the better place."""
    kept = logs / home.name if logs else home.with_name(f"{home.name}-logs")
    with suppress(OSError):
        kept.mkdir(parents=True, mode=0o700)
        for session in home.glob("session_2*/logs"):
            shutil.copytree(session, kept, dirs_exist_ok=True)
    return kept


def private_home(folder: Path) -> dict[str, str]:
    """The environment that gives Ray this home, and leaves the user's packages and caches in reach."""
    # Without this file Ray asks the cloud providers' metadata services where it is.
    (folder / "ray_bootstrap_config.yaml").write_bytes(b"{}\n")
    return {"PYTHONUSERBASE": site.getuserbase(), **away_from_home(str(folder))}


_PRIVATE_TOKEN = secrets.token_hex(32)


def _token() -> str:
    """Ray keeps the first token that a process sees, so a later private Ray must use the same one."""
    return os.environ.get("RAY_AUTH_TOKEN", _PRIVATE_TOKEN)


@contextmanager
def shared_ray(address: str) -> Iterator[None]:
    """A connection to a cluster that goes on running afterwards."""
    check_membership(address)
    ray = import_ray(is_loopback(address))
    try:
        with keeping_handlers():
            ray.init(address=address, logging_level=logging.ERROR)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        raise why_refused(address, error) from None
    try:
        yield
    finally:
        with uninterrupted():
            ray.shutdown()


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
