"""The recipes in slurm/, on a real Slurm. They take minutes, since Slurm counts time in those."""

import functools
import re
import time

import numpy as np
import pytest

from tests.runtime.commands import CHAINS, cells, draws, uninterrupted, wait_until
from tests.runtime.slurm import IS_POSSIBLE, slurm
from tests.support import ROOT

pytestmark = [pytest.mark.long, pytest.mark.skipif(not IS_POSSIBLE, reason="needs root, slurm-wlm and iproute2")]
ONE, SEVERAL = ROOT / "slurm" / "one-node.sbatch", ROOT / "slurm" / "several-nodes.sbatch"


@pytest.fixture
def node(tmp_path_factory):
    with slurm(tmp_path_factory.mktemp("slurm")) as first:
        yield first


@functools.cache
def lengthy():
    """A command with about two and a half minutes of work on this machine."""
    uninterrupted((*CHAINS, "sampler.draws=100"))
    started = time.process_time()
    uninterrupted((*CHAINS, "sampler.draws=50000"))
    return (*CHAINS, f"sampler.draws={round(50_000 * 150 / (time.process_time() - started))}")


def ended(node, job):
    """The job's record, once it has left the queue."""
    wait_until(lambda: time.sleep(2) or not node.run("squeue", "--noheader"), 2400)
    return dict(re.findall(r"(\w+)=(\S*)", node.run("scontrol", "show", "job", job)))


@pytest.mark.parametrize(("recipe", "size"), [(ONE, "--cpus-per-task=1"), (SEVERAL, "--nodes=2")], ids=["one", "two"])
def test_a_job_that_runs_out_of_time_is_requeued_and_ends_with_the_same_draws(node, work, recipe, size):
    job = node.run("sbatch", "--parsable", size, "--time=2", "--signal=B:USR1@60", recipe, *lengthy(), folder=work)
    wait_until(lambda: time.sleep(2) or "Restarts=0" not in node.run("scontrol", "show", "job", job), 300)
    node.run("scontrol", "update", f"JobId={job}", "TimeLimit=30")
    record, output = ended(node, job), (work / f"slurm-{job}.out").read_text()
    print(output)
    assert (record["JobState"], record["Restarts"]) == ("COMPLETED", "1"), output
    assert f"SIGTERM. The work so far is saved. The same command, with output=runs/job-{job}, resumes" in output
    assert "Traceback" not in output and "failed" not in output and not list(work.glob(".ray-home-*"))
    assert np.array_equal(draws(work / "runs" / f"job-{job}"), uninterrupted(lengthy()))


def test_an_array_takes_its_seeds_and_a_mistake_is_not_requeued(node, work):
    short = (*CHAINS, "sampler.draws=200")
    array = node.run("sbatch", "--parsable", "--array=3,4", "--cpus-per-task=1", ONE, *short, folder=work)
    job = node.run("sbatch", "--parsable", SEVERAL, *CHAINS, "model.file=absent.mod", folder=work)
    assert [ended(node, job)[name] for name in ("JobState", "ExitCode", "Restarts")] == ["FAILED", "2:0", "0"]
    for seed in (3, 4):
        output = work / "runs" / f"job-{array}_{seed}"
        assert cells(output)["mlflow_run_id"].notna().all()
        assert np.array_equal(draws(output), uninterrupted((*short, f"seed={seed}")))
