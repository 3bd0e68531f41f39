"""`model.likelihood(filter="auto")` at order 2: the trials of the filters, at one value of the parameters."""

from dataclasses import replace

import numpy as np

from raydsge.filters.binding import Binding
from raydsge.filters.choice import Choice
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.stages.inline import InlineRunner, complete
from raydsge.stages.trials import TRIALS, Bench

_COPIES = 4  # of the point


def choose_at(binding: Binding, stand_in: Method, particles: int | None) -> tuple[Method, Choice]:
    """The trials have a seed of their own, so the same call makes the same choice."""
    model, data, values = binding
    Likelihood(model, data, stand_in).check_noise(values)
    bench = Bench(InlineRunner(), TRIALS, model, data, np.tile(values, (_COPIES, 1)), None, 0)
    choice = complete(bench.choose(stand_in.order, particles, repeats=3))
    count = particles or max(choice.best.method.particles, stand_in.shards)
    return replace(choice.best.method, particles=count, shards=stand_in.shards), choice
