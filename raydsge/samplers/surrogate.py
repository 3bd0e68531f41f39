"""A surrogate of a costly posterior: the exact prior, and a regression of the log-likelihood on the parameters.

A *leap* is many Metropolis steps on the surrogate, which take microseconds each. They are reversible for it, so their
end is a proposal whose Hastings correction is the ratio of its densities (Liu, 2001, section 9.4). A poor surrogate
therefore costs acceptances, and never biases a chain.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raydsge.numerics.jit import Floats
from raydsge.samplers.metropolis import Chain, Plan, Start, advance, start_chain, tuned_steps
from raydsge.samplers.regression import Regression
from raydsge.samplers.target import Target

_STEPS = 8  # of a leap, for each parameter
_WIDENING = 0.9  # At the widest, the error that this adds has a standard deviation of about one log point.
_PLAN = Plan(burn_in=20_000, fitted_share=0.75)


class Surrogate(NamedTuple):
    target: Target
    chain: Chain  # whose moves have been adapted to it

    @classmethod
    def of(cls, target: Target, regression: Regression, start: Start, rng: np.random.Generator) -> "Surrogate":
        cheap = Target(target.prior, regression.likelihood)
        chain = start_chain(cheap, start, rng)
        advance(chain, cheap, _PLAN, _PLAN.burn_in)
        return cls(cheap, chain)

    def leap(self, position: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """A proposal, and its log Hastings correction.

        A chain sticks where the surrogate is too low, and only wastes a step where it is too high. So each leap
        widens it about its centre, by a random factor.
        """
        centre, width = self.chain.centre, 1 + _WIDENING * rng.random() / math.sqrt(self.target.size)
        end, correction = self._run(centre + (position - centre) / width, rng)
        return centre + width * (end - centre), correction

    def draws(self, starts: Floats, rng: np.random.Generator) -> Floats:
        """A leap from each row, with no widening."""
        return np.array([self._run(position, rng)[0] for position in starts])

    def _run(self, position: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        here = self.target.evaluate(position, rng)
        chain = replace(self.chain, position=position, point=list(here.logs))
        tuned_steps(chain, self.target, _PLAN.fitted_share, _STEPS * self.target.size, False, rng)
        return chain.position, here.log_density - sum(chain.point)
