"""`raydsge.run`. What starts Ray runs as a script of its own, since it is the caller's process that is tested."""

import subprocess
import sys

import numpy as np
import pytest

import raydsge
from raydsge.problems.inputs import IN_MEMORY
from raydsge.runtime.config.grid import grid_of
from raydsge.runtime.tracking.store import open_store
from tests.runtime.commands import DATA, MODEL
from tests.runtime.conftest import empty_store, work  # noqa: F401

PRELUDE = """
import asyncio, faulthandler, logging, os, random, signal, sys, threading, time, warnings
from pathlib import Path
import numpy as np, pandas as pd, psutil, pytest, raydsge

for name in [name for name in os.environ if name.endswith("_THREADS") or name == "RAY_AUTH_TOKEN"]:
    del os.environ[name]
warnings.simplefilter("ignore")
data, model = raydsge.load_data("my.csv"), raydsge.load_model(Path("my.mod").read_text())
SIZES = {"scale": "smoke", "sampler.draws": 300}
run = raydsge.run

def state():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    root = logging.getLogger()
    return {
        "environment": dict(os.environ), "folder": os.getcwd(), "signals": handlers, "hook": sys.excepthook,
        "warnings": (list(warnings.filters), warnings.showwarning), "logging": (root.level, list(root.handlers)),
        "streams": (sys.stdout, sys.stderr), "faults": faulthandler.is_enabled(),
        "random": (random.getstate(), np.random.get_state()[1].tolist()),
    }

def unchanged(before):
    changed = {name: (value, state()[name]) for name, value in before.items() if state()[name] != value}
    assert not changed, changed

def children():
    return [child.cmdline() for child in psutil.Process().children(recursive=True) if child.status() != "zombie"]

def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, children()
        time.sleep(0.05)

def own_ray():
    import ray
    from raydsge.runtime.cluster.connection import private_home

    Path("home").mkdir()
    os.environ.update(private_home(Path("home").resolve()))
    ray.init(address="local", num_cpus=2, num_gpus=0, resources={"TPU": 0}, include_dashboard=False)
    return ray
"""


def script(folder, text):
    done = subprocess.run(
        [sys.executable, "-c", PRELUDE + text], cwd=folder, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_grid_on_a_private_ray_and_then_on_the_callers(work):  # noqa: F811
    done = script(
        work,
        """
async def notebook():
    before = state()
    result = run("estimate", SIZES | {"seed": [0, 1]}, data, model=model, output="private")
    unchanged(before)
    return result

result = asyncio.run(notebook())
assert list(result.cells["seed"]) == [0, 1] and not sys.modules["ray"].is_initialized()
wait_until(lambda: not children())

ray = own_ray()
job, before = ray.get_runtime_context().get_job_id(), state()
run("estimate", {"model.file": Path("my.mod"), **SIZES}, data=data, output="borrowed", progress=False)
unchanged(before)
assert ray.get_runtime_context().get_job_id() == job and ray.get(ray.remote(lambda: 3).remote()) == 3
assert sum("raylet" in Path(words[0]).name for words in children() if words) == 1
wait_until(lambda: ray.available_resources().get("CPU") == 2)
with pytest.raises(raydsge.UserError, match="is connected to the Ray at"):
    run("estimate", {"cluster.address": "127.0.0.1:1"}, data, model=model)

def interrupt():
    wait_until(lambda: list(Path("long").glob("checkpoints/linear-chains-*/*/*.npz")))
    os.kill(os.getpid(), signal.SIGINT)

threading.Thread(target=interrupt, daemon=True).start()
with pytest.raises(KeyboardInterrupt):
    run("estimate", SIZES | {"sampler.draws": 2_000_000}, data, model=model, output="long")
unchanged(before)
wait_until(lambda: ray.available_resources().get("CPU") == 2)
run("estimate", SIZES, data, model=model, output="long")
""",
    )
    assert "The same call, with output='long', resumes it" in done.stderr and "Traceback" not in done.stderr
    assert done.stdout == ""
    fit = raydsge.load_model(MODEL).estimate(DATA, scale="smoke", draws=300)
    for name in ("private", "borrowed", "long"):
        run = raydsge.load_run(work / name)
        assert np.array_equal(run.posterior(run.cells.index[0]).posterior["mu"], fit.posterior.posterior["mu"])
        stored = open_store(f"sqlite:///{work / 'mlflow.db'}").get_run(run.cells["mlflow_run_id"].iloc[0])
        assert stored.data.metrics["log_evidence"] == pytest.approx(fit.log_evidence)


def test_values_of_pythons_kinds_and_a_cell_that_fails(work, monkeypatch):  # noqa: F811
    from hydra import compose, initialize_config_dir

    monkeypatch.chdir(work)
    (work / "app.yaml").write_text("answer: 42")
    settings = {"model": {"params": {"phi": np.array([2.0, 0.5])}}, "report.variables": ("y", "p")}
    with initialize_config_dir(str(work), version_base="1.3"):  # The caller is a Hydra application.
        with pytest.warns(UserWarning, match="Cell 2 failed.*indeterminacy"):
            run = raydsge.run("solve", settings, model=MODEL)
        assert compose("app").answer == 42
    assert list(run.cells["status"]) == ["finished", "failed"]
    assert run.config(run.cells.index[0])["report"]["variables"] == ["y", "p"]
    assert run.table("moments").droplevel(0).loc["p", "sd"] == pytest.approx(0.3)


@pytest.mark.parametrize("experiment", ["forecast", "qar", "episodes"])
@pytest.mark.parametrize("own", [["data"], ["model"]])
def test_what_is_in_memory_gets_the_grid_that_a_file_would(experiment, own, monkeypatch):
    """A paper's window and measurement errors are not for a user's own inputs."""

    def stop(grid, *_):
        raise LookupError(grid)

    monkeypatch.setattr("raydsge.api.experiment.sweep", stop)
    with pytest.raises(LookupError) as caught:
        raydsge.run(experiment, **{name: {"data": DATA, "model": MODEL}[name] for name in own})
    files = {f"{name}.file": [{"data": IN_MEMORY, "model": "<text>"}[name]] for name in own}
    assert caught.value.args[0] == grid_of({"experiment": [experiment], **files})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"experiment": "estimat"}, "Did you mean 'estimate'"),
        ({"settings": {"model.ordr": 2}}, "Did you mean 'model.order'"),
        ({"settings": {"model.order": []}}, "has no values"),
        ({"settings": {"data.file": DATA}}, "Pass a table as data="),
        ({"settings": {"data.file": "x.csv"}, "data": DATA}, "both name the data"),
        ({"settings": {"output": "a"}, "output": "b"}, "given twice"),
        ({"model": 3}, "cannot be a int"),
        ({"model": MODEL, "data": DATA.to_numpy()}, "must be a pandas DataFrame"),
        ({"ouput": "a"}, "Did you mean 'output'"),
    ],
)
def test_a_mistake_writes_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(raydsge.UserError, match=message):
        raydsge.run(**{"experiment": "estimate"} | arguments)
    assert not list(tmp_path.iterdir())
