"""A sample's gradient against central differences, in a few of the model's parameters."""

import zlib

import numpy as np

from experiments.collection.samples import Sample
from experiments.collection.verdicts import TOLERANCE, Finding, Verdict
from raydsge.filters.gradient import Gradient
from raydsge.numerics.differences import differences
from raydsge.numerics.jit import Floats

_CHOSEN = 4  # declared parameters, besides one standard deviation
_STEPS = (1e-4, 1e-6, 1e-8)  # shares of a value, whose disagreement shows the differences' own error


def compare(sample: Sample) -> Finding:
    """A gap is in the elasticity, the derivative times the value, and is relative if that is above one.

    A value of one is passed over: it is often a unit root, at which the likelihood jumps.
    """
    model, values, rng = sample.model, sample.values, np.random.default_rng(zlib.crc32(sample.label.encode()))
    declared = [i for i, name in enumerate(model.description.parameters) if name in model.inputs]
    usable = [i for i in rng.permutation(declared).tolist() if values[i] not in (0, 1)]
    deviations = np.flatnonzero(np.nan_to_num(values[model.parameters.shock_block :][: len(model.shocks)]))
    positions = np.array([*usable[:_CHOSEN], model.parameters.shock_block + rng.choice(deviations)], dtype=np.int64)
    likelihood, x = sample.likelihood(), values[positions]
    found = Gradient(likelihood, positions)(values)
    if found.gradient is None:
        return Finding(Verdict.BY_DIFFERENCES, detail=found.reason or found.verdict.name.lower())

    def at(x: Floats) -> float:
        moved = values.copy()
        moved[positions] = x
        return likelihood(moved, rng).log_likelihood

    expected = differences(at, x) * x
    gaps = np.nan_to_num(np.abs(found.gradient * x - expected) / np.maximum(np.abs(expected), 1.0))
    if gaps[i := int(gaps.argmax())] <= TOLERANCE:
        return Finding(Verdict.AGREES, gaps[i])
    unit, ours = x * (np.arange(len(x)) == i), found.gradient[i] * x[i]
    sides = [(at(x + step * unit) - found.log_likelihood) / step for step in (*_STEPS, *np.negative(_STEPS))]
    # Beside a rejected point, only one side has a difference.
    others = [
        expected[i],
        *(np.mean(kept) for pair in np.reshape(sides, (2, -1)).T if len(kept := pair[np.isfinite(pair)])),
    ]
    gap = min(abs(ours - other) for other in others)
    explained = gap <= max(min(np.diff(sorted(others)), default=0.0), TOLERANCE * max(abs(ours), 1.0))
    detail = f"{model.parameters.names[positions[i]]}: ours {ours:.6g}, differences {np.round(others, 5)}"
    return Finding(Verdict.ROUNDING if explained else Verdict.DIFFERS, gaps[i], detail)
