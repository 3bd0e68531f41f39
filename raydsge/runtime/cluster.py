"""Connecting to Ray: to the cluster at an address, or to a private one that lives as long as the run."""

import logging
import os
import secrets
import shutil
import signal
import site
import socket
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from urllib.parse import urlsplit

from raydsge.errors import UserError
from raydsge.runtime.environment import LOOPBACK, ONE_THREAD, silence

# A private Ray has one node and no dashboard, so it needs few of its periodic reports.
_IDLE = {
    "RAY_enable_metrics_collection": "false",
    "RAY_enable_timeline": "false",
    "RAY_event_stats": "false",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_gcs_pull_resource_loads_period_milliseconds": "10000",
    "RAY_memory_monitor_refresh_ms": "1000",
}
_LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")


def cluster_address(given: str | None = None) -> str | None:
    """The address to connect to, or None for a private Ray."""
    address = given or os.environ.get("RAY_ADDRESS")
    return None if address in ("", "local") else address


def import_ray(loopback: bool) -> ModuleType:
    silence()
    import ray

    if loopback and not ray.is_initialized():
        os.environ.update(LOOPBACK)
        # Ray has read its environment by now, and a script may have imported it long before.
        ray._private.ray_constants.ENABLE_RAY_CLUSTER = False
    return ray


@contextmanager
def private_ray(cpus: int) -> Iterator[None]:
    """A Ray on loopback with a token of its own, which is stopped on exit."""
    ray = import_ray(loopback=True)
    # Ray adds up to 64 bytes to this path for its sockets, whose limit is 103.
    short = len(tempfile.gettempdir()) <= 20
    home = Path(tempfile.mkdtemp(prefix="raydsge-", dir=None if short else "/tmp"))
    try:
        with _environment(private_home(home) | ONE_THREAD | _IDLE | {"RAY_AUTH_TOKEN": _token()}):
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
        node = ray._private.worker.global_worker.node
        for stop in (node.kill_log_monitor, node.kill_monitor, node.kill_dashboard):
            stop(check_alive=False)
        yield
    finally:
        with _uninterrupted():
            ray.shutdown()
            shutil.rmtree(home, ignore_errors=True)


def private_home(folder: Path) -> dict[str, str]:
    """The environment that gives Ray this home, and leaves the user's packages and caches in reach."""
    # Without this file Ray asks the cloud providers' metadata services where it is.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(folder),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
    }


_PRIVATE_TOKEN = secrets.token_hex(32)


def _token() -> str:
    """Ray keeps the first token that a process sees, so a later private Ray must use the same one."""
    return os.environ.get("RAY_AUTH_TOKEN", _PRIVATE_TOKEN)


def check_address(address: str) -> None:
    """Ray retries an unreachable address for minutes, so try it once first."""
    if address == "auto":
        return
    try:
        parts = urlsplit(f"//{address}")
        if "://" in address or parts.port is None:
            raise ValueError
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except ValueError:
        raise UserError(
            f"cluster.address={address} is not HOST:PORT. Give the head node's own port, usually 6379, or "
            "'auto' on one of its nodes. From elsewhere, use 'ray job submit'."
        ) from None
    except OSError as error:
        raise UserError(
            f"No Ray answers at cluster.address={address} ({error.strerror or error}). Start the cluster, or "
            "leave out the address, and RAY_ADDRESS, to run on this machine."
        ) from None


@contextmanager
def shared_ray(address: str) -> Iterator[None]:
    """A connection to a cluster that goes on running afterwards."""
    ray = import_ray(loopback=urlsplit(f"//{address}").hostname in _LOCAL_HOSTS)
    try:
        ray.init(address=address, logging_level=logging.ERROR)
    except (ConnectionError, RuntimeError, ValueError, ray.exceptions.AuthenticationError) as error:
        raise UserError(
            f"Cannot join the Ray cluster at {address}: {str(error).strip()[:400]}\nThe cluster and this machine "
            "need the same versions of Ray and Python, and the same RAY_AUTH_TOKEN."
        ) from None
    try:
        yield
    finally:
        with _uninterrupted():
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


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not leave Ray's processes behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
