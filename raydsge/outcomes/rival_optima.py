"""Other peaks that fit about as well as a point estimate, or better."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from raydsge.errors import listing
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.outcomes.outcome import Outcome
from raydsge.samplers.annealing import Box, Optimum
from raydsge.samplers.mode import Peak, minimise, usual_evaluations
from raydsge.samplers.peaks import Density, distinct
from raydsge.stages.point_estimates import Criterion

_RIVAL = 3.0  # log points, within which a likelihood ratio hardly tells two peaks apart
_HIGHER = 0.1  # log points, beyond the searches' own precision
_MOST_CLIMBS = 16
_BUDGET, _LAPLACE_BUDGET = 4000, 1000  # evaluations, or a third of the searches' if that is more
_REACH = 4.0  # of the starts, in multiples of an unbounded parameter's size


def add_rival_optima(outcome: Outcome, height: Criterion, optima: list[Optimum]) -> None:
    """`optima` are the searches' ends, best first. A particle filter's surface is too rough to have peaks."""
    if not (height.is_smooth and optima[0].converged):
        return
    box, best, names = height.box, optima[0], height.problem.prior.names

    def density(z: Floats) -> float:
        return height(box.parameters(z))

    tops = [Peak(box.coordinates(found.x), found.height) for found in optima if found.converged]
    budget = max(_LAPLACE_BUDGET if height.laplace else _BUDGET, sum(found.evaluations for found in optima) // 3)
    tops += _further_climbs(density, box, tops[0].position, budget, stream(height.problem.seed, "peaks"))
    peaks = distinct(density, tops, np.ones(len(names)), _RIVAL)
    gain = peaks[0].height - best.height
    if len(peaks) == 1 and gain < _HIGHER:
        return
    table = pd.DataFrame([box.parameters(peak.position) for peak in peaks], columns=names)
    table.insert(0, "peak.height", [round(peak.height, 2) for peak in peaks])
    outcome.tables["peaks"], outcome.shown["Peaks"] = table, "peaks"
    gaps = np.abs([peak.position - tops[0].position for peak in peaks])
    other = 0 if gain >= _HIGHER else int(gaps.sum(axis=1).argmax())
    place = listing(f"{names[i]} = {table[names[i]][other]:.3g}" for i in np.argsort(-gaps[other])[:3])
    if gain >= _HIGHER:
        outcome.headline["converged"] = False
        outcome.warnings.append(
            f"The search missed a peak that is {gain:.1f} log points higher, at {place} (see peaks.csv). Start from "
            "there, with estimated_params_init."
        )
    else:
        outcome.warnings.append(
            f"Another peak fits about as well, {abs(best.height - peaks[other].height):.1f} log points from the "
            f"estimate, at {place} (see peaks.csv). The standard errors describe one peak alone. Rule one out with "
            "bounds in estimated_params, or give priors and use sampler=smc."
        )


def _further_climbs(density: Density, box: Box, best: Floats, budget: int, rng: np.random.Generator) -> Iterator[Peak]:
    """From Sobol points between the bounds or, where one is missing, of about the estimate's size."""
    spent, usual = 0, usual_evaluations(len(best))

    def cost(z: Floats) -> float:
        nonlocal spent
        spent += 1
        return -density(z)

    bounds = np.isfinite([box.lower, box.upper]).sum(axis=0)
    size = np.maximum(np.abs(best), 1.0)
    high = np.choose(bounds, [_REACH * size, math.sqrt(_REACH) * size, np.full(len(best), math.pi / 2)])
    low = np.where(bounds, 0.0, -high)
    for levels in stats.qmc.Sobol(len(best), seed=rng).random(_MOST_CLIMBS):
        if spent + usual > budget:
            return
        end = minimise(cost, low + levels * (high - low), 3 * usual)
        # The box's coordinates fold at a bound, so one point has several.
        yield Peak(box.coordinates(box.parameters(end)), -cost(end))
