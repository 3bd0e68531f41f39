"""`python -m raydsge ui`: MLflow's UI on the store, listening on loopback."""

import socket
import sys
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from raydsge.errors import UserError
from raydsge.runtime.passwords import without_password
from raydsge.runtime.tracking.client import Client
from raydsge.runtime.tracking.disks import claim
from raydsge.runtime.tracking.inbox import Collector, inbox_of
from raydsge.runtime.tracking.refusals import diagnose
from raydsge.runtime.tracking.relocation import ARTIFACTS, folder_uri
from raydsge.runtime.tracking.store import database_url, is_made, is_server, open_store, sqlite_file

_PORTS = range(5000, 5100)
_COLLECT_SECONDS = 5.0
_HEAD_START_SECONDS = 30.0  # that collecting gets, before the UI shows what there is


def serve_ui(uri: str, port: int | None) -> None:
    """Returns when the user stops it."""
    if is_server(uri):
        return _say(f"The runs are on an MLflow server, which has its own UI: {without_password(uri)}")
    file = sqlite_file(uri)
    if file and not is_made(file) and not inbox_of(file).is_dir():
        raise UserError(f"There is no store at {file}. Run an experiment here first, or give its tracking.uri.")
    _choose_port(port)  # A mistake shows before the slow work, and the port is chosen again after it.
    with suppress(KeyboardInterrupt), ExitStack() as held:
        if file:
            _claim(file, held)
        _open(uri)
        if file:
            _collect(Collector(uri, file, _say), held)
        chosen = _choose_port(port)
        if port is None and chosen != _PORTS[0]:
            _say(f"Port {_PORTS[0]} is taken, so the UI uses {chosen}.")
        _say(f"MLflow's UI will be at http://127.0.0.1:{chosen} in a few seconds. Ctrl-C stops it.")
        options = ["--backend-store-uri", database_url(uri), "--host", "127.0.0.1", "--port", str(chosen)]
        if file and not any(Path(ARTIFACTS).glob("[0-9]/")):  # Else the UI has kept files here, as is its default.
            options += ["--artifacts-destination", folder_uri(file.parent / ARTIFACTS)]
        _run_mlflow(["ui", *options, "--workers", "1"])


def _claim(file: Path, held: ExitStack) -> None:
    with suppress(OSError):  # A store that the user can only read needs no claim.
        if rival := held.enter_context(claim(file)):
            raise UserError(
                f"{file} is on a network disk, where only one host may use it, and {rival} does. Start the UI "
                "there, or stop raydsge there. If it was killed, try again in two minutes."
            )


def _open(uri: str) -> None:
    try:
        open_store(uri)
    except Exception as error:
        fault = diagnose(error)
        raise UserError(f"Cannot {'open' if fault.refused else 'reach'} {without_password(uri)}. {fault}") from None
    try:
        if moved := Client(uri).follow_move():
            _say(moved)
    except Exception as error:
        _say(f"If this project has moved, the UI will not find its runs' files. {diagnose(error)}")


def _collect(collector: Collector, held: ExitStack) -> None:
    """Batch jobs' runs are sent before the UI starts, and for as long as it runs."""
    caught_up, stopped = threading.Event(), threading.Event()

    def follow() -> None:
        while not stopped.is_set():
            collector.collect()
            caught_up.set()
            stopped.wait(_COLLECT_SECONDS)

    if waiting := collector.waiting():
        _say(f"Collecting {len(waiting)} run(s) that jobs have left for MLflow.")
    held.callback(stopped.set)
    threading.Thread(target=follow, name="collector", daemon=True).start()
    for _ in range(int(_HEAD_START_SECONDS * 10)):  # On Windows, Ctrl-C does not end a long wait.
        if caught_up.wait(0.1):
            break


def _choose_port(port: int | None) -> int:
    for candidate in _PORTS if port is None else [port]:
        try:
            return _probe(candidate)
        except (OSError, OverflowError) as error:
            reason = error
    which = f"any port from {_PORTS[0]} to {_PORTS[-1]}" if port is None else f"port {port}"
    raise UserError(f"Cannot listen on {which}: {reason}. Choose another with --port.")


def _probe(port: int) -> int:
    """macOS and Windows let loopback be bound under a server on every address, as AirPlay's is on port 5000."""
    for address in ("127.0.0.1",) if sys.platform == "linux" else ("", "127.0.0.1"):
        with socket.socket() as probe:
            # Elsewhere it frees the port of a UI that has just stopped. On Windows it takes a port that is in use.
            if sys.platform != "win32":
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((address, port))
            port = probe.getsockname()[1]
    return port


def _run_mlflow(arguments: list[str]) -> None:
    """In this process: Windows has no real `exec`, and its stand-in splits a path at the spaces."""
    from click import Abort, ClickException
    from mlflow.cli import cli

    earlier = set(psutil.Process().children())
    try:
        cli.main(arguments, "mlflow", standalone_mode=False)
    except Abort:  # click's word for KeyboardInterrupt
        pass
    except ClickException as error:
        raise UserError(f"MLflow's UI cannot start: {error.format_message()}") from None
    except ValueError as error:
        # MLflow passes Ctrl-C on to its server, which Windows forbids. The console has told the server already.
        if "Unsupported signal" not in str(error):
            raise
    finally:  # MLflow passes on only two signals, and the server must not outlive the claim on the store.
        for server in set(psutil.Process().children()) - earlier:
            with suppress(psutil.Error):
                server.terminate()
                server.wait(10)


def _say(line: str) -> None:
    print("".join(c if c.isprintable() else "?" for c in line), flush=True)
