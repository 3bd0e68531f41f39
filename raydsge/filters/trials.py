"""Repeated runs of a particle filter at some parameter values, and how two filters' runs compare.

An unbiased estimate exceeds the truth by k log points with a probability of at most exp(-k). So where one filter is
repeatedly higher than another, the lower one is wrong, however small its spread.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from raydsge.filters.kinds import Method
from raydsge.numerics.jit import Floats

_FLOOR = -1e12  # stands for a run whose weights died


class Trial(NamedTuple):
    method: Method
    logs: Floats  # (points, runs), with at least two runs

    @classmethod
    def of(cls, method: Method, logs: Floats) -> "Trial":
        return cls(method, np.nan_to_num(logs, nan=_FLOOR).clip(_FLOOR))

    @property
    def levels(self) -> Floats:
        """At each point, the log of the mean estimate."""
        return special.logsumexp(self.logs, axis=1, b=1 / self.logs.shape[1])

    @property
    def variance(self) -> float:
        return float(self.logs.var(axis=1, ddof=1).mean()) if self.logs.min() > _FLOOR else -_FLOOR

    @property
    def error(self) -> float:
        """The standard error of the mean level."""
        return math.sqrt(self.variance / self.logs.size)

    @property
    def name(self) -> str:
        return f"the {self.method.name} filter with {self.method.particles:,} particles"

    def lead(self, other: "Trial") -> float:
        return float(np.mean(self.levels - other.levels))

    def beats(self, other: "Trial", margin: float) -> bool:
        """Noise lowers a level far more often than it raises one, so this trial's own counts only up to a point."""
        own = min(self.error, 1 / math.sqrt(self.logs.size))
        return self.lead(other) > max(margin, 2.5 * math.hypot(own, other.error))
