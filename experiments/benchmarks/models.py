"""Large files, the Galerkin solution, and decompositions over a posterior."""

import asyncio
import tempfile
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import raydsge
from experiments.benchmarks.cases import linked_economies
from experiments.benchmarks.measure import Row, seconds, yardstick
from raydsge.runtime.config.grid import expand
from raydsge.stages.inline import InlineRunner
from raydsge.studies.catalogue import open_study


def _row(name: str, time: float, floor: float, goal: float | None, detail: str = "") -> Row:
    return Row(name, time, "s", floor, goal, detail=f"{time / seconds(yardstick, 2):.1f} yardsticks{detail}")


def _study(*words: str):
    return open_study(expand(words).cells[0].settings)


def run() -> Iterator[Row]:
    raydsge.load_model("hansen").solve(order=2)  # This loads the kernels.
    with tempfile.TemporaryDirectory() as folder:
        for equations, order, floor, goal in [(350, 1, 10, 2), (130, 2, 30, 3)]:
            (file := Path(folder, f"large{equations}.mod")).write_text(linked_economies(equations // 10))
            time = seconds(lambda file=file, order=order: raydsge.load_model(file).solve(order))
            tracemalloc.start()
            raydsge.load_model(file).solve(order)
            memory = f"; {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB of arrays"
            tracemalloc.stop()
            yield _row(f"Read and solve {equations} equations at order {order}", time, floor, goal, memory)

        fiscal, file = raydsge.load_model("fiscal"), Path(folder, "fiscal.csv")
        fiscal.solve().simulate(284, seed=0)[list(fiscal.observables)].to_csv(file, index=False)
        episodes = "episodes.periods=['65:72','126:158','235:246','273:284']"
        study = _study("experiment=episodes", f"data.file={file}", "data.window=:", episodes, "at=calibration")
    values = study.source.values[None].repeat(100, axis=0)
    study.decomposer.draw(0, values, 0, {}, 0)
    time = 10 * seconds(lambda: [study.decomposer.draw(100, values, 0, {}, i) for i in range(100)])
    yield _row("Four episodes of the fiscal model, 1,000 draws, on one core", time, 60, None)

    study, runner = _study("experiment=projection"), InlineRunner()
    asyncio.run(study.run(runner))
    yield _row("Galerkin solution of pichler at degree 3", runner.seconds["projection"], 120, 10)
