"""What a comparison can find."""

from enum import Enum
from typing import NamedTuple

#: For a log-likelihood, and for any other result in standard deviations.
TOLERANCE = 1e-4


class Verdict(Enum):
    """From the best to the worst. A file gets the worst of its samples'."""

    AGREES = "agrees"
    ROUNDING = "differs within rounding"
    BY_DIFFERENCES = "has no adjoint"
    DYNARE_OFF = "Dynare's filter is off"
    OTHER_SOLUTION = "the solutions differ"
    UNSOLVED = "not solved by Dynare"
    TOO_LARGE = "too large"
    REFUSED = "refused"
    DIFFERS = "DIFFERS"


class Finding(NamedTuple):
    verdict: Verdict
    gap: float = 0.0
    detail: str = ""

    @property
    def severity(self) -> tuple[int, float]:
        return list(Verdict).index(self.verdict), self.gap

    def __str__(self) -> str:
        return " ".join(filter(None, [self.verdict.value, f"{self.gap:.0e}" if self.gap else "", self.detail]))
