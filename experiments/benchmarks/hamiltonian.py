"""The gradient, the search that climbs by it, and Hamiltonian chains, each against `sampler=metropolis`."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from experiments.benchmarks.cases import US_DATA, smets_wouters_data
from experiments.benchmarks.measure import Row, ratio
from experiments.benchmarks.sampler import smallest_size
from raydsge.numerics.streams import stream
from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.stages.ascents import climb_to_mode, describe_tops
from raydsge.stages.chain_starts import linear_mode
from raydsge.stages.estimation import Sampling
from raydsge.stages.inline import InlineRunner, complete

#: The sampler was tuned at 0 to 3. One run of the fiscal model takes minutes.
_SEEDS = {"an_schorfheide": (10, 11, 12), "smets_wouters": (10, 11, 12), "fiscal": (10,)}


def cases(folder: Path) -> dict[str, list[str]]:
    smets_wouters_data().to_csv(file := folder / "sw.csv")
    us = ["data=aligishiev2020", f"data.file={US_DATA}", "data.window=1948Q2:2019Q1"]
    return {
        "an_schorfheide": ["data=us_macro"],
        "smets_wouters": [f"data.file={file}", "data.presample=4"],
        "fiscal": us if US_DATA.exists() else ["data=simulated"],
    }


def sampling(name: str, words: list[str], *more: str) -> Sampling:
    with warnings.catch_warnings(action="ignore"):
        found = Sampling(expand(["experiment=estimate", f"model={name}", *words, *more]).cells[0].settings, Inputs())
        found.check()
    return found


def gradient_and_mode(name: str, words: list[str]) -> Iterator[Row]:
    """Each search is its sampler's whole stage: four climbs, the parameters' own mode, and the Hessians."""
    seconds, heights = np.zeros((2, 2, len(_SEEDS[name])))
    for i, seed in enumerate(_SEEDS[name]):
        problem, started = sampling(name, words, "sampler=nuts", f"seed={seed}").problem, time.process_time()
        former = complete(linear_mode(InlineRunner(), problem, None))[0]
        middle, tops = time.process_time(), complete(climb_to_mode(InlineRunner(), problem, None, None))[0]
        mode = describe_tops(problem.smooth(), [max(tops, key=lambda top: top.height)])[0]
        seconds[:, i], heights[:, i] = (middle - started, time.process_time() - middle), (former[1], mode[1])
    is_large, target = name != "an_schorfheide", problem.smooth()
    cost, own = ratio(partial(target.at, mode.centre), partial(target.evaluate, mode.centre, stream(0)), rounds=15)
    yield Row(f"A gradient, in likelihoods: {name}", cost, "x", *(6, 3) * is_large, detail=f"{1e6 * own:.0f} us")
    gaps = "; ".join(" ".join(f"{gap:.3f}" for gap in row) for row in heights.max() - heights)
    detail = f"{seconds[0].mean():.2f} s and {seconds[1].mean():.2f} s; below the best mode by {gaps}"
    limits = (3, 10) if is_large else (None, None)
    yield Row(f"Time to the mode, times less: {name}", seconds[0].sum() / seconds[1].sum(), "x", *limits, True, detail)


def chains(name: str, words: list[str]) -> Iterator[Row]:
    """Every stage counts, from the search for the mode to the evidence."""
    sizes, seconds = np.zeros((2, 2, len(_SEEDS[name])))
    for i, seed in enumerate(_SEEDS[name]):
        for k, sampler in enumerate(("metropolis", "nuts")):
            estimation, started = sampling(name, words, f"sampler={sampler}", f"seed={seed}"), time.process_time()
            sample = complete(estimation.run(InlineRunner())).sample
            seconds[k, i], sizes[k, i] = time.process_time() - started, smallest_size(sample.position)
    shown = [
        ", ".join(f"{a:.0f} in {b:.1f} s" for a, b in zip(*pair, strict=True))
        for pair in zip(sizes, seconds, strict=True)
    ]
    rates, limits = sizes.sum(axis=1) / seconds.sum(axis=1), (None, None) if name == "an_schorfheide" else (2, 5)
    label = f"Effective draws a second, NUTS over Metropolis: {name}"
    yield Row(label, rates[1] / rates[0], "x", *limits, True, "Metropolis {}; NUTS {}".format(*shown))


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for name, words in cases(Path(folder)).items():
            yield from gradient_and_mode(name, words)
            yield from chains(name, words)
