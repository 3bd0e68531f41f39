import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml
from scipy import stats

import raydsge
from raydsge.__main__ import main
from raydsge.runtime.cluster import workers
from raydsge.runtime.tracking.store import open_store
from tests.runtime.browser import browser, open_comparison
from tests.runtime.commands import (
    DATA,
    ESTIMATE,
    MODEL,
    alive,
    cells,
    checkpoints,
    draws,
    finish,
    free_port,
    mlflow_ui,
    run,
    start,
    wait_until,
    write_inputs,
)

SWEEP = [*ESTIMATE, "model.order=1,2", "model.params.phi=2,0.5", "sampler.draws=3000", "sampler.burn_in=500"]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Two cells finish and two are indeterminate, in a directory that starts with no store."""
    folder = tmp_path_factory.mktemp("sweep")
    write_inputs(folder)
    return folder, run(folder, *SWEEP, "output=out", "cluster.cpus=2", status=1)


@pytest.mark.parametrize("row", [0, 2])
def test_posterior_and_evidence_in_closed_form(sweep, row):
    cell, y = cells(sweep[0] / "out").iloc[row], DATA["y"]
    summary = pd.read_csv(sweep[0] / "out" / cell["cell"] / "summary.csv", index_col="parameter")
    assert list(summary.columns) == ["mean", "sd", "q05", "q50", "q95", "ess", "rhat"]
    mu, variance = summary.loc["mu"], 1 / (len(y) + 1 / 4)
    assert mu["ess"] > 100
    assert mu["mean"] == pytest.approx(variance * y.sum(), abs=4 * np.sqrt(variance / mu["ess"]))
    assert mu["sd"] == pytest.approx(np.sqrt(variance), rel=4 / np.sqrt(mu["ess"]))
    exact = stats.multivariate_normal(cov=np.eye(len(y)) + 4).logpdf(y)
    assert cell["log_evidence"] == pytest.approx(exact, abs=4 * cell["log_evidence_error"])
    assert cell["log_evidence_error"] < 0.05


def test_the_run_folder(sweep):
    folder, output = sweep
    table = cells(folder / "out")
    assert list(table["status"]) == ["finished", "failed"] * 2
    assert table[["model.order", "model.params.phi"]].values.tolist() == [[1, 2], [1, 0.5], [2, 2], [2, 0.5]]
    assert draws(folder / "out").shape == (2, 2, 3000)
    config = yaml.safe_load((folder / "out" / table["cell"][0] / "config.yaml").read_text())
    assert (config["filter"]["name"], set(config["hashes"])) == ("kalman", {"model", "data"})
    page = (folder / "out" / "report.html").read_text()
    assert page.count("data:image/png") == 9
    assert "indeterminacy" in page and "indeterminacy" in output
    assert "not positive definite" in page and "in idle." in page
    assert "\x1b" not in output
    assert {path.name for path in folder.iterdir()} - {"mlflow.db.lock"} == {
        "my.mod", "my.csv", "out", "mlflow.db", "mlartifacts",
    }  # fmt: skip


def test_the_terminal_ends_with_each_warning_once_and_leaves_routine_notes_to_the_report(sweep):
    folder, output = sweep
    page, last = (folder / "out" / "report.html").read_text(), output.partition("\nMLflow ")[2].splitlines()[2:]
    assert last and all(line.startswith("Warning") for line in last) and len(set(last)) == len(last)
    assert output.count("Warning") == len(last)
    assert last[0].startswith("Warning for cell 1: The likelihood does not move with idle at order 1")
    assert "The likelihood does not move with idle at order 1" in page
    assert "rejected outright" in page and "rejected outright" not in output


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("order", [1, 2])
def test_python_gives_the_command_lines_draws(sweep, order):
    folder, name = sweep[0] / "out", cells(sweep[0] / "out")["cell"][2 * order - 2]
    model = raydsge.load_model(MODEL)
    fit = model.estimate(DATA, order=order, params={"phi": 2}, scale="smoke", draws=3000, burn_in=500)
    assert np.array_equal(fit.posterior.posterior.to_dataarray(), draws(folder, 2 * order - 2))
    run = raydsge.load_run(folder / name)
    assert fit.log_evidence == run.cells["log_evidence"][name]
    for table in fit.tables:
        pd.testing.assert_frame_equal(fit.table(table), run.table(table).loc[name], check_dtype=False, rtol=1e-8)


def test_mlflow_has_a_parent_and_a_child_for_each_cell(sweep):
    client, table = open_store(f"sqlite:///{sweep[0] / 'mlflow.db'}"), cells(sweep[0] / "out")
    children = [client.get_run(run_id) for run_id in table["mlflow_run_id"]]
    assert [child.info.status for child in children] == ["FINISHED", "FAILED"] * 2
    (parent,) = {child.data.tags["mlflow.parentRunId"] for child in children}
    assert {file.path for file in client.list_artifacts(parent)} == {"cells.csv", "report.html"}
    first = children[0]
    assert first.info.run_name == "model.order=1, model.params.phi=2"
    assert (first.data.params["model.order"], first.data.params["sampler.draws"]) == ("1", "3000")
    assert first.data.metrics["log_evidence"] == pytest.approx(table["log_evidence"][0])
    assert {"mean/mu", "rhat/mu", "ess/mu", "acceptance", "rejected/indeterminate"} <= set(first.data.metrics)
    assert {"posterior.nc", "figures", "config.yaml"} <= {f.path for f in client.list_artifacts(first.info.run_id)}


def test_load_run_from_a_folder_and_from_mlflow(sweep):
    folder, table = sweep[0] / "out", cells(sweep[0] / "out")
    uri, name, run_id = f"sqlite:///{sweep[0] / 'mlflow.db'}", table["cell"][2], table["mlflow_run_id"][2]
    parent = open_store(uri).get_run(run_id).data.tags["mlflow.parentRunId"]
    whole = raydsge.load_run(folder)
    for other in (raydsge.load_run(parent, uri), raydsge.load_run(run_id, uri), raydsge.load_run(folder / name)):
        columns = ["model.order", "log_evidence", "mlflow_run_id"]
        assert list(other.cells.loc[name, columns]) == list(whole.cells.loc[name, columns])
        assert other.summary.loc[name].equals(whole.summary.loc[name])
        assert np.array_equal(other.posterior(name).posterior.to_array(), draws(folder, 2))
        assert other.config(name)["model"]["order"] == 2
    for call, message in [
        (whole.posterior, "Name one of this run's cells"),
        (lambda: whole.posterior(table["cell"][1]), "has no draws.*indeterminacy"),
        (lambda: raydsge.load_run("0" * 32, uri), "Cannot load the MLflow run"),
        (lambda: raydsge.load_run(sweep[0]), "neither a run's folder"),
    ]:
        with pytest.raises(raydsge.UserError, match=message):
            call()


@pytest.mark.skipif(not (shutil.which("chromium") and shutil.which("chromedriver")), reason="Chromium is not here")
def test_mlflows_ui_compares_the_cells(sweep):
    ids = list(cells(sweep[0] / "out")["mlflow_run_id"][[0, 2]])
    with mlflow_ui(sweep[0], free_port()) as address, browser() as page:
        text = open_comparison(page, address, ids, until="mean/mu")
    for expected in ("Comparing 2 Runs", "model.order=1, model.params.phi=2", "log_evidence", "filter.name", "auto"):
        assert expected in text


@pytest.mark.long
def test_draws_depend_neither_on_the_cores_nor_on_the_other_cells(sweep, work):
    words = (*SWEEP, "model.params.phi=2", "model.order=2,1", "output=out", "cluster.cpus=1")
    assert "The likelihood does not move" in run(work, *words, PYTHONWARNINGS="ignore")  # as Ray's launcher sets
    assert np.array_equal(draws(work / "out", 0), draws(sweep[0] / "out", 2))
    assert np.array_equal(draws(work / "out", 1), draws(sweep[0] / "out", 0))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_the_private_ray_which_listens_only_on_loopback(work):
    process = start(work, *ESTIMATE, "sampler.draws=10000000", "output=out")
    wait_until(lambda: checkpoints(work))
    children = psutil.Process(process.pid).children(recursive=True)
    listening = {c.laddr.ip for child in alive(children) for c in child.net_connections() if c.status == "LISTEN"}
    os.killpg(process.pid, signal.SIGINT)
    output = finish(process, 130)
    assert "Interrupted" in output and "retried" not in output
    assert listening and listening <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    wait_until(lambda: not alive(children), 20)
    client = open_store(f"sqlite:///{work / 'mlflow.db'}")
    assert {r.info.status for r in client.search_runs([client.get_experiment_by_name("estimate").experiment_id])} == {
        "KILLED"
    }


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such name")
def test_solve_and_users_text(work):
    name = "=1+<b>$x$[red].mod"
    (work / name).write_text(MODEL)
    output = run(work, "experiment=solve", f"model.file={name},my.mod,hansen", "model.order=2", "output=out")
    table = cells(work / "out")
    assert name in output and "unique stable solution" in output
    assert table["model.file"][0] == f"'{name}"
    assert "<b>" not in (work / "out" / "report.html").read_text()
    moments = pd.read_csv(work / "out" / table["cell"][0] / "moments.csv", index_col="variable")
    assert moments.loc["p", "sd"] == pytest.approx(0.3)


def test_help_imports_nothing_heavy():
    script = "import sys; from raydsge.__main__ import main; main(['--help']); print(*sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "quickstart" in output and "cluster.cpus" in output
    assert not {"numpy", "ray", "mlflow", "hydra"} & set(output.split())


@pytest.mark.parametrize(
    ("old", "new", "words", "message"),
    [
        ("y = mu", "y = = mu", [], "my.mod, line 4: syntax error"),
        ("y = mu", "y = nu", [], "my.mod, line 4: 'nu' is not declared"),
        ("var y p;", "var y p q;", [], "2 equations for 3 variables"),
        ("y = mu", "y^2 + 1 = mu", [], "equation 1 (line 4): residual"),
        ("", "", ["model.params.phi=0.5"], "indeterminacy"),
        ("varobs y;", "varobs y p;", [], "my.csv has no column p"),
        ("", "", ["data.window=1990Q1:1991Q1,1980Q1:1991Q1"], "outside the data"),
        ("", "", ["model.params.stderr_y=0", "model.params.stderr_e=0"], "only 0 shock(s)"),
        ("var y; stderr 0.8;", "", ["model.order=2"], "needs a measurement error"),
        ("", "", ["sampler.chians=2"], "Did you mean 'sampler.chains'"),
        ("", "", ["model.params.fi=2"], "no parameter 'fi'"),
        ("", "", ["model.order=2", "filter=kalman"], "needs model.order=1"),
        ("", "", ["model.params.mu=1", "model.params.idle=0"], "nothing to estimate"),
        ("", "", ["data.file=null"], "No data are given"),
        ("", "", ["tracking.uri=folder"], "no MLflow database or server"),
        ("", "", ["output=my.csv"], "Cannot use output"),
        ("", "", ["filter.shards=2"], "Only a particle filter has shards"),
        ("", "", ["model.order=2", "filter.shards=3", "cluster.cpus=2"], "needs that many CPUs at once"),
        ("", "", ["cluster.address=127.0.0.1:1"], "No Ray answers"),
        ("", "", ["sampler=smc", "sampler.draws=5"], "20 or more"),
        ("", "", ["--bogus"], "unrecognized arguments"),
    ],
)
def test_a_mistake_gets_a_short_message_before_ray_starts(tmp_path, monkeypatch, capsys, old, new, words, message):
    write_inputs(tmp_path)
    (tmp_path / "my.mod").write_text(MODEL.replace(old, new, 1))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workers, "private_ray", lambda cpus: pytest.fail("Ray was started"))
    assert main([*ESTIMATE, *words]) == 2
    error = capsys.readouterr().err
    assert message in error and len(error.splitlines()) <= 6
    assert {path.name for path in tmp_path.iterdir()} == {"my.mod", "my.csv"}
