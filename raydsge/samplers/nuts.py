"""One transition of the No-U-Turn sampler (Hoffman and Gelman, 2014), in the multinomial form of Betancourt (2017).

A position z gets a standard normal momentum p, and leapfrog steps follow

    dz/dt = root p,     dp/dt = root' gradient(z),

which keeps the energy  |p|^2 / 2 - log density  nearly constant. The path doubles, forward or backward at random, until
its ends turn toward each other. The next draw is one of its points, by their densities. `root` is that of a guess of
the posterior's covariance. Any guess gives the right posterior, and a good one gives short paths.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from raydsge.errors import NUMERICAL, Verdict
from raydsge.numerics.jit import Floats
from raydsge.samplers.smooth import GRADIENT, Smooth
from raydsge.samplers.target import Point

_DIVERGED = 1000.0  # an error in the energy
_FALLEN = 10.0  # log points


class End(IntEnum):
    """Why a path ended. Checkpoints store the numbers."""

    TURNED = 0
    LONGEST = 1
    DIVERGED = 2  # The steps were too long for the curvature there.
    EDGE = 3  # It met a point that the model rejects, such as an indeterminate one.


class Place(NamedTuple):
    position: Floats
    point: Point
    gradient: Floats


class Transition(NamedTuple):
    place: Place
    acceptance: float  # the mean over the path, by which the step is tuned
    steps: int
    work: int  # in likelihoods
    differenced: int  # the steps whose gradient was from differences
    end: End
    verdict: Verdict  # on the last point tried
    energy: float


class _State(NamedTuple):
    place: Place
    momentum: Floats
    pull: Floats  # root' gradient
    energy: float


class _Path(NamedTuple):
    """Its ends are in the order in which they were reached."""

    near: _State
    far: _State
    chosen: _State
    log_weight: float
    total: Floats  # of the momenta


def transition(
    target: Smooth, here: Place, root: Floats, step: float, depth: int, rng: np.random.Generator
) -> Transition:
    """The path has fewer than 2^depth steps."""
    momentum = rng.standard_normal(target.size)
    energy = float(momentum @ momentum / 2 - here.point.log_density)
    chosen = start = _State(here, momentum, here.gradient @ root, energy)
    walker, ends, log_weight, total = _Walker(target, root, start.energy, rng), [start, start], 0.0, momentum
    for level in range(depth):
        side = int(rng.random() < 0.5)
        if (added := walker.extend(ends[side], step if side else -step, level)) is None:
            break
        if rng.random() < math.exp(min(added.log_weight - log_weight, 0.0)):  # It favours the newer half.
            chosen = added.chosen
        turned = _has_turned(_Path(ends[1 - side], ends[side], chosen, log_weight, total), added)
        ends[side], log_weight, total = added.far, _log_sum(log_weight, added.log_weight), total + added.total
        if turned:
            break
    else:
        walker.end = End.LONGEST
    counts = walker.steps, walker.work, walker.differenced
    return Transition(chosen.place, walker.accepted / walker.steps, *counts, walker.end, walker.verdict, chosen.energy)


class _Walker:
    def __init__(self, target: Smooth, root: Floats, energy: float, rng: np.random.Generator) -> None:
        self._target, self._root, self._energy, self._rng = target, root, energy, rng
        self.steps, self.work, self.differenced, self.accepted = 0, 0, 0, 0.0
        self.end, self.verdict = End.TURNED, Verdict.OK

    def extend(self, start: _State, step: float, level: int) -> _Path | None:
        """2^level further steps, or None if they fail or turn among themselves."""
        if not level:
            state = self._leapfrog(start, step)
            return state and _Path(state, state, state, self._energy - state.energy, state.momentum)
        first = self.extend(start, step, level - 1)
        second = first and self.extend(first.far, step, level - 1)
        if first is None or second is None or _has_turned(first, second):
            return None
        log_weight = _log_sum(first.log_weight, second.log_weight)
        chosen = second.chosen if self._rng.random() < math.exp(second.log_weight - log_weight) else first.chosen
        return _Path(first.near, second.far, chosen, log_weight, first.total + second.total)

    def _leapfrog(self, start: _State, step: float) -> _State | None:
        momentum = start.momentum + step / 2 * start.pull
        position = start.place.position + step * (self._root @ momentum)
        point, gradient, work = self._target.at(position)
        pull = gradient @ self._root
        momentum += step / 2 * pull
        energy = float(momentum @ momentum / 2 - point.log_density)
        self.steps, self.work, self.verdict = self.steps + 1, self.work + work, point.verdict
        self.differenced += work > GRADIENT
        if not energy - self._energy < _DIVERGED:
            self.end = End.EDGE if self._is_edge(start.place, position, point.verdict) else End.DIVERGED
            return None
        self.accepted += math.exp(min(self._energy - energy, 0.0))
        return _State(Place(position, point, gradient), momentum, pull, energy)

    def _is_edge(self, before: Place, outside: Floats, verdict: Verdict) -> bool:
        """A step that is too long also ends beyond the prior's cut, but the density has then fallen before it."""
        if verdict is not Verdict.OUTSIDE_PRIOR:
            return verdict.rejects and verdict not in NUMERICAL
        target, inside = self._target, before.position
        for _ in range(8):
            middle = (inside + outside) / 2
            is_inside = target.prior.log_density(target.parameters(middle)) > -math.inf
            inside, outside = (middle, outside) if is_inside else (inside, middle)
        self.work += 1
        return target.log_density(inside) > before.point.log_density - _FALLEN


def _has_turned(first: _Path, second: _Path) -> bool:
    """Over both, and over each with the nearest point of the other, which catches a turn just between them."""
    spans = (
        (first.near, second.far, first.total + second.total),
        (first.near, second.near, first.total + second.near.momentum),
        (first.far, second.far, second.total + first.far.momentum),
    )
    is_pair = first.near is first.far
    return any(a.momentum @ total <= 0 or b.momentum @ total <= 0 for a, b, total in spans[: 1 if is_pair else 3])


def _log_sum(a: float, b: float) -> float:
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))
