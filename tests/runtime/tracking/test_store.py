"""The store's place: a project that moves, a network disk, and the ways of Windows and macOS."""

import os
import shutil
import signal
import socket
import sqlite3
import sys
import urllib.request
from contextlib import closing
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from urllib.parse import quote

import psutil
import pytest
from sqlalchemy.engine import make_url

import raydsge
from raydsge.__main__ import main
from raydsge.runtime.storage.folder import open_folder
from raydsge.runtime.tracking import disks, relocation, store, ui
from raydsge.runtime.tracking.inbox import Collector
from tests.runtime.commands import cells, finish, free_port, mlflow_ui, start, wait_until
from tests.runtime.stores import (
    assert_whole,
    client_in,
    contents,
    finish_cell,
    live_runs,
    make_folder,
    start_tracker,
    track,
    uri_in,
)

pytestmark = pytest.mark.usefixtures("mlflow_here")

ON_NFS = """
import psutil, types
psutil.disk_partitions = lambda all: [types.SimpleNamespace(mountpoint="/", fstype="nfs4")]
"""


@pytest.fixture(autouse=True)
def no_batch_job(monkeypatch):
    for name in disks._BATCH:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def old(tmp_path, empty_store):
    """A project as the first release left it: a finished cell, an interrupted one, and no mark on the experiment."""
    project = tmp_path / "old"
    project.mkdir()
    shutil.copy(empty_store, project)
    tracker, _ = start_tracker(uri_in(project), make_folder(project / "first", ["a"], ["b"]))
    ids = tracker.drain()
    assert tracker.close("KILLED")
    sql(project, "DELETE FROM experiment_tags WHERE key = 'raydsge.artifacts'")
    return project, ids


def sql(project, statement, *values):
    with closing(sqlite3.connect(project / "mlflow.db")) as database, database:
        return database.execute(statement, values).fetchall()


def stored_file(project, run_id):
    """Found as MLflow finds it."""
    from mlflow.utils.file_utils import local_file_uri_to_path

    return Path(local_file_uri_to_path(client_in(project).get_run(run_id).info.artifact_uri), "moments.csv")


@pytest.fixture
def served(monkeypatch):
    """The options that MLflow's UI is started with."""
    options = {}
    monkeypatch.setattr("mlflow.server._run_server", lambda **given: options.update(given))
    monkeypatch.setattr("mlflow.server.handlers.initialize_backend_stores", lambda *_, **__: None)
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(os, "execv", lambda *_: pytest.fail("Windows has no exec"))
    return options


@pytest.mark.parametrize("origin", [None, "file:///C:/Users/A%20B/paper", "file://server/share/paper"])
def test_a_moved_project_keeps_its_artifacts(old, tmp_path, served, origin):
    (project, ids), new = old, tmp_path / "my laptop %41 #1"
    for table, column in (("runs", "artifact_uri"), ("experiments", "artifact_location")) if origin else ():
        sql(project, f"UPDATE {table} SET {column} = replace({column}, ?, ?)", project.as_uri(), origin)
    project.rename(new)
    before = contents(new)
    assert list(raydsge.load_run(ids["a"], uri_in(new)).table("moments").index) == [("a", "a")]
    assert contents(new) == before
    ui.serve_ui(uri_in(new), 0)
    assert stored_file(new, ids["a"]).read_bytes() == before[Path("first/a/moments.csv")]
    later, said = track(uri_in(new), make_folder(new / "out", ["c"]))
    assert stored_file(new, later["c"]).is_relative_to(new) and not project.exists() and not said


@pytest.mark.parametrize("left_behind", [(), ("mlartifacts",)])
def test_a_copy_never_writes_to_its_original(old, tmp_path, left_behind):
    (project, ids), new = old, tmp_path / "copy"
    shutil.copytree(project, new, ignore=shutil.ignore_patterns(*left_behind))
    before = contents(project)
    later, said = track(uri_in(new), make_folder(new / "out", ["c"]))
    assert f"now keeps its files in {new}" in said and stored_file(new, later["c"]).is_relative_to(new)
    assert stored_file(new, ids["a"]).is_relative_to(project if left_behind else new)
    with open_folder(new / "first", "solve") as folder:
        finish_cell(folder, "b")
        assert track(uri_in(new), folder) == (ids, "")
    assert contents(project) == before
    shutil.rmtree(project)
    assert all(stored_file(new, run_id).is_file() for run_id in ids.values())


def test_artifacts_that_arrive_after_the_store_are_found(old, tmp_path):
    (project, ids), new = old, tmp_path / "new"
    (project / "mlartifacts").rename(tmp_path / "on the way")
    project.rename(new)
    assert relocation.relocate(uri_in(new), new) == [str(project / "mlartifacts")]
    with pytest.raises(raydsge.UserError, match="bring its mlartifacts folder"):
        raydsge.load_run(ids["a"], uri_in(new))
    (tmp_path / "on the way").rename(new / "mlartifacts")
    assert relocation.relocate(uri_in(new), new) and not relocation.relocate(uri_in(new), new)
    assert stored_file(new, ids["a"]).is_file()


def test_the_users_own_places_are_kept(old, tmp_path):
    (project, _), new, big = old, tmp_path / "new", tmp_path / "big disk" / "mlartifacts"
    client = client_in(project)
    places = {"big": big.as_uri(), "cloud": "s3://bucket/mlartifacts", "mine": (project / "mlartifacts").as_uri()}
    for name, place in places.items():
        client.create_run(client.create_experiment(name, place))
    ids, _ = track(uri_in(project), make_folder(project / "out"), "big")
    project.rename(new)
    later, _ = track(uri_in(new), make_folder(new / "later"), "big")
    assert {name: client_in(new).get_experiment_by_name(name).artifact_location for name in places} == places
    for run_id in (ids["a"], later["a"]):
        assert stored_file(new, run_id).is_relative_to(big) and stored_file(new, run_id).is_file()


@pytest.mark.parametrize("place", ["mlflow-artifacts:/1", "{}/mlruns/1"])
def test_an_experiment_made_in_the_ui_or_by_default_moves_too(work, place):
    project, new = work / "old", work / "new"
    project.mkdir()
    shutil.copy(work / "mlflow.db", project)
    client_in(project).create_experiment("solve", place.format(project))
    ids, _ = track(uri_in(project), make_folder(project / "out"))
    project.rename(new)
    ids |= track(uri_in(new), make_folder(new / "later", ["c"]))[0]
    root = new / ("mlruns" if "mlruns" in place else "mlartifacts") / "1"
    for name, run_id in ids.items():
        assert (root / run_id / "artifacts" / "moments.csv").is_file()
        assert list(raydsge.load_run(run_id, uri_in(new)).cells.index) == [name]
    assert not project.exists()


def mount(monkeypatch, **kinds):
    table = [SimpleNamespace(mountpoint=str(path), fstype=kind) for kind, path in {"ext4": "/", **kinds}.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: table)


def collect(project):
    lines = []
    Collector(uri_in(project), project / "mlflow.db", lines.append).collect()
    return "\n".join(lines)


@pytest.mark.parametrize("kind", ["nfs", "nfs4", "lustre", "gpfs", "beegfs", "cifs", "smbfs", "fuse.sshfs", "wekafs"])
def test_network_disks_are_known(monkeypatch, kind):
    mount(monkeypatch, autofs="/home", **{kind: "/home"}, xfs="/home/local")
    found = [disks.network_disk(Path(path)) for path in ("/home/me/x", "/home/local/x", "/homely/x")]
    assert found == [kind, None, None]
    assert disks.network_disk(PureWindowsPath(r"\\server\share\x")) == "smb"


@pytest.mark.parametrize("scratch", ["shared", "node"])
def test_an_arrays_jobs_leave_the_store_alone_and_are_collected(work, monkeypatch, scratch):
    project = work / "shared"
    project.mkdir()
    shutil.copy(work / "mlflow.db", project)
    mount(monkeypatch, lustre=project)
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    folders = [make_folder(work / scratch / f"job{i}", [f"a{i}"], [f"b{i}"]) for i in range(2)]
    assert start_tracker(uri_in(project), folders[0])[0].close("KILLED")  # It is requeued.
    for i, folder in enumerate(folders):
        finish_cell(folder, f"b{i}")
        assert "network disk (lustre)" in track(uri_in(project), folder)[1]
    assert (project / "mlflow.db").read_bytes() == (work / "mlflow.db").read_bytes()

    shutil.rmtree(work / "node", ignore_errors=True)
    laptop = project.rename(work / "laptop")
    assert collect(laptop).count("Sent") == 2 and not list((laptop / "mlflow.db.inbox").iterdir())
    runs = live_runs(client_in(laptop))
    assert {name: run.info.status for name, run in runs.items()} == dict.fromkeys(
        ["job0", "a0", "b0", "job1", "a1", "b1"], "FINISHED"
    )
    assert list(raydsge.load_run(runs["job0"].info.run_id, uri_in(laptop)).cells.index) == ["a0", "b0"]


def test_a_running_job_shows_and_its_table_gets_the_ids(work, monkeypatch):
    mount(monkeypatch, nfs=work)
    monkeypatch.setenv("PBS_JOBID", "7[1]")
    folder, client = make_folder(work / "out", ["a"], ["b"]), client_in(work)
    tracker, _ = start_tracker(uri_in(work), folder)
    tracker.drain()
    collect(work)
    assert {name: run.info.status for name, run in live_runs(client).items()} == {
        "out": "RUNNING", "a": "FINISHED", "b": "RUNNING",
    }  # fmt: skip
    finish_cell(folder, "b")
    (folder.root / "cells.csv").write_text('cell,label,mlflow_run_id\na,"1,\n2",\nb,0.10,\n')
    assert tracker.close("FINISHED")
    folder.root.rename(work / "elsewhere")
    assert "no longer in" in collect(work)
    (work / "elsewhere").rename(folder.root)
    collect(work)
    table = cells(folder.root)
    assert_whole(client, dict(zip(table["cell"], table["mlflow_run_id"], strict=True)))
    assert list(table["label"]) == ["1,\n2", "0.10"]


def test_one_host_at_a_time_opens_a_store_on_a_network_disk(work, monkeypatch, served):
    mount(monkeypatch, nfs=work)
    folder, before = make_folder(work / "out"), (work / "mlflow.db").read_bytes()
    monkeypatch.setattr(socket, "gethostname", lambda: "login1.example")
    with disks.claim(work / "mlflow.db"), disks.claim(work / "mlflow.db") as rival:
        assert rival is None
        monkeypatch.setattr(socket, "gethostname", lambda: "login2.example")
        assert "login1.example is using it" in track(uri_in(work), folder)[1]
        with pytest.raises(raydsge.UserError, match=r"and login1\.example does"):
            ui.serve_ui(uri_in(work), 0)
        assert (work / "mlflow.db").read_bytes() == before
        for path in work.glob("mlflow.db.host.*"):  # as if that host had died
            os.utime(path, (0, 0))
        assert_whole(client_in(work), track(uri_in(work), folder)[0])
    assert not [*work.glob("mlflow.db.host.*"), *work.glob("mlflow.db.inbox/*")]


@pytest.mark.long
def test_an_array_is_seen_in_the_real_ui_after_a_move(tmp_path):
    cluster, laptop = tmp_path / "cluster", tmp_path / "my laptop? %41 #1"
    cluster.mkdir()
    finish(start(cluster, "experiment=solve", "output=early"))
    jobs = [start(cluster, "experiment=solve", f"output={i}", before=ON_NFS, SLURM_JOB_ID="7") for i in range(2)]
    assert all("network disk" in finish(job) for job in jobs)
    cluster.rename(laptop)
    with mlflow_ui(laptop, free_port()) as address:
        for output in ("early", "0", "1"):
            run_id = cells(laptop / output)["mlflow_run_id"][0]
            with urllib.request.urlopen(f"{address}/get-artifact?run_uuid={run_id}&path=moments.csv") as answer:
                assert answer.read() == (laptop / output / "solve" / "moments.csv").read_bytes()


@pytest.mark.long
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_the_ui_stops_with_its_server(work, name):
    server = start(work, "ui", "--port", "0")
    wait_until(lambda: "Uvicorn running" in server.stdout.readline() or server.poll() is not None)
    children = psutil.Process(server.pid).children(recursive=True)
    server.send_signal(getattr(signal, name))
    assert "resumes" not in finish(server)
    assert children and not psutil.wait_procs(children, 60)[1]


def test_a_new_store_is_closed_before_it_is_renamed(tmp_path, monkeypatch):
    project, replace = tmp_path / "why? 100%41 #1 [a]", Path.replace

    def as_on_windows(source, target):
        if str(source) in {file.path for file in psutil.Process().open_files()}:
            raise PermissionError(13, "The process cannot access the file because it is being used")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    project.mkdir()
    (project / "mlflow.db.partial").write_text("from a crash")
    monkeypatch.chdir(project)
    ids, _ = track(store.store_uri(None), make_folder(project / "out"))
    assert sql(project, "SELECT count(*) FROM runs") == [(3,)] and stored_file(project, ids["a"]).is_file()
    assert list(tmp_path.iterdir()) == [project] and not list(project.glob("*partial*"))


def test_sqlite_uris(tmp_path, monkeypatch):
    file = tmp_path / "my project" / "mlflow.db"
    file.parent.mkdir()
    assert store.sqlite_file(store.store_uri(f"sqlite:///{quote(str(file))}")) == file
    url = make_url(store.database_url(store.store_uri(f"sqlite:///{file}?timeout=30")))
    assert (url.database, url.query) == (str(file), {"timeout": "30"})

    class OnWindows(PureWindowsPath):
        expanduser = resolve = lambda self: self

    monkeypatch.setattr(store, "Path", OnWindows)
    monkeypatch.setattr(store, "sys", SimpleNamespace(platform="win32"))
    for path in (r"C:\A B\mlflow.db", "C:/A B/mlflow.db", "/C:/A B/mlflow.db"):
        uri = store.store_uri(f"sqlite:///{path}")
        assert make_url(store.database_url(uri)).database == r"C:\A B\mlflow.db"
        assert store.artifact_root(uri) == "file:///C:/A%20B/mlartifacts"


def test_mlflow_takes_a_folder_on_a_windows_share(monkeypatch):
    import nturl2path

    from mlflow.utils import file_utils, uri

    share = PureWindowsPath(r"\\server\share\A B\mlartifacts")
    monkeypatch.setattr(file_utils, "is_windows", lambda: True)
    monkeypatch.setattr(urllib.request, "url2pathname", nturl2path.url2pathname)
    assert uri.is_local_uri(relocation.folder_uri(share))
    run = uri.append_to_uri_path(relocation.folder_uri(share), "id", "artifacts")
    assert PureWindowsPath(file_utils.local_file_uri_to_path(run)) == share / "id" / "artifacts"


@pytest.mark.parametrize("platform", ["linux", "darwin", "win32"])
def test_the_ui_takes_the_next_free_port(work, monkeypatch, served, capsys, platform):
    """Another server listens on every address. The sockets bind by each system's rules."""

    class Socket(socket.socket):
        def bind(self, address):
            reuses = self.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)
            shares = {"linux": False, "darwin": reuses and address[0], "win32": reuses or address[0]}[platform]
            if address[1] == 5000 and not shares:
                raise OSError(48, "Address already in use")
            self.getsockname = lambda: address

    monkeypatch.chdir(work)
    monkeypatch.setattr(ui, "socket", SimpleNamespace(**vars(socket) | {"socket": Socket}))
    monkeypatch.setattr(ui, "sys", SimpleNamespace(platform=platform))
    assert main(["ui", "--port", "5000"]) == 2 and "Cannot listen on port 5000" in capsys.readouterr().err
    assert main(["ui"]) == 0 and (served["host"], served["port"]) == ("127.0.0.1", 5001)
    assert "Port 5000 is taken, so the UI uses 5001" in capsys.readouterr().out


def test_the_ui_on_windows_keeps_its_paths_whole_and_stops_quietly(work, monkeypatch):
    project, started = work / "My Documents", {}
    project.mkdir()
    shutil.copy(work / "mlflow.db", project)

    def server(command, extra_env, **_):
        started.update(command=command, environment=extra_env)
        return SimpleNamespace(wait=lambda: handlers[2](2, None), poll=lambda: None, send_signal=unsupported)

    def unsupported(number):
        raise ValueError(f"Unsupported signal: {number}")

    handlers = {}
    monkeypatch.setattr("mlflow.server._exec_cmd", server)
    monkeypatch.setattr("mlflow.server.handlers.initialize_backend_stores", lambda *_, **__: None)
    monkeypatch.setattr("signal.signal", handlers.__setitem__)
    monkeypatch.setattr("mlflow.cli.sys", SimpleNamespace(**vars(sys) | {"platform": "win32"}))
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(sys, "executable", r"C:\Program Files\Python\python.exe")
    ui.serve_ui(uri_in(project), 0)
    assert started["command"][:3] == [sys.executable, "-m", "uvicorn"]
    assert uri_in(project) in started["environment"].values()
