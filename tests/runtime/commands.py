"""Running the command line as a user would, on a model whose posterior is known."""

import asyncio
import functools
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.samplers.netcdf import read_group
from raydsge.stages.estimation import Sampling
from raydsge.stages.inline import InlineRunner
from raydsge.stages.posterior import sample_posterior

# y is normal around mu with variance 1. The data say nothing of `idle`, and p needs phi > 1.
MODEL = """
var y p; varexo e; parameters mu idle phi;
mu = 0; idle = 0; phi = 2;
model; y = mu + e + 0*idle; phi*p = p(+1) + e; end;
varobs y;
shocks; var e; stderr 0.6; var y; stderr 0.8; end;
estimated_params; idle, uniform_pdf, , , -1, 1; mu, normal_pdf, 0, 2; end;
"""
DATA = pd.DataFrame(
    {"y": 1 + np.random.default_rng(0).standard_normal(12)},
    pd.period_range("1990Q1", periods=12, freq="Q", name="date"),
)
SHORT = None if sys.platform == "win32" else "/tmp"  # for Ray's sockets
NODE = {"num_cpus": 0, "num_gpus": 0, "resources": {"TPU": 0}, "object_store_memory": 100 * 2**20}
ESTIMATE = ["experiment=estimate", "model.file=my.mod", "data.file=my.csv", "scale=smoke"]
CHAINS = (*ESTIMATE, "sampler.draws=70000", "sampler.burn_in=100")


def write_inputs(folder):
    (folder / "my.mod").write_text(MODEL)
    DATA.to_csv(folder / "my.csv")


@functools.cache
def uninterrupted(words):
    """The draws of the same study in this process, with no Ray and no checkpoints."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write_inputs(Path(folder))
        study = Sampling(expand(words).cells[0].settings, Inputs())
    posterior = asyncio.run(sample_posterior(InlineRunner(), study.problem, study.method, study.length, study.settings))
    return np.moveaxis(study.problem.target(study.method).parameters(posterior.sample.position), 2, 0)


def start(folder, *words, before="", **environment):
    """`before` is Python code that runs in the driver first."""
    script = f"{before}\nimport runpy; runpy.run_module('raydsge', run_name='__main__')"
    return subprocess.Popen(
        [sys.executable, *(["-c", script] if before else ["-m", "raydsge"]), *words],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )


def finish(process, status=0):
    """The command's output, once it has ended with this status."""
    try:
        output, _ = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == status, output
    assert "Traceback" not in output, output
    return output


def run(folder, *words, status=0, **environment):
    return finish(start(folder, *words, **environment), status)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "The condition never held."
        time.sleep(0.05)
    return result


def alive(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(running, processes))


def end_tree(process):
    """Kill a process that a test started, and all its descendants."""
    with suppress(psutil.NoSuchProcess):
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                member.kill()
    process.wait()


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def mlflow_ui(folder, port):
    """`python -m raydsge ui`, which is also a tracking server."""

    def answers():
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=5):
            return True

    server = start(folder, "ui", "--port", str(port))
    threading.Thread(target=server.stdout.read, daemon=True).start()
    try:
        wait_until(answers)
        yield f"http://127.0.0.1:{port}"
    finally:
        end_tree(server)


def checkpoints(folder, stage="linear-chains"):
    return sorted(folder.glob(f"out/checkpoints/{stage}-*/*/*.npz"))


def cells(output):
    return pd.read_csv(output / "cells.csv")


def draws(output, row=0):
    """(parameters, chains, draws) of the cell in this row of cells.csv."""
    return read_group(output / cells(output)["cell"][row] / "posterior.nc", "posterior").to_dataarray().values
