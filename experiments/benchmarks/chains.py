"""Second-order chains: what the trials, the audit, the leaps and correlated numbers cost or gain."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from experiments.benchmarks.cases import reference_words
from experiments.benchmarks.measure import Row
from experiments.benchmarks.sampler import smallest_size
from experiments.benchmarks.suite import COLLECTIONS, EXACT
from raydsge.filters.kinds import Method
from raydsge.numerics.streams import stream
from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.samplers.diagnostics import effective_size
from raydsge.samplers.metropolis import Plan, Start, advance, start_chain
from raydsge.samplers.target import Moves, Target
from raydsge.stages.contract import Result, Stage
from raydsge.stages.estimation import Sampling
from raydsge.stages.inline import InlineRunner, complete

_SEEDS = (2, 3)  # The leaps were tuned at 0 and 1.
_PUBLISHED = ("GarciaCicco_et_al_2010", "RBC_baseline_first_diff_bayesian")
_SIMULATED = ("data=simulated", "data.periods=120", "data.measurement_error_share=0.1", "sampler.draws=8000")
_UNCHECKED = ("filter=guided", "sampler.screen=always")
_CHARGED = ("filter trials", "surrogate", "filter audit")
_DRAWS = 10_000


class _Sharing(InlineRunner):
    """It runs a stage once, and charges its processor time to each estimation that asks for it."""

    def __init__(self) -> None:
        super().__init__()
        self._done: dict[str, tuple[list[Result], float]] = {}
        self.used: dict[str, float] = defaultdict(float)

    async def run(self, stage: Stage) -> list[Result]:
        if stage.key not in self._done:
            started = time.process_time()
            self._done[stage.key] = await super().run(stage), time.process_time() - started
        self.used[stage.name] += self._done[stage.key][1]
        return self._done[stage.key][0]


def _sampling(*words: str) -> Sampling:
    return Sampling(expand([*words, "model.order=2"]).cells[0].settings, Inputs())


def _compare(name: str, words: list[str], seeds: tuple[int, ...]) -> Generator[Row, None, float]:
    """Returns the gain. Every stage counts, but the unchecked chains are not charged for their audit."""
    sizes, times = np.zeros((2, 2))
    for seed in seeds:
        runner = _Sharing()
        for i, more in enumerate((_UNCHECKED, ())):
            sampling = _sampling(*words, f"seed={seed}", *more)
            runner.used.clear()
            posterior = complete(sampling.run(runner))
            size, used = smallest_size(posterior.sample.position), runner.used
            seconds = sum(used.values()) - used["filter audit"] * bool(more)
            sizes[i], times[i] = sizes[i] + size, times[i] + seconds
            shares = "; ".join(f"{name} {used[name] / seconds:.1%}" for name in _CHARGED)
            method = f"{posterior.method.name} {posterior.method.particles}"
            median = np.median([effective_size(x) for x in np.moveaxis(posterior.sample.position, 2, 0)])
            detail = f"{size:.0f} (median {median:.0f}) in {seconds:.0f} s; {method}" + f"; {shares}" * (not more)
            if posterior.audit and (posterior.audit.higher or posterior.audit.hidden):
                detail += "; the audit warns"
            yield Row(
                f"{name}, seed {seed}, {' '.join(more) or 'by default'}", size / seconds, "a second", detail=detail
            )
    return sizes[1] / times[1] / (sizes[0] / times[0])


def against_unchecked(seeds: tuple[int, ...] = _SEEDS) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        gain = yield from _compare("Reference case", reference_words(Path(folder)), seeds)
    yield Row("Effective draws a second, by default over unchecked", gain, "x", 0.85, 1.5, True)


def published(names: tuple[str, ...] = _PUBLISHED) -> Iterator[Row]:
    """With their own priors, on data simulated at their calibrations. It needs the collections of `suite`."""
    for name in names:
        for file in sorted(COLLECTIONS.rglob(f"{name}.mod"))[:1]:
            words = ["experiment=estimate", f"model.file={file}", *_SIMULATED]
            yield Row(f"{name}: by default over unchecked", (yield from _compare(name, words, (0,))), "x")


def _effective(target: Target, start: Start) -> float:
    """Effective draws for each likelihood."""
    chain = start_chain(target, start, stream(0, "correlated"))
    return smallest_size(advance(chain, target, Plan(500, 0.75), 500 + _DRAWS).position[np.newaxis]) / _DRAWS


def correlated_numbers() -> Iterator[Row]:
    """Each filter has so few particles that its noise is what limits the chain."""
    for name, method in (("sign", Method.of("bootstrap", 2, 512)), ("vol", Method.of("robust", 2, 32))):
        files = f"model.file={EXACT / name}.mod", f"data.file={EXACT / name}.csv"
        sampling = _sampling("experiment=estimate", *files, "scale=smoke", "sampler.burn_in=500")
        start = complete(sampling.run(InlineRunner())).sample.start(sampling.problem.target(method))
        fresh, held = (
            _effective(sampling.problem.target(method, moves=Moves(correlated=share)), start) for share in (0, 0.7)
        )
        label = f"Correlated over fresh random numbers: {name}, {method.name} {method.particles}"
        yield Row(label, held / fresh, "x", detail=f"{1000 * fresh:.0f} effective draws in 1,000 likelihoods if fresh")


def run() -> Iterator[Row]:
    yield from against_unchecked()
    yield from published()
    yield from correlated_numbers()
