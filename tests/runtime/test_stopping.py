"""A scheduler's signals, a Ray that fails to start, and a worker with no memory."""

import os
import pickle
import signal
import sys

import numpy as np
import psutil
import pytest

from raydsge.runtime.cluster.actor import Worker, build
from tests.runtime.commands import (
    CHAINS,
    ESTIMATE,
    alive,
    checkpoints,
    draws,
    finish,
    run,
    start,
    uninterrupted,
    wait_until,
)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

DEAF = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"  # as for a shell's background job
# Ray's start fails `failures` times, once it has started its head's processes and written their logs.
SLOW_START = """
from raydsge.runtime.cluster.connection import import_ray
Node, left = import_ray(True)._private.node.Node, [{failures}]
start = Node.start_ray_processes
def slow(self):
    left[0] -= 1
    if left[0] >= 0:
        with open("heads", "a") as file:
            print(self.all_processes["gcs_server"][0].process.pid, file=file)
        raise Exception("The current node timed out during startup.")
    start(self)
Node.start_ray_processes = slow
"""


def family(process):
    return psutil.Process(process.pid).children(recursive=True)


def terminate(process, others):
    for other in alive(others):
        other.terminate()
    process.terminate()


def check_farewell(process, children):
    output = finish(process, 130)
    last = "Interrupted by SIGTERM. The work so far is saved. The same command, with output=out, resumes the run."
    # Nothing of Ray's, and no failed cell, comes between the run's own lines.
    lines = [line for line in output.splitlines() if line and not line.startswith(("Progress", "Warning: The likel"))]
    assert lines[2:] == [last], output
    wait_until(lambda: not alive(children), 20)


@pytest.mark.parametrize("rounds", [[True], pytest.param([False, True], marks=pytest.mark.long)])
def test_sigterm_saves_and_the_run_resumes_with_the_same_draws(work, rounds):
    """Ctrl-C is ignored. In each round the driver alone gets it, or else every process does, the driver last."""
    for everyone in rounds:
        saved = len(checkpoints(work))
        process = start(work, *CHAINS, "sampler.draws=10000000", "output=out", before=DEAF)
        wait_until(lambda saved=saved: len(checkpoints(work)) > saved)
        children = family(process)
        terminate(process, children * everyone)
        check_farewell(process, children)
    assert "damaged" not in run(work, *CHAINS, "output=out")
    assert np.array_equal(draws(work / "out"), uninterrupted(CHAINS))


def test_workers_that_get_sigterm_alone_are_reported_in_one_line(work):
    process = start(work, *CHAINS, "sampler.draws=10000000", "output=out")
    wait_until(lambda: checkpoints(work))
    for child in alive(family(process)):
        if child.name().startswith("ray::"):
            child.terminate()
    output = ""
    while "Workers were lost" not in output and process.poll() is None:
        output += process.stdout.readline()
    process.terminate()
    assert "Workers were lost" in output and "raylet" not in output + finish(process, 130)


def test_sigterm_while_ray_starts(work):
    process = start(work, *ESTIMATE, "output=out")
    children = wait_until(lambda: [child for child in family(process) if child.name() == "gcs_server"])
    process.terminate()
    check_farewell(process, children)


def test_a_driver_that_is_stuck_in_a_library_still_ends_in_time(tmp_path):
    stuck = (
        "import ctypes, signal; from raydsge.runtime import stopping; stopping._GRACE_SECONDS = 0.1\n"
        "from raydsge.runtime.config import usage\n"
        "def wait(_):\n"
        "    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]); print('stuck', flush=True)\n"
        "    ctypes.CDLL(None).sleep(1000)\n"
        "usage.help_text = wait"
    )
    process = start(tmp_path, "--help", before=stuck)
    assert process.stdout.readline() == "stuck\n"
    process.terminate()
    assert "Interrupted by SIGTERM" in finish(process, 130)


@pytest.mark.parametrize(("ignored", "cause"), [(False, "SIGHUP"), (True, "SIGTERM")])
def test_a_lost_terminal_stops_the_run_unless_under_nohup(tmp_path, ignored, cause):
    waits = (
        f"import signal, time; signal.signal(signal.SIGHUP, signal.SIG_IGN if {ignored} else signal.SIG_DFL)\n"
        "def wait(_):\n    print(flush=True)\n    while True: time.sleep(0.01)\n"
        "from raydsge.runtime.config import usage; usage.help_text = wait"
    )
    process = start(tmp_path, "--help", before=waits)
    process.stdout.readline()
    os.kill(process.pid, signal.SIGHUP)
    if ignored:
        process.terminate()
    assert f"Interrupted by {cause}" in process.stdout.readline() + process.stdout.readline()
    process.terminate()  # A second signal changes nothing.
    finish(process, 130)


@pytest.mark.parametrize("failures", [1, pytest.param(3, marks=pytest.mark.long)])
def test_a_failed_start_of_ray_is_tried_again_and_leaves_its_logs(work, failures):
    output = run(work, *ESTIMATE, "output=out", before=SLOW_START.format(failures=failures), status=failures - 1)
    assert "Ray did not start, and is tried again. (The current node timed out" in output
    assert ("Ray did not start in 3 attempts" in output) == (failures == 3)
    logs = list(work.glob("out/ray-logs/*/gcs_server.out"))
    assert len(logs) == failures and all(str(log.parent.relative_to(work)) in output for log in logs)
    heads = [int(pid) for pid in (work / "heads").read_text().split()]
    assert len(heads) == failures and not alive(p for p in psutil.process_iter() if p.pid in heads)


def test_a_worker_that_runs_out_of_memory_says_so():
    reply = Worker().run(build(), pickle.dumps(bytearray), pickle.dumps(2**60))
    assert reply.error.startswith("The memory ran out") and not reply.details
