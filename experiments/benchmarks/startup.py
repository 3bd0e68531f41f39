"""The whole of `python -m raydsge experiment=solve`, whose own work takes milliseconds."""

import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from experiments.benchmarks.measure import Row, seconds

_ROUNDS = 5


def _solve(folder: Path) -> tuple[float, float]:
    """The seconds by the clock, and those of the processor in the command and in MLflow's process together."""
    folder.mkdir(exist_ok=True)
    # An installed package has its bytecode, and the store is the default one.
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONDONTWRITEBYTECODE", "MLFLOW_TRACKING_URI")}
    command = [sys.executable, "-m", "raydsge", "experiment=solve"]
    before = os.times()
    wall = seconds(partial(subprocess.run, command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True))
    after = os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        _solve(root / "used")  # This compiles the kernels, and makes the store.
        rounds = [(_solve(root / "used"), _solve(root / f"empty{i}")) for i in range(_ROUNDS)]
    for where, times in zip(("beside an MLflow store", "in an empty folder"), zip(*rounds, strict=True), strict=True):
        wall, processor = map(statistics.median, zip(*times, strict=True))
        yield Row(f"experiment=solve, {where}", wall, "s", goal=3, detail=f"{processor:.1f} s of processor time")
