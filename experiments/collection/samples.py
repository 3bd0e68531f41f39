"""Random observables and simulated data for a published model."""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from raydsge import UserError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.model.dsge import Dsge
from raydsge.model.loading import from_text
from raydsge.numerics.jit import Floats
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.rule import Rule

PERIODS, _BURN_IN = 150, 100
_ERROR_SHARE, _MISSING_SHARE = 0.1, 0.1
# Each choice of observables has at most so many, and two samples: (with measurement errors, with missing values).
_DESIGNS = {3: ((True, False), (False, True)), 7: ((True, True), (False, False))}
# Shares of the largest standard deviation, in natural units. A variable below the first is a constant, and is not
# observed. One below the second is judged in that unit, since rounding in the others reaches its variance.
_STILL, _FLOOR = 1e-7, 1e-5
_INDEPENDENT = 1e-3  # the least singular value of the observables' responses at a frequency, each scaled to one


class Sample(NamedTuple):
    label: str
    model: Dsge  # with these observables
    values: Floats  # with these measurement errors
    data: Floats
    stationary: bool
    sizes: Floats  # each variable's standard deviation in the simulation, with a floor for the constants

    def likelihood(self, presample: int = 0, method: Method | None = None) -> Likelihood:
        periods = tuple(map(str, range(1, PERIODS + 1)))
        data = Observations(self.data, periods, presample, 1 if self.stationary else 3)
        return Likelihood(self.model, data, method or Method())

    @property
    def errors(self) -> Floats:
        """The measurement errors' standard deviations."""
        return self.values[self.model.parameters.error_block :][: self.data.shape[1]]


def draw_samples(file: Path, model: Dsge, seed: int) -> list[Sample]:
    """A file that has `varobs` keeps them, and those that are not chosen have no data."""
    rng, values = np.random.default_rng([seed, zlib.crc32(file.stem.encode())]), model.calibration.copy()
    deviations = values[model.parameters.shock_block :][: len(model.shocks)]
    if not deviations.any():  # The file is for deterministic simulations, or sets its shocks in MATLAB.
        deviations[:] = 0.01
    rule = Solver(model, 1).solve(values)
    path, units = _simulate(rule, rng), rule.units()
    spreads = path.std(axis=0)
    largest = units * np.max(spreads / units)
    sizes, allowed = (
        np.maximum(spreads, _FLOOR * largest),
        model.observed if model.observables else range(len(model.variables)),
    )
    candidates = [i for i in allowed if spreads[i] > _STILL * largest[i]]
    samples = []
    for most, kinds in _DESIGNS.items():
        chosen = _independent(rule, rng.permutation(candidates), most)
        if not chosen:
            raise UserError(f"{model.name}: no shock moves a variable that could be observed.")
        names = " ".join(model.variables[i] for i in chosen)
        text = f"{model.description.source.text}\nvarobs {names};"
        observing = model if model.observables else from_text(model.name, text, file.parent, {})
        for noisy, gapped in kinds:
            errors = noisy * _ERROR_SHARE**0.5 * np.maximum(spreads, _STILL * largest)[observing.observed]
            data = (rule.steady + path)[:, observing.observed] + errors * rng.standard_normal((PERIODS, len(errors)))
            data[(rng.random(data.shape) < gapped * _MISSING_SHARE) | ~np.isin(observing.observed, chosen)] = np.nan
            given, block = np.zeros(len(observing.calibration)), observing.parameters.error_block
            given[:block], given[block : block + len(errors)] = values[:block], errors
            label = f"[{names}]{' with errors' * noisy}{' with gaps' * gapped}"
            samples.append(Sample(label, observing, given, np.ascontiguousarray(data), rule.stationary, sizes))
    return samples


def _simulate(rule: Rule, rng: np.random.Generator) -> Floats:
    """Every variable, as a deviation."""
    path = rng.standard_normal((_BURN_IN + PERIODS, len(rule.shock_root))) @ rule.loading.T
    for t in range(1, len(path)):
        path[t] += rule.first[:, : len(rule.states)] @ path[t - 1, rule.states]
    return path[_BURN_IN:]


def _independent(rule: Rule, candidates: np.ndarray, most: int) -> list[int]:
    """The first candidates whose spectrum has full rank, so that none follows from the others or from their past."""
    nb, loading = len(rule.states), rule.loading
    lagged = np.linalg.solve(np.exp(1j) * np.eye(nb) - rule.transition, loading[rule.states])
    responses, chosen = rule.first[:, :nb] @ lagged + loading, []
    for candidate in candidates:
        rows = responses[[*chosen, candidate]]
        if len(rows) <= min(most, rows.shape[1]) and rows[-1].any():
            rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
            chosen += [int(candidate)] * bool(np.linalg.svd(rows, compute_uv=False)[-1] > _INDEPENDENT)
    return chosen
