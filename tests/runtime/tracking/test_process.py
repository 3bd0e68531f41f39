"""MLflow in a process of its own: what crosses to it and back, and that it never outlives its use."""

import json
import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from raydsge.runtime.tracking import tracker as tracking
from raydsge.runtime.tracking.process import RemoteClient
from raydsge.runtime.tracking.refusals import diagnose
from tests.runtime.commands import alive, cells, finish, free_port, run, start, wait_until
from tests.runtime.stores import (
    assert_whole,
    client_in,
    finish_cell,
    make_folder,
    server_that_answers,
    start_tracker,
    track,
    uri_in,
)

LIST_MODULES = """
import atexit, pathlib, sys
atexit.register(lambda: pathlib.Path("modules").write_text(" ".join(sys.modules)))
"""
UNNEEDED = {
    *("mlflow", "sqlalchemy", "ray", "arviz", "xarray", "statsmodels", "sklearn", "openpyxl", "matplotlib.pyplot"),
    *("scipy.stats", "scipy.signal", "scipy.interpolate", "scipy.integrate", "scipy.io"),
}
IN_A_SCRIPT = """
import json, logging, os, pathlib, signal, sys, psutil
from tests.runtime.stores import make_folder, track, uri_in
def state():
    return dict(os.environ), list(logging.root.handlers), signal.getsignal(signal.SIGINT), psutil.Process().children()
before = state()
ids, _ = track(uri_in(pathlib.Path.cwd()), make_folder(pathlib.Path("out")))
assert state() == before and "mlflow" not in sys.modules
print(json.dumps(ids))
"""
CALLER = """
import sys
from raydsge.runtime.tracking.process import RemoteClient
client = RemoteClient(sys.argv[1])
client.open()
print(flush=True)
client.get_experiment("0") if sys.argv[2] == "stuck" else input()
"""


def test_solving_imports_no_library_that_it_does_not_need_and_is_recorded(tmp_path):
    run(tmp_path, "experiment=solve", "output=out", before=LIST_MODULES)
    modules = set((tmp_path / "modules").read_text().split())
    assert "raydsge.studies.solve" in modules and not UNNEEDED & modules
    assert_whole(client_in(tmp_path), {"solve": cells(tmp_path / "out")["mlflow_run_id"][0]})


def test_a_script_that_tracks_is_left_as_it_was(work):
    """Neither a chatty start of Python nor MLflow's wish to log later may lose a record."""
    (work / "site").mkdir()
    (work / "site" / "sitecustomize.py").write_text("print('Welcome', end=' ', flush=True)")
    own = {"PYTHONPATH": os.pathsep.join([str(work / "site"), *sys.path]), "MLFLOW_ENABLE_ASYNC_LOGGING": "true"}
    bare = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW")}
    output = subprocess.check_output([sys.executable, "-c", IN_A_SCRIPT], cwd=work, env=bare | own, text=True)
    ids, client = json.loads(output.removeprefix("Welcome")), client_in(work)
    assert_whole(client, ids)
    assert client.get_run(ids["b"]).data.metrics["sd/y"] == 1


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_the_process_outlasts_a_schedulers_signals_and_is_replaced_if_killed(work):
    folder = make_folder(work / "out", ["a"], ["b"])
    tracker, lines = start_tracker(uri_in(work), folder)
    tracker.drain()
    first = tracker._client._process
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        first.send_signal(number)
    tracker.drain()
    assert first.poll() is None
    first.kill()
    first.wait()
    finish_cell(folder, "b")
    ids = tracker.drain()
    assert tracker.close("FINISHED") and all(line.startswith("Waiting") for line in lines)
    assert_whole(client_in(work), ids)
    assert tracker._client._process.poll() is not None


def test_a_fault_keeps_its_diagnosis_and_loses_its_password(tmp_path, capfd):
    client = RemoteClient("")

    def fault(uri):
        client._uri = uri  # One process serves them all, to save its imports.
        with pytest.raises(Exception) as caught:
            client.get_experiment("0")
        return diagnose(caught.value), caught.value.error_code

    try:
        with server_that_answers(403, '{"error_code": "PERMISSION_DENIED", "message": "Not yours"}') as uri:
            refusal, code = fault(uri)
        assert refusal.refused and "MLFLOW_TRACKING_USERNAME" in refusal.remedy and code == "PERMISSION_DENIED"
        for scheme in ("http", "postgresql"):
            outage, _ = fault(f"{scheme}://me:secret@127.0.0.1:{free_port()}/runs")
            assert not outage.refused and "secret" not in str(outage)
        assert "secret" not in " ".join([*psutil.Process(client._process.pid).cmdline(), *capfd.readouterr()])
    finally:
        client.close()


def test_a_process_that_waits_for_a_mute_server_is_told_from_one_that_works(tmp_path, monkeypatch):
    """Importing MLflow takes longer than this patience, and is awaited."""
    monkeypatch.setattr(tracking, "_SILENT_SECONDS", 1.5)
    monkeypatch.setattr(tracking, "_USERS_TIMEOUT", "")
    before = psutil.Process().children()
    with socket.create_server(("127.0.0.1", 0)) as mute:
        _, said = track(f"http://127.0.0.1:{mute.getsockname()[1]}", make_folder(tmp_path / "out"), whole=False)
        mute.setblocking(False)
        mute.accept()[0].close()  # It had got as far as the server.
    assert "has not answered" in said and set(psutil.Process().children()) <= set(before)


@pytest.mark.parametrize("state", ["stuck", pytest.param("idle", marks=pytest.mark.long)])
def test_a_caller_that_is_killed_leaves_no_process(state):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        command = [sys.executable, "-c", CALLER, f"http://127.0.0.1:{mute.getsockname()[1]}", state]
        environment = os.environ | {"MLFLOW_HTTP_REQUEST_TIMEOUT": "1000"}
        with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as caller:
            caller.stdout.readline()
            with mute.accept()[0] if state == "stuck" else mute:
                children = caller.children()
                caller.kill()
                assert children and wait_until(lambda: not alive(children), 20)


def test_a_mistake_ends_the_process_that_was_started_early(tmp_path):
    driver = start(tmp_path, "experiment=slove")
    children = wait_until(psutil.Process(driver.pid).children)
    assert "solve" in finish(driver, 2) and not alive(children) and not list(tmp_path.iterdir())
