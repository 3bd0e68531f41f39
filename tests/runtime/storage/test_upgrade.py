"""Running a command again on what an earlier revision stored, here with a fault in its likelihood."""

import json
import math
import pickle
import shutil
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import raydsge
from raydsge.__main__ import main
from raydsge.problems import file_defaults, simulated
from raydsge.runtime import sweep
from raydsge.runtime.cluster.workers import Workers
from raydsge.runtime.storage import checkpoints, folder, superseded
from raydsge.runtime.tracking.store import open_store, store_uri
from tests.faults import MODEL, OWN, put_fault, skip_drawing, switch_off_the_audit, write_inputs
from tests.runtime.commands import cells, draws

ESTIMATE = ["experiment=estimate", *OWN]
CHAINS = [*ESTIMATE, "sampler.draws=100", "sampler.burn_in=100"]
SMC = [*ESTIMATE, "sampler=smc", "sampler.draws=20", "sampler.chains=1"]
ML = [*ESTIMATE, "sampler=ml"]
ARMA = ["experiment=arma_shocks", *OWN, "arma.max_p=2", "arma.max_q=1", "sampler.chains=1", "sampler.draws=1000"]
PARTICLES = [*CHAINS, "model.order=2", "filter.particles=16", "scale.linear={draws:100,burn_in:100}"]
long = pytest.mark.long


def tilted(rho, value):
    return value + 3 * rho


def hemmed_in(rho, value):
    """Every stored point is right, but the proposals beyond them were rejected."""
    return -math.inf if rho > 0.5 else value


class Here(Workers):
    """Works in the driver, where a test's fault applies, in steps of `seconds`. It can press Ctrl-C after a step."""

    seconds, stops, leases = math.inf, staticmethod(lambda job, step: False), 0

    @asynccontextmanager
    async def lease(self, cores=1):
        Here.leases += 1
        yield self

    async def call(self, function, *arguments):
        call = pickle.loads(function)
        if arguments and arguments[0] and self.stops(call.__self__, arguments[0]):
            raise KeyboardInterrupt
        result = call(pickle.loads(pickle.dumps(arguments[0])), self.seconds) if arguments else call()
        return result, SimpleNamespace(seconds=1e-3, processor_seconds=1e-3)


class Untracked:
    def __init__(self, uri, experiment, run, say):
        self.drain, self.close = lambda: dict.fromkeys(run.cells, ""), lambda status: True
        self.notify = self.progress = lambda *_: None


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sweep, "Workers", Here)
    monkeypatch.setattr(sweep, "Tracker", Untracked)
    skip_drawing(monkeypatch)


@contextmanager
def earlier(fault=None):
    with pytest.MonkeyPatch.context() as patch:
        switch_off_the_audit(patch)
        for module in (checkpoints, folder):
            patch.setattr(module, "REVISION", 1)
        if fault:
            put_fault(patch, fault)
        yield patch


@pytest.fixture
def run(capsys):
    def command(*words, output="out", status=0):
        Here.leases = 0
        assert main([*words, f"output={output}"]) == status, capsys.readouterr()
        return capsys.readouterr().out

    return command


def contents(root, pattern="**/*"):
    return {path.relative_to(root): path.read_bytes() for path in Path(root).glob(pattern) if path.is_file()}


def summary(output="out"):
    return (Path(output) / cells(Path(output))["cell"][0] / "summary.csv").read_text()


def interrupt(patch, when):
    patch.setattr(Here, "seconds", 1e-3)
    patch.setattr(Here, "stops", staticmethod(when))


@pytest.mark.parametrize(
    "words", [ML, *(pytest.param(words, marks=long) for words in (CHAINS, SMC, ARMA, PARTICLES))], ids=" ".join
)
def test_a_sound_cell_is_kept_with_no_worker_and_its_checkpoints_are_reused(run, words):
    with earlier():
        run(*words)
    (name,), stages = cells(Path("out"))["cell"], contents("out/checkpoints")
    before = contents(f"out/{name}")
    with pytest.warns(UserWarning, match="An earlier release"):
        raydsge.load_run("out")
    assert "1 of 1 cell(s) are already finished" in run(*words) and not Here.leases
    assert contents(f"out/{name}") == before and not Path("out/superseded").exists()
    assert "remake=true asks for it" in run(*words, "remake=true")
    assert contents("out/checkpoints") == stages and summary().encode() == before[Path("summary.csv")]
    assert "already finished" in run(*words, "remake=true")


@pytest.mark.parametrize(
    ("words", "fault", "has_checkpoints"),
    [
        (CHAINS, tilted, True),
        (ML, hemmed_in, False),
        *(pytest.param(ML, fault, True, marks=long) for fault in (tilted, hemmed_in)),
        *(pytest.param(CHAINS, fault, False, marks=long) for fault in (tilted, hemmed_in)),
        *(pytest.param(words, hemmed_in, True, marks=long) for words in (CHAINS, SMC, ARMA)),
        *(pytest.param(words, tilted, True, marks=long) for words in (SMC, ARMA, PARTICLES)),
    ],
)
def test_a_wrong_cell_is_kept_aside_and_made_again(run, words, fault, has_checkpoints):
    with earlier(fault):
        run(*words)
    (name,), wrong = cells(Path("out"))["cell"], summary()
    before = contents(f"out/{name}")
    if not has_checkpoints:
        shutil.rmtree("out/checkpoints")
    said = run(*words)
    assert "is made again" in said and f"Its old files are in superseded/{name}" in said
    assert before.items() < contents(f"out/superseded/{name}").items()
    assert "made again" in Path("out/report.html").read_text()
    run(*words, output="fresh")
    assert summary() == summary("fresh") != wrong
    assert cells(Path("out")).equals(cells(Path("fresh")))
    assert "already finished" in run(*words)


@pytest.mark.parametrize(
    ("words", "fault", "when"),
    [
        pytest.param(CHAINS, tilted, lambda job, state: state.get("iteration", 0) > 120, marks=long),
        (ML, tilted, lambda job, state: "journal" in state),
        pytest.param(CHAINS, tilted, lambda job, state: len(state.get("journal", ())) > 20, marks=long),
        pytest.param(CHAINS, hemmed_in, lambda job, state: state.get("iteration", 0) > 50, marks=long),
        pytest.param(SMC, tilted, lambda job, state: job.address[1] == "tempering 0.1", marks=long),
        pytest.param(ARMA, tilted, lambda job, state: True, marks=long),
    ],
)
def test_an_interrupted_stage_is_not_continued(run, words, fault, when):
    with earlier(fault) as patch:
        interrupt(patch, when)
        run(*words, status=130)
    before = contents("out/checkpoints")
    assert "differs from what raydsge now computes" in run(*words)
    assert before.items() <= (contents("out/checkpoints") | contents("out/superseded/checkpoints")).items()
    run(*words, output="fresh")
    assert summary() == summary("fresh")


def test_later_stages_follow_one_that_ran_afresh_even_after_an_interruption(run):
    """Only the search for the mode is wrong, so the chains' own points are right."""
    with earlier():
        run(*CHAINS)
    (mode,) = Path("out/checkpoints").glob("mode-*/0")
    stored = checkpoints.Checkpoints(mode)
    stored.save(checkpoints.Step(stored.state | {"log_posterior": 0.0}, stored.done))
    Path("out/estimate/posterior.nc").unlink()

    def stop(*_):
        raise KeyboardInterrupt

    inherit = superseded.Generations.inherit
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(superseded.Generations, "inherit", lambda self, *a: stop() if a[1] else inherit(self, *a))
        assert "'mode' differs" in run(*CHAINS, status=130)
    said = run(*CHAINS)
    assert "'linear chains' was built on one" in said and "'evidence' was built on one" in said and "'mode'" not in said
    Path("out/estimate/posterior.nc").unlink()
    assert "afresh" not in run(*CHAINS)
    assert len(list(Path("out/superseded/checkpoints").iterdir())) == 3


@long
@pytest.mark.parametrize("sampler", ["metropolis", "smc"])
def test_a_particle_filters_stored_estimates_are_tested_against_its_noise(run, sampler):
    words = [*CHAINS, f"sampler={sampler}", "filter=bootstrap", "filter.particles=300", "sampler.accelerate=false"]
    words += ["sampler.draws=20", "sampler.chains=1"]
    with earlier():
        run(*words, output="sound")
    assert "already finished" in run(*words, output="sound") and not Here.leases
    assert "stored stage" not in run(*words, "remake=true", output="sound")
    with earlier() as patch:
        filter_ = raydsge.filters.likelihood.Likelihood._filter
        patch.setattr(raydsge.filters.likelihood.Likelihood, "_filter", lambda *a: filter_(*a) + 1.0)
        run(*words)
    said = run(*words)
    assert "The cell estimate" in said and "differs from what raydsge now computes" in said
    assert np.array_equal(draws(Path("out")), draws(Path("sound")))


def test_simulated_data_that_have_been_corrected_replace_the_cell(run):
    words = ["experiment=estimate", "model.file=my.mod", "data=simulated", "scale=smoke", "sampler=ml"]
    with earlier() as patch:
        stream = simulated.stream
        patch.setattr(simulated, "stream", lambda seed, name: stream(seed + 1, name))
        run(*words)
    assert "data=simulated has been corrected" in run(*words)
    assert len(cells(Path("out"))) == 1 and Path("out/superseded/estimate/summary.csv").exists()


def test_an_option_that_now_carries_over_replaces_the_cell(run, tmp_path):
    """It changes the model's hash, although the user has changed nothing."""
    text = MODEL.replace(
        "y = z; z = rho*z(-1) + e; end;", "y = z; z = z(-1)^rho*exp(e); end; initval; y = 1; z = 1; end;"
    )
    write_inputs(tmp_path, f"{text} estimation(loglinear, logdata);")
    with earlier() as patch:
        patch.delitem(file_defaults._SETTINGS, "loglinear")
        run(*ML)
    assert "(model.loglinear was None and is now True)" in run(*ML)
    assert len(cells(Path("out"))) == 1


def test_other_simulated_data_are_refused_with_their_causes(run, capsys):
    words = ["experiment=forecast", "model.file=my.mod", "data=simulated", "at=calibration"]
    run(*words)
    assert main([*words, "data.periods=30", "output=out"]) == 2
    assert "They follow model.params, data.periods and data.order" in capsys.readouterr().err


def test_a_correction_that_no_likelihood_shows_is_named_or_made(run):
    words = ["experiment=forecast", *OWN, "at=mode", "filter.lik_init=2"]
    with earlier():
        run(*words)
    shutil.copytree("out", "bare", ignore=shutil.ignore_patterns("checkpoints"))
    said = run(*words, output="bare")
    assert "already finished" in said and "forecasts under filter.lik_init=2 have been corrected since" in said
    assert "remake=true" in Path("bare/report.html").read_text()
    assert "is made again: forecasts under" in run(*words)


def test_a_study_with_nothing_to_estimate_is_compared_whole(run):
    words = ["experiment=solve", "model.file=my.mod", "model.params.rho=0.1,0.2"]
    with earlier():
        run(*words)
    moments = Path("out/rho-0.1/moments.csv")
    moments.write_text(moments.read_text().replace("1.005", "1.006"))
    said = run(*words)
    assert "rho-0.1, from an earlier release, is made again: its moments.csv" in said and "1 of 2 cell(s) are" in said


def test_an_earlier_cell_outside_the_grid_is_flagged(run):
    with earlier(tilted):
        run(*ML, "data.presample=0,1")
    assert "Warning for cell 2: An earlier release of raydsge made this cell" in run(*ML, "data.presample=0")


def test_a_failed_audit_fails_the_cell(run):
    with pytest.MonkeyPatch.context() as patch:
        put_fault(patch, lambda rho, value: -math.inf)
        assert "the audit has found a wrong likelihood" in run(*ML, status=1) and not Here.leases
    text = Path("out/estimate/error.txt").read_text()
    assert "-inf" in text and "rho=0.2" in text and "Traceback" not in text
    run(*ML)


def test_mlflow_gets_the_new_results_in_the_same_run(run, monkeypatch, empty_store):
    shutil.copy(empty_store, ".")
    monkeypatch.setattr(sweep, "Tracker", raydsge.runtime.tracking.tracker.Tracker)
    with earlier(tilted):
        run(*ML)
    (run_id,), client = cells(Path("out"))["mlflow_run_id"], open_store(store_uri(None))
    client.log_metric(run_id, "dropped", 1.0)
    run(*ML)
    data, record = client.get_run(run_id).data, json.loads(Path("out/estimate/cell.json").read_text())
    assert data.metrics["estimate/rho"] == record["metrics"]["estimate/rho"] and math.isnan(data.metrics["dropped"])
    assert data.tags["raydsge.revision"] == "2" and "made again" in data.tags["mlflow.note.content"]
    assert raydsge.load_run(run_id).summary["mean"].iloc[0] == pd.read_csv("out/estimate/summary.csv")["mean"][0]
