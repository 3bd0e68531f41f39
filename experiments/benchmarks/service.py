"""What the service adds to a long run, through the real command line."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from experiments.benchmarks.cases import reference_words
from experiments.benchmarks.measure import Row

_LONG_DRAWS = 85_000  # about ten minutes


def watch(folder: Path, words: list[str], started_at: str = "*") -> tuple[float, list[tuple[float, int]]]:
    """The command's seconds, and the driver's megabytes and the number of checkpoints as it goes."""
    started, samples = time.perf_counter(), []
    command = [sys.executable, "-m", "raydsge", *words, "output=out", "cluster.cpus=2"]
    driver = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    while driver.poll() is None:
        samples.append((driver.memory_info().rss / 1e6, len(list(folder.glob(started_at)))))
        time.sleep(0.5)
    if driver.returncode:
        raise RuntimeError(f"This failed: {' '.join(command)}")
    return time.perf_counter() - started, samples


def _on_two_cores(jobs: list[float]) -> float:
    """How long these jobs take, in this order, if each starts the moment that a core is free."""
    cores = [0.0, 0.0]
    for seconds in jobs:
        cores[cores.index(min(cores))] += seconds
    return max(cores)


def run() -> Iterator[Row]:
    """Everything but the processor time of each stage's jobs counts, start-up and imports too."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        words = [*reference_words(folder), "model.order=2", f"sampler.draws={_LONG_DRAWS}"]
        wall, samples = watch(folder, words, "out/checkpoints/particle-chains*/0/*.npz")
        cell = json.loads((folder / "out" / "estimate" / "cell.json").read_text())
    spare = wall - sum(map(_on_two_cores, cell["seconds"].values()))
    yield Row(
        "Ray, checkpoints and MLflow in a long run",
        100 * spare / wall,
        "%",
        5,
        2,
        detail=f"{spare:.0f} of {wall:.0f} s",
    )
    detail = "R-hat {max_rhat:.3f}, smallest effective sample size {min_ess:.0f}".format(**cell["headline"])
    yield Row(f"That run: the reference case, two chains of {_LONG_DRAWS:,} draws", wall, "s", detail=detail)
    files = samples[-1][1]
    early, late = (max(size for size, seen in samples if seen == share * files // 10) for share in (4, 9))
    yield Row("Growth of the driver while sampling", late - early, "MB", detail=f"from {early:.0f} MB")
