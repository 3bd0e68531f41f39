"""Running a command again on the same folder."""

import subprocess
import sys

import numpy as np
import pytest
from filelock import FileLock

import raydsge
from raydsge.__main__ import main
from raydsge.runtime.cluster import workers
from raydsge.runtime.tracking.store import open_store, store_uri
from tests.runtime.commands import (
    ESTIMATE,
    cells,
    checkpoints,
    draws,
    finish,
    free_port,
    mlflow_ui,
    run,
    start,
    wait_until,
)
from tests.runtime.stored import command, unpack

COMMAND = command()
FULL_DISK = """
import errno, os
sync = os.fsync
def fail_in_the_chains(descriptor):
    if "linear-chains" in os.readlink(f"/proc/self/fd/{descriptor}"):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    sync(descriptor)
os.fsync = fail_in_the_chains
"""


@pytest.fixture
def stored(work, monkeypatch):
    """A copy of the format 1 run, with its model and data. Starting Ray in this process is a failure."""
    unpack(work)
    monkeypatch.chdir(work)
    monkeypatch.setattr(workers, "private_ray", lambda cpus: pytest.fail("Ray was started"))
    return work


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_the_stored_run_opens_and_its_linear_cells_need_no_more_work(stored, capsys):
    with pytest.warns(UserWarning) as said:
        loaded = raydsge.load_run(stored / "out")
    assert "sampler-metropolis_order-2, sampler-smc_order-2 with a particle filter" in str(said[0].message)
    assert list(loaded.cells["status"]) == ["finished"] * 4
    for cell in loaded.cells.index:
        mean = float(loaded.posterior(cell).posterior["mu"].mean())
        assert loaded.summary.loc[(cell, "mu"), "mean"] == pytest.approx(mean)
    assert main([*COMMAND, "model.order=1"]) == 0
    assert "2 of 2 cell(s) are already finished" in capsys.readouterr().out
    client = open_store(store_uri(None))
    assert {client.get_run(run_id).info.status for run_id in cells(stored / "out")["mlflow_run_id"]} == {"FINISHED"}


def test_the_stored_run_resumes_from_its_checkpoints(stored):
    before, saved = [draws(stored / "out", row) for row in range(4)], contents(stored / "out" / "checkpoints")
    for file in stored.glob("out/*/posterior.nc"):
        file.unlink()
    run(stored, *COMMAND)
    now = contents(stored / "out" / "checkpoints")
    assert saved.items() < now.items() and all("filter-audit" in str(path) for path in now.keys() - saved.keys())
    assert main(COMMAND) == 0  # with no Ray, since the audit is done
    for row, expected in enumerate(before):
        np.testing.assert_allclose(draws(stored / "out", row), expected, rtol=1e-12)


def test_the_stored_chains_extend_and_a_new_cell_runs_alone(stored):
    names, before = list(cells(stored / "out")["cell"]), [draws(stored / "out", row) for row in range(2)]
    stages = {name: checkpoints(stored, name) for name in ("mode", "approximate-chains", "pilot", "tempering")}
    run(stored, *COMMAND, "sampler=metropolis", "sampler.draws=300")
    ids = list(cells(stored / "out")["mlflow_run_id"])
    for row, shorter in enumerate(before):
        assert draws(stored / "out", row).shape[2] == 300
        np.testing.assert_allclose(draws(stored / "out", row)[:, :, : shorter.shape[2]], shorter, rtol=1e-12)
    assert stages == {name: checkpoints(stored, name) for name in stages}

    output = run(stored, *COMMAND, "sampler=metropolis", "sampler.draws=300", "model.order=1", "seed=0,1")
    table = cells(stored / "out")
    assert "1 of 2 cell(s) are already finished" in output
    assert (list(table["cell"][:4]), list(table["mlflow_run_id"][:4])) == (names, ids)
    assert list(table["seed"]) == [0, 0, 0, 0, 1]
    assert open_store(store_uri(None)).get_run(ids[0]).data.metrics["draws"] == 300


@pytest.mark.parametrize(
    ("file", "old", "new", "word", "message"),
    [
        ("my.mod", "0.6", "0.7", "seed=0", "The model has changed"),
        ("my.csv", "1990Q1,1.", "1990Q1,2.", "seed=0", "The data has changed"),
        ("my.mod", "", "", "seed=1", "The seed has changed since out was started: it was 0, and is now 1"),
        ("my.mod", "", "", "experiment=solve", "holds a run of experiment=estimate"),
        ("out/run.json", '"format": 1', '"format": 99', "seed=0", "Upgrade raydsge"),
    ],
)
def test_a_change_is_refused_and_overwrites_nothing(stored, capsys, file, old, new, word, message):
    (stored / file).write_text((stored / file).read_text().replace(old, new))
    before = contents(stored)
    assert main([*COMMAND, word]) == 2
    assert message in capsys.readouterr().err
    assert contents(stored) == before


def test_a_second_driver_is_refused(stored):
    with FileLock(stored / "out" / ".lock"):
        assert "Another raydsge is running in out" in run(stored, *COMMAND, status=2)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_full_disk_stops_the_run_and_loses_nothing(work):
    words = [*ESTIMATE, "output=out", "report.periods=20,10", "cluster.cpus=1"]
    assert "No space left on device" in run(work, *words, before=FULL_DISK, status=1)
    (mode,) = checkpoints(work, "mode")
    written = mode.stat().st_mtime_ns
    assert not list(work.rglob("*.partial"))
    run(work, *words)
    assert mode.stat().st_mtime_ns == written
    assert len({path.parent.parent for path in checkpoints(work)}) == 1
    assert np.array_equal(draws(work / "out", 0), draws(work / "out", 1))


@pytest.mark.long
def test_a_tracking_server_that_is_down_gets_its_records_later(work):
    port = free_port()
    tracking = f"tracking.uri=http://127.0.0.1:{port}"
    output = run(work, "experiment=solve", "output=early", tracking)
    assert "Cannot reach MLflow" in output and "not up to date" in output
    assert cells(work / "early")["mlflow_run_id"].isna().all()

    # This driver's only cell waits for a file, so the server returns while it runs.
    pause = (
        "import asyncio, os; from raydsge.studies.solve import Solve; solve = Solve.run\n"
        "async def later(*arguments):\n"
        "    while not os.path.exists('go'): await asyncio.sleep(0.1)\n"
        "    return await solve(*arguments)\n"
        "Solve.run = later"
    )
    driver = start(work, "experiment=solve", "output=live", tracking, before=pause)
    wait_until(lambda: "Cannot reach MLflow" in driver.stdout.readline())
    with mlflow_ui(work, port) as address:
        wait_until(lambda: list(work.glob("live/tracking/*/solve.json")))
        (work / "go").touch()
        assert "answers again" in finish(driver)
        assert "already finished" in run(work, "experiment=solve", "output=early", tracking)
        for output in ("early", "live"):
            loaded = raydsge.load_run(cells(work / output)["mlflow_run_id"][0], address)
            assert loaded.table("moments").loc[("solve", "infl"), "steady_state"] == 2.76


def test_shards_in_python_start_a_private_ray_with_more_shards_than_cores():
    script = (
        "import raydsge, sys; model = raydsge.load_model('hansen'); data = model.solve().simulate(30, seed=0)\n"
        "options = {'measurement_error_share': 0.1}; exact = model.likelihood(data, **options)()\n"
        "assert not {'ray', 'mlflow'} & set(sys.modules)\n"
        "print(model.likelihood(data, 'guided', order=1, shards=3, **options)() - exact)"
    )
    assert abs(float(subprocess.check_output([sys.executable, "-c", script]))) < 1e-6
