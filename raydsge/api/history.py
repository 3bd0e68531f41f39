"""What a model says of a sample's past: `model.smooth` and `model.decompose`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from raydsge.analysis import footprints
from raydsge.analysis.decomposition import Groups, History, check_method, find_episode, group_shocks, long_table
from raydsge.analysis.pruned_history import LEVELS, PrunedHistory, mean_errors, quantiles
from raydsge.api.sample import DatedBinding
from raydsge.errors import UserError, require_count, require_order
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.paths import FEWEST_PARTICLES, PATHS_PER_RUN, Paths, PathSampler
from raydsge.memory import Need, Size, within_memory
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.report import notebook

_CALLER = 5  # the stack level of the user's own line


class _Means(NamedTuple):
    variables: pd.DataFrame
    shocks: pd.DataFrame
    measurement_errors: pd.DataFrame
    initial: pd.Series


class Smoothing(_Means):
    """Means given the whole sample: variables, shocks, measurement_errors and initial. It unpacks as those four.

    initial: The states before the sample, as deviations from the steady state.
    bands: At order 2, the quantiles q05, q50 and q95 of each variable and shock, as in `bands["y"]`. None at order 1.
    """

    bands: pd.DataFrame | None = None
    _remark = ""

    @notebook.shown
    def _repr_html_(self) -> str:
        dates, errors, order = self.variables.index, self.measurement_errors, None if self.bands is None else "order 2"
        return notebook.view(
            "Smoothed means, given the whole sample",
            notebook.facts(order, notebook.count(len(dates), "period"), f"{dates[0]} to {dates[-1]}"),
            notebook.table(self.variables, "variables", rows=8, ours=False),
            notebook.table(self.shocks, "shocks", rows=8, ours=False),
            notebook.folded("bands", notebook.table(self.bands, rows=8, ours=False)),
            notebook.folded("measurement_errors", notebook.table(errors, rows=8, ours=False)),
            notebook.folded("initial", notebook.table(self.initial.rename("deviation"))),
            notebook.facts(self._remark),
        )


@dataclass(frozen=True)
class Smoother:
    """The keywords that say how to smooth."""

    order: int
    draws: int
    particles: int | None
    seed: int

    def __post_init__(self) -> None:
        require_order(self.order)
        require_count("draws", self.draws)
        require_count("seed", self.seed, least=0)
        if self.particles is not None:
            require_count("particles", self.particles)

    def needs(self, sample: DatedBinding, outputs: int) -> list[Need]:
        model, periods = sample.binding.model, _length(sample)
        return [
            footprints.paths(model, outputs, Size("draws", self.draws, 1000), periods),
            footprints.ancestry(model, Size("particles", self.particles or FEWEST_PARTICLES, 1000), periods),
        ]

    def draw(self, sample: DatedBinding) -> tuple[Likelihood, Paths, str]:
        """Also returns a remark on the paths' precision."""
        model, data, values = sample.binding
        sampler, runs = PathSampler(model, data), math.ceil(self.draws / PATHS_PER_RUN)
        count, rng = int(self.draws), stream(self.seed, "paths")
        if self.particles is None:
            paths, particles = sampler.draw_enough(values, count, runs, rng)
        else:
            paths, particles = sampler.draw(values, count, runs, int(self.particles), rng), self.particles
        remark = paths.tally.describe(particles)
        if paths.tally.is_noisy:
            remedy = "Raise particles= or the measurement errors, and check that the parameters fit the data."
            warnings.warn(
                f"{remark} So the means are unreliable, and the bands too narrow. {remedy}", stacklevel=_CALLER
            )
        elif paths.tally.is_few:
            warnings.warn(f"{remark} So the means and the bands are rough. Raise draws=.", stacklevel=_CALLER)
        return sampler.likelihood, paths, remark


def _length(sample: DatedBinding) -> Size:
    return Size("len(data)", len(sample.dates), 250)


def _history(sample: DatedBinding, outputs: Integers) -> History:
    model, data, values = sample.binding
    return History(Likelihood(model, data, Method()), values, outputs)


def smooth(sample: DatedBinding, smoother: Smoother) -> Smoothing:
    model = sample.binding.model
    outputs = np.arange(len(model.variables))
    if smoother.order == 2:
        with within_memory(*smoother.needs(sample, len(outputs))):
            return _smooth_paths(sample, smoother, outputs)
    with within_memory(footprints.history(model, len(outputs), _length(sample))):
        history = _history(sample, outputs)
    return _labelled(sample, history.levels, history.smoothed.shocks, history.smoothed.errors, history.initial)


def _smooth_paths(sample: DatedBinding, smoother: Smoother, outputs: Integers) -> Smoothing:
    (model, _, values), (likelihood, paths, remark) = sample.binding, smoother.draw(sample)
    history, initial = PrunedHistory(likelihood, paths, outputs), paths.before[:, paths.rule.states].mean(axis=0)
    means, errors = history.levels(history.deviations.mean(axis=0)), mean_errors(likelihood, values, paths)
    found = _labelled(sample, means, paths.shocks.mean(axis=0), errors, initial)
    bands = np.hstack([quantiles(history.levels(history.deviations)), quantiles(paths.shocks)])
    columns = pd.MultiIndex.from_product([[*model.variables, *model.shocks], list(LEVELS)])
    found.bands, found._remark = pd.DataFrame(bands.reshape(len(bands), -1), sample.dates, columns), remark
    return found


def _labelled(sample: DatedBinding, levels: Floats, shocks: Floats, errors: Floats, initial: Floats) -> Smoothing:
    model, dates = sample.binding.model, sample.dates
    return Smoothing(
        pd.DataFrame(levels, dates, model.variables),
        pd.DataFrame(shocks, dates, model.shocks),
        pd.DataFrame(errors, dates, model.observables),
        pd.Series(initial, model.graph.state_labels),
    )


def decompose(
    sample: DatedBinding,
    episode: Sequence | None,
    method: str,
    variables: Sequence[str] | None,
    groups: Mapping[str, Sequence[str]] | None,
    smoother: Smoother,
) -> pd.DataFrame:
    model, dates = sample.binding.model, sample.dates
    check_method(method)
    ends = episode.split(":") if isinstance(episode, str) else episode
    if ends is not None and np.shape(ends) != (2,):
        raise UserError(f"An episode is its first and last period, such as ('1979Q3', '1987Q3'), not {episode!r}.")
    members = {label: [shocks] if isinstance(shocks, str) else shocks for label, shocks in (groups or {}).items()}
    names = [variables] if isinstance(variables, str) else list(model.variables if variables is None else variables)
    grouped = group_shocks(model, members, "groups", smoother.order)
    rows = range(len(dates)) if ends is None else find_episode(list(map(str, dates)), ends[0], ends[1], "The episode")
    outputs, labels = model.variable_positions(names, "variables"), grouped.labels
    table = footprints.history(model, len(names), _length(sample), len(rows) * len(names) * len(labels))
    if smoother.order == 1:
        with within_memory(table):
            parts = _history(sample, outputs).episode(rows, method) @ grouped.matrix
            return long_table(dates[rows], names, labels, value=parts)
    with within_memory(table, *smoother.needs(sample, 0)):
        return long_table(
            dates[rows], names, labels, value=_mean_parts(sample, smoother, outputs, rows, method, grouped)
        )


def _mean_parts(
    sample: DatedBinding, smoother: Smoother, outputs: Integers, rows: range, method: str, groups: Groups
) -> Floats:
    likelihood, paths, _ = smoother.draw(sample)
    total = np.zeros((len(rows), len(outputs), len(groups.labels)))
    for some in paths.batches(rows.stop * len(outputs) * len(groups.labels)):
        total += PrunedHistory(likelihood, some, outputs).episode(rows, method, groups.members).sum(axis=0)
    return total / len(paths.shocks)
