"""The audit of a particle filter: unguided filters run beside it, at points that the run has reached.

Its size follows from the run's work by a formula, never from a clock, so a cell reports the same audit on any machine.
"""

from typing import NamedTuple

from raydsge.filters.kinds import FILTERS, Method
from raydsge.filters.trials import Trial
from raydsge.stages.trials import Bench

POINTS = 6
_SHARE = 0.08  # of the run's work, for the second filters. Large ones beat the formula, so it is about 5% of the time.
_RUNS, _OWN_RUNS = 2, 6
#: Each second filter's fewest particles. Which of the unguided two is the more precise depends on the model.
_SECOND = {"local": 32, "bootstrap": 1024, "robust": 128}
_GAP = 1.0  # log points
_PRECISE = 1.5  # the largest standard deviation of a filter that can confirm another


class FilterAudit(NamedTuple):
    own: Trial
    others: list[Trial]
    hidden: str | None = None  # a clause, if the run's own filter is too low at a likely point far from these

    @property
    def higher(self) -> Trial | None:
        """The filter that shows the run's own to be too low, by the most."""
        beating = [other for other in self.others if other.beats(self.own, _GAP)]
        return max(beating, key=lambda other: other.lead(self.own), default=None)

    @property
    def unguided(self) -> Trial:
        """The one with the highest level."""
        return max((t for t in self.others if not t.method.kind.is_guided), key=lambda trial: trial.lead(self.own))

    @property
    def agreeing(self) -> list[Trial]:
        """Those that are precise enough to have shown a gap, the unguided ones first."""
        found = [t for t in self.others if t.variance <= _PRECISE**2 and t.lead(self.own) > -_PRECISE]
        return sorted(found, key=lambda trial: (trial.method.kind.is_guided, trial.variance))


async def audit_filter(bench: Bench, method: Method, evaluations: float, is_confirmed: bool = False) -> FilterAudit:
    """The run has cost as much as so many `evaluations` by this method.

    Unless a witness of `filter=auto` has confirmed the level already, the robust filter joins the unguided ones.
    """
    work = bench.work(method.order)
    names = [name for name in _SECOND if name != method.name and not (is_confirmed and FILTERS[name].is_guided)]
    each = _SHARE * evaluations * work(method) / (len(names) * len(bench.values) * _RUNS)
    own, others = await bench.trial(method, _OWN_RUNS, len(names)), []
    for left, name in reversed(list(enumerate(names))):
        kind = FILTERS[name]
        most = 2 * kind.particles.most if kind.particles else 0
        count = max(int(min(each / work.each(kind), most)) // 32 * 32, _SECOND[name])
        others.append(await bench.trial(Method.of(name, method.order, count), _RUNS, left))
    return FilterAudit(own, others)
