"""What the particle filters have in common."""

from typing import Protocol

import numpy as np

from raydsge.filters.bootstrap import BootstrapCloud
from raydsge.filters.guide import Guide
from raydsge.filters.guided import GuidedCloud
from raydsge.filters.outlook import Outlook
from raydsge.filters.quadratic import Quadratic
from raydsge.filters.robust import RobustCloud
from raydsge.numerics.jit import Floats, Integers

#: What steers the particles. The bootstrap filter has nothing.
Steering = Guide | Outlook | None


class Cloud(Protocol):
    """Particles between two periods."""

    count: int
    log_weights: Floats  # one row, of which the first `count` are the particles'

    def advance(self, first: int, last: int, threshold: float) -> Floats:
        """Filter periods first to last - 1, resampling when the effective share falls below `threshold`.

        Returns two rows: each period's term of the log-likelihood, and its effective sample size.
        """

    def distinct(self, particles: Integers) -> tuple[Floats, Integers]:
        """A row for each distinct state among these particles, and how many of them have it."""

    def replace(self, states: Floats, copies: Integers) -> None:
        """Make the particles so many copies of each row, with equal weights."""


def start_cloud(system: Quadratic, guide: Steering, particles: int, rng: np.random.Generator) -> Cloud:
    if isinstance(guide, Outlook):
        return RobustCloud(system, guide, particles, rng)
    return GuidedCloud(system, guide, particles, rng) if guide else BootstrapCloud(system, particles, rng)
