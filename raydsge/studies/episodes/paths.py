"""Every decomposition at order 2, for one block of smoothed paths."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raydsge.analysis.decomposition import METHODS
from raydsge.analysis.pruned_history import PrunedHistory, mean_errors
from raydsge.filters.paths import MOST_PARTICLES, PATHS_PER_RUN, RUNS_PER_DRAW, PathSampler
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.stages.contract import Record
from raydsge.stages.jobs import Rows
from raydsge.studies.episodes.draws import Decomposer

# Runs are weighted against each other only within a block, which is then like one run with all of their particles.
_AT_A_POINT = 25
_PARTICLES_A_PATH = 8


class Blocks(NamedTuple):
    """How the paths are shared out. Each block has one vector of the parameters."""

    number: int
    runs: int  # in each
    paths: int

    @classmethod
    def of(cls, count: int, is_posterior: bool) -> "Blocks":
        """A posterior gives a path for each of `count` draws, and a point gives about `count` paths."""
        if is_posterior:
            return cls(count, RUNS_PER_DRAW, 1)
        runs = math.ceil(count / PATHS_PER_RUN)
        number = math.ceil(runs / _AT_A_POINT)
        return cls(number, math.ceil(runs / number), math.ceil(count / number))

    @property
    def most_particles(self) -> int:
        """A trial with few paths should be quick, however hard the model."""
        return min(_PARTICLES_A_PATH * self.number * self.paths, MOST_PARTICLES)


@dataclass(frozen=True)
class PathDecomposer:
    decomposer: Decomposer
    sampler: PathSampler
    blocks: Blocks
    particles: int
    seed: int

    def draw(self, banded: int, values: Floats, first: int, state: Record, number: int) -> tuple[Record, Rows]:
        """The state sums the blocks' means. The first `banded` of all paths are also kept one by one."""
        decomposer, likelihood, (_, runs, count) = self.decomposer, self.sampler.likelihood, self.blocks
        outputs, members = likelihood.model.variable_positions(decomposer.variables, ""), decomposer.groups.members
        rng = stream(self.seed, "decompositions", first + number)
        paths = self.sampler.draw(values[number], count, runs, self.particles, rng)
        history = PrunedHistory(likelihood, paths, outputs)
        whole = history.episode(range(len(likelihood.data.values)), "DC2", members)
        parts = [
            history.episode(rows, method, members, whole) for rows in decomposer.episodes.values() for method in METHODS
        ]
        each = {"episodes": np.hstack(parts), "whole": whole, "impacts": history.impacts(members)}
        found = {name: part.mean(axis=0) for name, part in each.items()}
        found |= {"shocks": paths.shocks.mean(axis=0), "errors": mean_errors(likelihood, values[number], paths)}
        found |= {"steady": history.baseline, "tally": np.array(paths.tally, dtype=float)}
        kept = max(banded - (first + number) * count, 0)
        rows = {
            "shares": decomposer.shares(paths.rule, outputs)[np.newaxis],
            "episodes": each["episodes"][:kept],
            "smoothed": np.concatenate([history.levels(history.deviations), paths.shocks], axis=2)[:kept],
        }
        return {name: state.get(name, 0.0) + value for name, value in found.items()}, rows
