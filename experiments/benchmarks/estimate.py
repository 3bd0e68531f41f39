"""The whole of `model.estimate(data)` for `an_schorfheide` at the default sizes, over its likelihoods' own time.

That time is the number of evaluations, times what one costs in a bare loop over distinct posterior draws: a whole
parameter vector in, a number out. A new process loads the model and a CSV file, and estimates twice. Its first call
also pays for all that it imports, and for loading the compiled kernels.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import raydsge
from experiments.benchmarks.measure import Row

_ROUNDS = 5
_BARE = 20_000  # evaluations, after each call


def _times(function: Callable[[], object]) -> list[float]:
    """By the clock, and of the processor."""
    wall, processor = time.perf_counter(), time.process_time()
    function()
    return [time.perf_counter() - wall, time.process_time() - processor]


def _in_this_process(file: str) -> dict:
    model, data, fits = raydsge.load_model("an_schorfheide"), raydsge.load_data(file), []

    def estimate() -> None:
        fits.append(model.estimate(data))

    first = _times(estimate)
    from unittest import mock  # Nothing more is imported ahead of the first call.

    from raydsge.filters.likelihood import Likelihood

    evaluate, calls, rng = Likelihood.__call__, [], np.random.default_rng(0)

    def counted(likelihood: Likelihood, values: np.ndarray, rng: np.random.Generator) -> object:
        calls.append((likelihood, values))
        return evaluate(likelihood, values, rng)

    with mock.patch.object(Likelihood, "__call__", counted):
        estimate()
    count, (likelihood, values) = len(calls), calls[len(calls) // 2]
    calls.clear()
    draws = fits[0]._outcome.draws
    distinct = np.unique(draws.values.reshape(-1, len(draws.names)), axis=0)
    points = np.tile(values, (_BARE, 1))
    points[:, [likelihood.model.parameters.position(name) for name in draws.names]] = rng.choice(distinct, _BARE)
    rows = list(points)

    def bare() -> None:
        for row in rows:
            likelihood(row, rng)

    before, later, after = _times(bare), _times(estimate), _times(bare)
    own = (np.add(before, after) / 2 * count / _BARE).tolist()
    return {"first": first, "later": later, "own": own, "count": count}


def run() -> Iterator[Row]:
    from raydsge.data.embedded import us_macro

    # An installed package has its bytecode.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        us_macro().to_csv(file := Path(folder, "us.csv"))
        command = [sys.executable, "-m", __name__, str(file)]
        outputs = [
            subprocess.run(command, env=environment, capture_output=True, check=True).stdout for _ in range(1 + _ROUNDS)
        ]
    rounds = [json.loads(output.splitlines()[-1]) for output in outputs[1:]]  # The first compiles the kernels.
    count, own = rounds[0]["count"], statistics.median(each["own"][0] for each in rounds)
    for call, name in (("first", "the first in a process"), ("later", "a later one")):
        wall, processor = np.median([np.divide(each[call], each["own"]) for each in rounds], axis=0)
        whole = statistics.median(each[call][0] for each in rounds)
        detail = (
            f"{whole:.2f} s; {count:,} likelihoods of {own / count * 1e6:.0f} µs; {processor:.2f} x by processor time"
        )
        yield Row(f"model.estimate over its likelihoods, {name}", float(wall), "x", goal=1.3, detail=detail)


if __name__ == "__main__":
    print(json.dumps(_in_this_process(sys.argv[1])))
