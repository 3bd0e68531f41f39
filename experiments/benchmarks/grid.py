"""The driver's memory on a large grid, through the real command line."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from experiments.benchmarks.cases import ROOT
from experiments.benchmarks.measure import Row
from experiments.benchmarks.service import watch


def run() -> Iterator[Row]:
    words = ["experiment=estimate", "model=hansen", f"data.file={ROOT / 'tests' / 'reference' / 'hansen.csv'}"]
    with tempfile.TemporaryDirectory() as name:
        wall, samples = watch(Path(name), [*words, "scale=smoke", "seed=range(200)"])
    yield Row("The driver's memory, 200 cells", max(size for size, _ in samples), "MB", 1000, detail=f"{wall:.0f} s")
