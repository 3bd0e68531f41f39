"""What a particle filter's likelihood costs, by a formula, since a timing would not repeat.

The unit is about a nanosecond for each period. The coefficients were fitted to models of 1 to 24 states. They can be
off by a factor of three, since the guide's steps and the bootstrap filter's survivors depend on the data.
"""

from typing import NamedTuple

from raydsge.filters.kinds import FilterKind, Method
from raydsge.filters.quadratic import Quadratic


class Work(NamedTuple):
    move: int  # multiplications in one particle's step
    riccati: int  # and in one backward step of the guide's search
    shocks: int

    @classmethod
    def of(cls, system: Quadratic) -> "Work":
        curved, observed = len(system.curved), system.targets.shape[1]
        states, width = len(system.linear) + curved, system.linear.shape[1] - 1
        move = (observed + curved) * len(system.factors) + states**2
        return cls(move, (states + observed) * width**2, width - states)

    def __call__(self, method: Method) -> float:
        return self.fixed(method.kind) + method.particles * self.each(method.kind)

    def fixed(self, kind: FilterKind) -> float:
        """For the solution and the guide. The robust filter serves hard cases, whose three searches are long ones."""
        guide = 12_000 + 12 * self.riccati if kind.is_local else 3000 + 1.6 * self.riccati
        return 1000 + 0.3 * self.riccati + kind.is_guided * guide

    def each(self, kind: FilterKind) -> float:
        if kind.is_local:
            return 70 + 0.16 * self.move + 55 * self.shocks
        return 17 + 0.076 * self.move if kind.is_guided else 9 + 0.02 * self.move + 3 * self.shocks
