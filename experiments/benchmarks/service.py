"""What the service adds to a long run, and the driver's memory, through the real command line."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from experiments.benchmarks.cases import ROOT, reference_words
from experiments.benchmarks.measure import Row

_LONG_DRAWS = 3_000_000  # about ten minutes


def _watch(folder: Path, words: list[str], started_at: str = "*") -> tuple[float, list[tuple[float, int]]]:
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


def long_run() -> Iterator[Row]:
    """Everything but the slowest job's processor time in each stage counts, start-up and imports too."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        words = [*reference_words(folder), f"sampler.draws={_LONG_DRAWS}"]
        wall, samples = _watch(folder, words, "out/checkpoints/linear-chains*/0/*.npz")
        used = json.loads((folder / "out" / "estimate" / "cell.json").read_text())["seconds"]
    spare = wall - sum(map(max, used.values()))
    yield Row(
        "Ray, checkpoints and MLflow in a long run",
        100 * spare / wall,
        "%",
        5,
        2,
        detail=f"{spare:.0f} of {wall:.0f} s",
    )
    files = samples[-1][1]
    early, late = (max(size for size, seen in samples if seen == share * files // 10) for share in (4, 9))
    yield Row("Growth of the driver while sampling", late - early, "MB", detail=f"from {early:.0f} MB")


def large_grid() -> Iterator[Row]:
    words = ["experiment=estimate", "model=hansen", f"data.file={ROOT / 'tests' / 'reference' / 'hansen.csv'}"]
    with tempfile.TemporaryDirectory() as name:
        wall, samples = _watch(Path(name), [*words, "scale=smoke", "seed=range(200)"])
    yield Row("The driver's memory, 200 cells", max(size for size, _ in samples), "MB", 1000, detail=f"{wall:.0f} s")


def run() -> Iterator[Row]:
    yield from large_grid()
    yield from long_run()
