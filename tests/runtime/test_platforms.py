"""Windows and macOS, by imitation. tests/runtime/tracking/test_store.py has their ways with MLflow."""

import errno
import json
import ntpath
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from raydsge import UserError
from raydsge.__main__ import main
from raydsge.runtime.cluster import connection as cluster
from raydsge.runtime.config import usage
from raydsge.runtime.storage import files
from tests.runtime.commands import ESTIMATE, MODEL, cells, run
from tests.support import ROOT

# What Windows lacks, and its refusal to rename a file that is open, here or onto one.
WINDOWS = """
import os, signal, psutil, ray, warnings
del os.sched_getaffinity, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU
replace = os.replace
def strict(*paths):
    if {os.path.realpath(path) for path in paths} & {file.path for file in psutil.Process().open_files()}:
        raise PermissionError(13, "The process cannot access the file")
    replace(*paths)
os.replace = os.rename = strict
warnings.filterwarnings("error", category=EncodingWarning, module="raydsge")
"""
WHERE_IS_HOME = """
import json, os, pickle, psutil
from raydsge.runtime.cluster.connection import import_ray, private_ray
from raydsge.runtime.cluster.actor import Worker, build
with private_ray(1):
    ray = import_ray(True)
    worker, names = ray.remote(Worker).remote(), ("HOME", "USERPROFILE", "VECLIB_MAXIMUM_THREADS")
    calls = [worker.run.remote(build(), pickle.dumps(os.getenv), pickle.dumps(name)) for name in names]
    head = next(child for child in psutil.Process().children() if child.name().startswith("gcs_server")).environ()
    found = [os.path.isfile(os.path.join(head[name], "ray_bootstrap_config.yaml")) for name in names[:2]]
    print(json.dumps([[pickle.loads(reply.payload) for reply in ray.get(calls)], found]))
"""


def test_an_estimation_under_the_rules_of_windows(work):
    folder = work / "My Project (é)"
    folder.mkdir()
    shutil.copy(work / "my.csv", folder)
    (folder / "μ.mod").write_bytes(MODEL.replace("\n", "\r\n").encode())
    code_page = {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    words = (
        *ESTIMATE,
        "model.file=μ.mod",
        "cluster.cpus=1",
        "output=μ out",
        f"tracking.uri=sqlite:///{work / 'mlflow.db'}",
    )
    assert r"Results  \u03bc out" in run(folder, *words, before=WINDOWS, **code_page)
    assert cells(folder / "μ out")["mlflow_run_id"].notna().all()


def test_ray_gets_a_private_home_on_every_system_and_its_actors_keep_the_users_caches(tmp_path):
    own = {"USERPROFILE": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", WHERE_IS_HOME], env=os.environ | own, text=True)
    assert json.loads(output) == [[os.environ.get("HOME"), str(tmp_path), "1"], [True, True]]


def test_windows_finds_the_file_that_stops_rays_questions_to_the_cloud(tmp_path, monkeypatch):
    for name, value in cluster.private_home(tmp_path).items():
        monkeypatch.setenv(name, value)
    assert Path(ntpath.expanduser("~/ray_bootstrap_config.yaml")).is_file()


def test_rays_folder_where_the_usual_one_has_a_long_path(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(cluster, "_SHORT_FOLDERS", [str(tmp_path / "absent")])
    monkeypatch.setattr(sys, "platform", "win32")
    assert cluster._new_folder().parent == tmp_path
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(UserError, match="Set TMPDIR"):
        cluster._new_folder()


@pytest.fixture
def excel(work, monkeypatch):
    """The names of the files that are open in another program, with how many more attempts they refuse."""
    held, replace = {}, os.replace

    def refusing(source, target):
        if held.get(name := Path(target).name, 0) > 0:
            held[name] -= 1
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))
    monkeypatch.chdir(work)
    return held


def test_a_table_that_is_open_in_excel_is_named_and_holds_up_nothing_else(excel, capsys):
    words, out = ["experiment=solve", "model.file=my.mod", "output=out"], Path("out")
    excel.update({"cells.csv": 100, "report.html": 2})  # A virus scanner soon lets go of the page.
    assert main(words) == 1
    output = capsys.readouterr()
    assert "cells.csv: it is open in another program, such as Excel" in output.err and "room" not in output.err
    assert "Results  out" in output.out and (out / "report.html").exists() and not list(out.rglob("*.partial"))
    excel.update({"cells.csv": 0, "moments.csv": 3})
    assert main([*words, "report.periods=20,5,6"]) == 1
    assert list(cells(out)["status"]) == ["finished", "failed", "finished"]
    assert "moments.csv: it is open in another program" in capsys.readouterr().out
    assert main([*words, "report.periods=20,5,6"]) == 0


@pytest.mark.parametrize(("number", "remedy"), [(errno.ENOSPC, "Make room"), (errno.EROFS, "right to write")])
def test_only_a_full_disk_is_called_one(tmp_path, monkeypatch, number, remedy):
    def fail(_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(files.StorageError, match=remedy):
        files.write_atomically(tmp_path / "file", b"")


def test_a_path_is_quoted_for_the_systems_own_shell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert [usage.quoted(path) for path in (r"runs\first", r"C:\My Runs")] == [r"runs\first", r'"C:\My Runs"']


def test_the_tests_start_on_a_system_with_no_namespaces(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.delattr(os, "geteuid", raising=False)
    with pytest.raises(SystemExit, match="3"):
        runpy.run_path(str(ROOT / "tests" / "loopback.py"))["main"]([sys.executable, "-c", "raise SystemExit(3)"])


@pytest.mark.skipif(not shutil.which("make"), reason="make is not here")
def test_make_finds_python_where_windows_puts_it():
    plan = subprocess.check_output(["make", "-nB", "test", "OS=Windows_NT"], cwd=ROOT, text=True)
    assert '".venv/Scripts/python" tests/loopback.py' in plan and "bin/" not in plan and "touch" not in plan
