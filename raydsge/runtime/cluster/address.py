"""Which cluster a run is to join, and the real cause when it cannot."""

import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from raydsge.errors import UserError

_ALONE = "To run on this machine alone, give cluster.address=local, or unset RAY_ADDRESS."
_SUBMIT = "'ray job submit --address http://HEAD:8265 -- python -m raydsge ...'"


def cluster_address(given: str | None = None) -> str | None:
    """The address to connect to, or None for a private Ray. For "auto", Ray too prefers RAY_ADDRESS."""
    ambient = os.environ.get("RAY_ADDRESS")
    address = ambient if given == "auto" and ambient not in (None, "", "local") else given or ambient
    return None if address in ("", "local") else address


def is_connected() -> bool:
    """Whether this process has a Ray already."""
    ray = sys.modules.get("ray")
    return bool(ray and ray.is_initialized())


def is_loopback(address: str) -> bool:
    return urlsplit(f"//{address}").hostname in ("localhost", "127.0.0.1", "::1")


def check_address(address: str) -> None:
    """Ray retries a wrong address for minutes, so try it once first."""
    if address == "auto":
        return
    named = _named(address)
    remedy = f"On one of the cluster's nodes, give HOST:6379, the head's own port. From elsewhere, use {_SUBMIT}."
    dashboard = UserError(f"{named} is a web address, like that of Ray's dashboard, which a run cannot join. {remedy}")
    if address.startswith(("http://", "https://")):
        raise UserError(f"{dashboard} {_ALONE}")
    if address.startswith("ray://"):
        raise UserError(f"{named} is for Ray Client, which raydsge does not use. {remedy} {_ALONE}")
    try:
        parts = urlsplit(f"//{address}")
        if "://" in address or parts.port is None:
            raise ValueError
        connection = socket.create_connection((parts.hostname, parts.port), timeout=10)
    except ValueError:
        raise UserError(f"{named} is not HOST:PORT. {remedy}") from None
    except OSError as error:
        raise UserError(f"No Ray answers at {named} ({error.strerror or error}). Start the cluster. {_ALONE}") from None
    with connection, suppress(OSError):
        connection.sendall(b"GET / HTTP/1.0\r\n\r\n")
        if connection.recv(5) == b"HTTP/":
            raise dashboard


def check_membership(address: str) -> None:
    """A driver needs a node on its own machine, and Ray would look for one for a minute."""
    for process in psutil.process_iter(["cmdline"]):
        words = [Path(word).stem for word in (process.info["cmdline"] or [])[:4]]
        if words[:1] == ["raylet"] or ("start" in words and {"ray", "scripts", "ray.scripts"} & set(words)):
            return
    raise _no_node(address)


def why_refused(address: str, error: BaseException) -> UserError:
    """Ray wraps the cause in an error that only says that it failed."""
    cause = str(error.__cause__ or error).strip()
    if "No node info found" in cause or "Could not find any running Ray" in cause:
        return _no_node(address)
    return UserError(
        f"Cannot join the Ray cluster at {_named(address)}: {cause[:400]}\nThe cluster and this machine need the same "
        "versions of Ray and Python, and the same RAY_AUTH_TOKEN."
    )


def _no_node(address: str) -> UserError:
    join = "HEAD:6379" if address == "auto" else address
    return UserError(
        f"{_named(address)} needs a node of that cluster on this machine, and {socket.gethostname()} has none, as is "
        f"usual on a login node. Run the command on one of its nodes, or send it there with {_SUBMIT}, or first "
        f"join this machine with 'ray start --address={join} --num-cpus=0'. {_ALONE}"
    )


def _named(address: str) -> str:
    return f"{'RAY_ADDRESS' if address == os.environ.get('RAY_ADDRESS') else 'cluster.address'}={address}"
