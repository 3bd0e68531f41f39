"""`filter=auto`: the cheapest particle filter whose level no other beats.

If the log-likelihood were normal, a chain's autocorrelation would grow roughly as exp(its variance). But it is the rare
high estimates that hold a chain, and they are more frequent than that. So a filter's cost is exp(twice the variance)
times the work of one likelihood.

A small variance proves nothing about the level. So the trials go on until a *witness* agrees with the best one: a
precise filter that is not the guided one, and is either of another kind or much larger.
"""

import math
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from raydsge.filters.kinds import FILTERS, Method
from raydsge.filters.trials import Trial
from raydsge.filters.work import Work

#: Each candidate's particles in its first trial, and the most that it gets in a quick choice.
_CANDIDATES = {"guided": (32, 512), "robust": (256, 256), "bootstrap": (2048, 8192)}
_MARGIN = 0.75  # log points by which one level must exceed another
_PRECISE = 1.2  # the most variance in a witness
_OWN_WITNESS = 1024  # the fewest particles that can confirm a filter of the same kind: fewer miss rare paths alike
_NOISY = 4.0  # the variance at which a chain sticks
_NEARLY = 2.0  # log points that more particles may yet make up


class Choice(NamedTuple):
    best: Trial
    witness: Trial | None
    trials: list[Trial]
    work: Work

    @property
    def reason(self) -> str:
        best = self.best
        others = [self._against(name) for name in _CANDIDATES if name != best.method.name]
        said = (
            f"filter=auto chose {best.name}, whose log-likelihood has a standard deviation of "
            f"{best.variance**0.5:.2g}. Of the others, {', and '.join(others)}."
        )
        if self.witness:
            said += f" The level is confirmed by {self.witness.name}, whose gap is {self.witness.lead(best):+.2f}."
        return said

    @property
    def doubt(self) -> str | None:
        """A warning, if the choice is only the best of a bad lot."""
        if self.witness and self.best.variance <= _NOISY:
            return None
        return (
            f"No filter could be confirmed here: the best is {self.best.name}, with a standard deviation of "
            f"{self.best.variance**0.5:.2g}, and no larger trial was precise enough to check its level. The "
            "log-likelihood may be too low by several log points. Try filter=robust with more particles, or larger "
            "measurement errors, and check that the model can fit the first periods and any outliers."
        )

    def rejects(self, name: str) -> bool:
        """Whether every trial of that filter was too low."""
        return all(_is_beaten(trial, self.trials) for trial in self.trials if trial.method.name == name)

    @property
    def table(self) -> pd.DataFrame:
        rows = [
            (
                trial.method.name,
                trial.method.particles,
                _shortfall(trial, self.trials),
                trial.variance**0.5,
                self.work(trial.method) / self.work(self.best.method),
                self._verdict(trial),
            )
            for trial in self.trials
        ]
        return pd.DataFrame(rows, columns=["filter", "particles", "shortfall", "sd", "relative_work", "verdict"])

    def _against(self, name: str) -> str:
        own = [trial for trial in self.trials if trial.method.name == name]
        if self.rejects(name):
            return f"{own[-1].name} is {_shortfall(own[-1], self.trials):,.1f} log points too low"
        trial = min((t for t in own if not _is_beaten(t, self.trials)), key=lambda t: _cost(t, self.work))
        if (excess := _cost(trial, self.work) - _cost(self.best, self.work)) < 0:
            return f"{trial.name} is not for the filter.particles that were set"
        return f"{trial.name} costs {f'{math.exp(excess):.1f}' if excess < math.log(100) else 'over 100'} times as much"

    def _verdict(self, trial: Trial) -> str:
        if trial is self.best or trial is self.witness:
            return "chosen" if trial is self.best else "confirms it"
        return "too low" if _is_beaten(trial, self.trials) else "dearer"


def runs_of(method: Method) -> int:
    """At each point of a trial. The guided filter's runs cost little beside its guide."""
    return 4 if method.kind.follows_guide else 2


async def choose(
    run: Callable[[Method], Awaitable[Trial]], work: Work, order: int, particles: int | None = None, quick: bool = False
) -> Choice:
    """`run` tries a method at the same points each time.

    If the user has set the `particles`, the bootstrap filter is only a witness: it needs another order of magnitude.
    """
    most = {name: counts[1] if quick else _sizes(name)[1] for name, counts in _CANDIDATES.items()}
    eligible = [name for name in _CANDIDATES if particles is None or FILTERS[name].is_guided]
    trials = [await run(Method.of(name, order, counts[0])) for name, counts in _CANDIDATES.items()]
    while True:
        own = [trial for trial in trials if trial.method.name in eligible]
        best = min(own, key=lambda trial: (_is_beaten(trial, trials), _cost(trial, work)))
        if _is_beaten(best, trials):  # by a filter that cannot be chosen
            best = min(own, key=lambda trial: _shortfall(trial, trials))
        witnesses = [trial for trial in trials if _confirms(trial, best, most) and not _is_beaten(best, trials)]
        witness = min(witnesses, key=lambda trial: trial.variance, default=None)
        tried = {trial.method for trial in trials}
        wanted = sorted(_rivals(own, trials, best, work, most), key=lambda pair: pair[0])
        if not witness:
            wanted += sorted(_witnesses(trials, best, work, most), key=lambda pair: pair[0])
        if (method := next((method for _, method in wanted if method not in tried), None)) is None:
            return Choice(best, witness, trials, work)
        trials.append(await run(method))


def _sizes(name: str) -> tuple[int, int]:
    sizes = FILTERS[name].particles
    assert sizes
    return sizes.fewest, sizes.most


def _cost(trial: Trial, work: Work, particles: int | None = None) -> float:
    """In logs. With other `particles` it is a guess, for a variance that falls as one over their number."""
    method = replace(trial.method, particles=particles or trial.method.particles)
    return math.log(work(method)) + 2 * trial.variance * trial.method.particles / method.particles


def _shortfall(trial: Trial, trials: list[Trial]) -> float:
    return max(other.lead(trial) for other in trials)


def _is_beaten(trial: Trial, trials: list[Trial]) -> bool:
    return any(other.beats(trial, _MARGIN) for other in trials)


def _own_witness(best: Trial, most: dict[str, int]) -> int:
    return max(4 * best.method.particles, min(_OWN_WITNESS, most[best.method.name]))


def _confirms(trial: Trial, best: Trial, most: dict[str, int]) -> bool:
    method = trial.method
    is_apart = method.name != best.method.name or method.particles >= _own_witness(best, most)
    return is_apart and not method.kind.follows_guide and trial.variance <= _PRECISE and not best.beats(trial, _MARGIN)


def _largest(trials: list[Trial]) -> list[Trial]:
    """Of each filter."""
    return list({t.method.name: t for t in sorted(trials, key=lambda trial: trial.method.particles)}.values())


def _rivals(
    own: list[Trial], trials: list[Trial], best: Trial, work: Work, most: dict[str, int]
) -> Iterator[tuple[float, Method]]:
    """Counts that may cost less than the best, each with that cost."""
    for trial in _largest(own):
        method, fewest = trial.method, _sizes(trial.method.name)[0]
        counts = [fewest << k for k in range(20) if fewest << k <= most[method.name]]
        if _is_beaten(trial, trials):
            if _shortfall(trial, trials) > _NEARLY + trial.variance / 2:
                continue
            counts = [count for count in counts if count >= 4 * method.particles]
        costs = {count: _cost(trial, work, count) for count in counts}
        count = min(costs, key=costs.__getitem__, default=0)
        if count and costs[count] < _cost(best, work) - 0.05:
            yield costs[count], replace(method, particles=min(count, 4 * method.particles))


def _witnesses(trials: list[Trial], best: Trial, work: Work, most: dict[str, int]) -> Iterator[tuple[float, Method]]:
    """The next larger trial of each filter that could confirm the best, with the work at which it should."""
    for trial in _largest(trials):
        method, kind, limit = trial.method, trial.method.kind, most[trial.method.name]
        if method.particles >= limit or kind.follows_guide:
            continue
        factor = max(trial.variance / _PRECISE, 2 * best.lead(trial), 2.0)
        if method.name == best.method.name:
            factor = max(factor, _own_witness(best, most) / method.particles)
        # The bootstrap filter's variance can be so large that no count in reach would do.
        if kind.is_local or factor * method.particles <= 2 * limit:
            needed = work(replace(method, particles=int(factor * method.particles)))
            yield needed, replace(method, particles=min(method.particles * (2 if factor <= 2 else 4), limit))
