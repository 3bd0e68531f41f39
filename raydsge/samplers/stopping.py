"""When chains are done, by the rule of Vehtari et al. (2021), and how many draws to ask for next.

Both follow from the draws alone, so an interrupted run stops where any other would.
"""

import math
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats
from raydsge.samplers.diagnostics import effective_size, rhat, tail_size
from raydsge.samplers.mixing import Halves

RHAT, SIZE = 1.01, 400
_GROWTH = (1.25, 2.0)  # the least and the most, from one look to the next


class Progress(NamedTuple):
    """For each parameter."""

    rhat: Floats
    bulk: Floats
    tail: Floats

    @classmethod
    def of(cls, draws: Floats) -> "Progress":
        """From (chains, draws, parameters)."""
        rows = []
        for series in np.moveaxis(draws, 2, 0):
            halves = Halves(series)
            rows.append([rhat(series, halves), effective_size(series, halves), tail_size(series)])
        return cls(*np.array(rows).T)

    @property
    def shortfalls(self) -> Floats:
        """The factor by which each parameter's chains should be longer. It is at most one where they are done."""
        factors = [(self.rhat - 1) / (RHAT - 1), SIZE / self.bulk, SIZE / self.tail]
        return np.nan_to_num(np.max(factors, axis=0), nan=math.inf)

    @property
    def is_done(self) -> bool:
        return bool(((self.rhat <= RHAT) & (np.minimum(self.bulk, self.tail) >= SIZE)).all())

    def next_length(self, draws: int) -> int:
        return math.ceil(draws * np.clip(1.1 * self.shortfalls.max(), *_GROWTH))
