"""The tracker against stores that have lost runs, that refuse, and that do not answer."""

import errno
import os
import re
import shutil
import signal
import socket
import sqlite3
import threading
import time
from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import PERMISSION_DENIED, TEMPORARILY_UNAVAILABLE
from mlflow.utils import validation

import raydsge
from raydsge.runtime.tracking import keys, mirror
from raydsge.runtime.tracking import tracker as tracking
from raydsge.runtime.tracking.refusals import diagnose
from tests.runtime.commands import free_port, start, wait_until
from tests.runtime.stores import (
    assert_whole,
    client_in,
    finish_cell,
    live_runs,
    make_folder,
    server_that_answers,
    start_tracker,
    track,
    uri_in,
)

pytestmark = pytest.mark.usefixtures("mlflow_here")

DELETIONS = {
    "experiment": lambda client, runs: client.delete_experiment(runs["out"].info.experiment_id),
    "parent": lambda client, runs: client.delete_run(runs["out"].info.run_id),
    "finished child": lambda client, runs: client.delete_run(runs["a"].info.run_id),
    "running child": lambda client, runs: client.delete_run(runs["b"].info.run_id),
}


def fail(error):
    def method(*_, **__):
        raise error

    return method


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(tracking, "_SILENT_SECONDS", 0.7)
    monkeypatch.setattr(tracking, "_HURRIED_SILENT_SECONDS", 0.7)


def test_a_deleted_experiment_gives_up_its_name_and_stays_deleted(work):
    client = client_in(work)
    for turn in range(2):
        old, _ = track(uri_in(work), make_folder(work / f"old{turn}", ["x"]))
        client.delete_experiment(client.get_experiment_by_name("solve").experiment_id)
    ids, said = track(uri_in(work), make_folder(work / "out"))
    assert_whole(client, ids)
    assert set(live_runs(client)) == {"out", "a", "b"}
    assert "had been deleted, so a new one takes its name" in said and "reach" not in said
    former = client.get_run(old["x"])
    assert former.info.lifecycle_stage == "deleted"
    assert f"'{client.get_experiment(former.info.experiment_id).name}'" in said
    assert list(raydsge.load_run(former.data.tags["mlflow.parentRunId"], uri_in(work)).cells.index) == ["x"]


def test_a_deleted_experiment_that_may_not_be_renamed_gets_a_successor(work, monkeypatch):
    client = client_in(work)
    client.delete_experiment(client.create_experiment("solve"))
    monkeypatch.setattr(MlflowClient, "rename_experiment", fail(MlflowException("No", PERMISSION_DENIED)))
    ids, said = track(uri_in(work), make_folder(work / "out"))
    assert_whole(client, ids, "solve (2)")
    assert "This run is in 'solve (2)'" in said and client.get_experiment_by_name("solve").lifecycle_stage == "deleted"


@pytest.mark.parametrize("what", DELETIONS)
@pytest.mark.parametrize("midway", [True, pytest.param(False, marks=pytest.mark.long)])
def test_what_was_deleted_is_recorded_anew(work, what, midway):
    client, folder = client_in(work), make_folder(work / "out", ["a"], ["b"])
    tracker, lines = start_tracker(uri_in(work), folder)
    tracker.drain()
    if not midway:
        assert tracker.close("KILLED")
        assert {name: run.info.status for name, run in live_runs(client).items()} == {
            "out": "KILLED", "a": "FINISHED", "b": "KILLED",
        }  # fmt: skip
    DELETIONS[what](client, live_runs(client))
    finish_cell(folder, "b")
    if not midway:
        tracker, lines = start_tracker(uri_in(work), folder)
    ids = tracker.drain()
    assert tracker.close("FINISHED")
    assert_whole(client, ids)
    assert sum("had been deleted" in line for line in lines) == 1 and "refus" not in "".join(lines)
    loaded = raydsge.load_run(live_runs(client)["out"].info.run_id, uri_in(work))
    assert list(loaded.table("moments").index) == [("a", "a"), ("b", "b")]


def test_a_deletion_shows_in_the_progress_of_a_running_cell(work):
    client = client_in(work)
    tracker, lines = start_tracker(uri_in(work), make_folder(work / "out", [], ["b"]))
    wait_until(lambda: not tracker._mirror.backlog())
    DELETIONS["experiment"](client, live_runs(client))
    tracker.progress({"b": 0.5})
    wait_until(lambda: lines and not tracker._mirror.backlog())
    assert live_runs(client)["b"].info.status == "RUNNING" and len(lines) == 1
    assert tracker.close("KILLED")


@pytest.mark.parametrize(("code", "words"), [(PERMISSION_DENIED, "refused cell 1"), (TEMPORARILY_UNAVAILABLE, "reach")])
def test_one_cell_that_is_not_taken_leaves_the_others_tracked(work, monkeypatch, code, words):
    folder, log = make_folder(work / "out", "abc"), MlflowClient.log_batch

    def picky(self, run_id, metrics, params, tags, **named):
        if any(tag.value == "a" for tag in tags):
            raise MlflowException("Not this one", code) from (ConnectionResetError() if words == "reach" else None)
        log(self, run_id, metrics, params, tags, **named)

    with monkeypatch.context() as patch:
        patch.setattr(MlflowClient, "log_batch", picky)
        _, said = track(uri_in(work), folder, whole=False)
    runs = live_runs(client_in(work))
    assert said.count(words) == 1 and [runs[name].data.metrics.get("sd/y") for name in "abc"] == [None, 1, 1]
    assert_whole(client_in(work), track(uri_in(work), folder)[0])


def other_schema(file):
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = 'f00'")


@pytest.mark.parametrize(
    ("spoil", "ending", "remedy"),
    [
        (lambda file: file.write_text("date,y\n" * 100), "", "no MLflow database"),
        (other_schema, "", "mlflow db upgrade"),
        (lambda file: file.with_name("mlartifacts").touch(), "", "writable"),
        (lambda file: None, "/mlflow.db", "writable"),
    ],
)
def test_a_file_that_refuses_is_no_outage(work, capfd, spoil, ending, remedy):
    spoil(work / "mlflow.db")
    _, said = track(uri_in(work) + ending, make_folder(work / "out"), whole=False)
    assert "refused" in said and remedy in said and "reach" not in said
    assert not capfd.readouterr().err


def test_a_read_only_store_refuses(work, capfd):
    """Permissions do not bind root, so the file's header says that this SQLite may not write it."""
    ids, _ = track(uri_in(work), make_folder(work / "first"))
    (work / "archive").mkdir()
    shutil.copytree(work / "mlartifacts", work / "archive" / "mlartifacts")
    data = (work / "mlflow.db").read_bytes()
    (work / "archive" / "mlflow.db").write_bytes(data[:18] + b"\3" + data[19:])
    _, said = track(uri_in(work / "archive"), make_folder(work / "out"), whole=False)
    assert "refused" in said and "readonly" in said and "writable" in said and not capfd.readouterr().err
    assert list(raydsge.load_run(ids["a"], uri_in(work / "archive")).cells.index) == ["a"]


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (401, "Who are you?", "refused.*MLFLOW_TRACKING_USERNAME"),
        (403, '{"error_code": "PERMISSION_DENIED", "message": "Not yours"}', "refused.*Not yours"),
        (400, '{"error_code": "INVALID_PARAMETER_VALUE", "message": "Bad name"}', "refused.*Bad name"),
        (404, "<html>", "refused.*address of an MLflow server"),
        (200, "<html>", "refused.*address of an MLflow server"),
        (502, "<html>", "Cannot reach.*502"),
        (429, "", "Cannot reach.*429"),
        (503, '{"error_code": "TEMPORARILY_UNAVAILABLE", "message": "Later"}', "Cannot reach"),
    ],
)
def test_a_servers_refusal_is_told_from_its_outage(tmp_path, status, body, words):
    with server_that_answers(status, body) as uri:
        _, said = track(uri, make_folder(tmp_path / "out"), whole=False)
    assert len(said.splitlines()) == 1 and re.search(words, said), said


def test_a_database_that_is_down_or_has_no_driver(tmp_path, monkeypatch):
    pauses = []
    monkeypatch.setattr(time, "sleep", pauses.append)
    uri, folder = f"postgresql://me:secret@127.0.0.1:{free_port()}/runs", make_folder(tmp_path / "out")
    _, said = track(uri, folder, whole=False)
    assert "Cannot reach" in said and "secret" not in said and not pauses
    with pytest.raises(raydsge.UserError, match="does not answer"):
        raydsge.load_run("0" * 32, uri)
    _, said = track(uri.replace("postgresql", "mssql+pymssql"), folder, whole=False)
    assert "refused" in said and "pip install pymssql" in said


def test_a_refused_login_and_a_full_disk_are_refusals():
    import psycopg2

    assert diagnose(psycopg2.OperationalError('failed: FATAL:  password authentication failed for user "me"')).refused
    assert not diagnose(psycopg2.OperationalError("failed: FATAL:  the database system is starting up")).refused
    assert "Make room" in diagnose(OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))).remedy


@pytest.mark.parametrize("scheme", ["http://", "postgresql://me@"])
@pytest.mark.parametrize("status", ["FINISHED", "KILLED"])
def test_a_server_that_never_answers_is_left(tmp_path, impatient, scheme, status):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        tracker, lines = start_tracker(f"{scheme}127.0.0.1:{mute.getsockname()[1]}", make_folder(tmp_path / "out"))
        assert status == "KILLED" or tracker.drain() == {"a": "", "b": ""}
        assert not tracker.close(status) and not tracker.was_refused
        assert "Cannot reach" in lines[-1] and "has not answered" in lines[-1]


def test_a_locked_file_is_left_and_gets_the_run_later(work, impatient, monkeypatch):
    folder = make_folder(work / "out")
    with closing(sqlite3.connect(work / "mlflow.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        tracker, lines = start_tracker(uri_in(work), folder)
        tracker.drain()
        assert not tracker.close("FINISHED") and "has not answered" in lines[-1]
    tracker._thread.join()
    monkeypatch.undo()
    assert_whole(client_in(work), track(uri_in(work), folder)[0])


def test_a_backlog_is_awaited_at_a_normal_end_and_left_after_an_interruption(work, monkeypatch):
    """The store works, without end, at the cell `slow` until it is let go."""
    monkeypatch.setattr(tracking, "_FIRST_LINE_SECONDS", 0)
    monkeypatch.setattr(tracking, "_HURRIED_SECONDS", 1.5)
    go, send = threading.Event(), mirror.Mirror._send_cell

    def slowly(self, record):
        while record.name == "slow" and not go.wait(0.02):
            pass
        send(self, record)

    monkeypatch.setattr(mirror.Mirror, "_send_cell", slowly)
    folder = make_folder(work / "out", ["a", "slow", "c"])
    tracker, lines = start_tracker(uri_in(work), folder)
    assert not tracker.close("KILLED") and "Resuming the run sends the rest" in lines[-1]
    go.set()
    tracker._thread.join()
    assert "c" not in live_runs(client_in(work))

    go.clear()
    monkeypatch.setattr(tracking, "_SILENT_SECONDS", 3.0)
    tracker, lines = start_tracker(uri_in(work), folder)
    threading.Timer(3.5, go.set).start()
    ids = tracker.drain()
    assert tracker.close("FINISHED") and "Waiting for MLflow, with" in lines[0]
    assert_whole(client_in(work), ids)


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_command_while_the_store_hangs(work, number):
    """With this timeout, only the signal can end the wait."""
    with socket.create_server(("127.0.0.1", 0)) as mute:
        uri = f"tracking.uri=http://127.0.0.1:{mute.getsockname()[1]}"
        driver = start(work, "experiment=solve", "output=out", uri, MLFLOW_HTTP_REQUEST_TIMEOUT="1000")
        with mute.accept()[0]:
            wait_until(lambda: "finished" in driver.stdout.readline())
            driver.send_signal(number)
            output = driver.communicate(timeout=300)[0]
            assert driver.returncode in (130, 143) and "resume" in output and "Traceback" not in output


@given(st.lists(st.text("./ a:_é\0\\") | st.text() | st.text("./a", min_size=248, max_size=253), unique=True))
def test_any_names_become_distinct_keys_that_windows_accepts(names):
    made = keys.keyed(dict(zip(names, names, strict=True)))
    assert list(made.values()) == names
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(validation, "is_windows", lambda: True)
        for key in made:
            validation._validate_metric(key, 1.0, 0, 0)
            assert key and keys.key(key) == key


def test_the_keys_of_the_first_release_stay():
    kept = {
        "mean/rho[1]": "mean/rho_1_",
        "sd/π": "sd/π",
        "a:b c": "a_b c",
        "a/..b/.../c.": "a/..b/.../c.",
        "x" * 300: "x" * 250,
    }
    assert {name: keys.key(name) for name in kept} == kept
    assert [len(keys.experiment_name("x" * 300, uri)) for uri in ("sqlite:///x", "postgresql://x")] == [300, 250]
    assert keys.keyed({"a(b": 1, "a)b": 2})["a_b"] == 2 and keys.keyed({"a_b": 1, "a)b": 2})["a_b"] == 1


@pytest.mark.parametrize("experiment", ["../../up", "x" * 600, " ", "it's `a`\udce9\0"], ids=range(4))
def test_users_text_is_tracked(work, experiment):
    labels = ["../../up", "/root", "a//b", ".", "end/", "y(1)", "y[1]", "y_1_", "caf\udce9"]
    folder = make_folder(work / "out", [], ["a"])
    folder.run.axes = ["label"]
    settings = {"study": "solve"} | {f"data.observables.{label}": label for label in labels}
    folder.save(replace(folder.cells["a"], settings=settings, given={"label": "../\udce9\0"}, notes=["\udce9"]))
    finish_cell(folder, "a", **{f"{p}{label}": float(i) for p in ("", "tail/") for i, label in enumerate(labels)})
    ids, _ = track(uri_in(work), folder, experiment)
    data = client_in(work).get_run(ids["a"]).data
    assert sorted(v for k, v in data.metrics.items() if k != "progress") == sorted(2 * list(range(len(labels))))
    assert len(data.params) == len(settings) + 1 and data.metrics["tail/y_1_"] == 7
    assert {path.name for path in work.iterdir()} == {"my.mod", "my.csv", "mlflow.db", "mlartifacts", "out"}
