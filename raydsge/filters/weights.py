"""Normalising log weights, and systematic resampling. Arrays are padded with particles of no weight."""

import math

import numpy as np

from raydsge.numerics.jit import Floats, Integers, leaf
from raydsge.numerics.random import exp_negative
from raydsge.numerics.simd import WIDTH, add, fma, lanes_of, larger, load, splat, totals


@leaf
def weigh(log_weights: Floats, weights: Floats, count: int) -> tuple[float, float, float]:
    """Fill `weights`, scaled to a largest of one. Both arrays have one row, and NaN counts as no weight.

    Returns the log of the mean weight before scaling, the sum after it, and the effective sample size.
    """
    size = log_weights.shape[1]
    lanes = splat(-math.inf)
    for j in range(0, size, WIDTH):
        lanes = larger(load(log_weights, 0, j), lanes)
    top = max(lanes_of(lanes))
    if not abs(top) < math.inf:
        return -math.inf, 0.0, 0.0
    for j in range(size):
        weights[0, j] = exp_negative(log_weights[0, j] - top)
    sums = squares = splat(0.0)
    for j in range(0, size, WIDTH):
        lanes = load(weights, 0, j)
        sums, squares = add(sums, lanes), fma(lanes, lanes, squares)
    total, square, _, _ = lanes_of(totals(sums, squares, sums, squares))
    return top + math.log(total / count), total, total * total / square


@leaf
def systematic(weights: Floats, total: float, offset: float, survivors: Integers, parents: Integers) -> int:
    """Draw len(parents) particles at evenly spaced points, shifted by the uniform draw `offset`.

    Returns the number of distinct survivors, whose positions fill `survivors`. `parents` gets each new
    particle's place among the survivors. `survivors` needs one spare element.
    """
    count = np.uint64(len(parents))
    step, position = count / total, offset
    filled = kept = np.uint64(0)
    for j in range(len(parents)):
        parents[j] = 0
    # No branch depends on a weight: the processor could not predict it. Each survivor marks its first copy.
    for j in range(len(weights)):
        survivors[kept], parents[filled] = j, 1
        position += weights[j] * step
        reached = np.uint64(int(position))
        kept += np.uint64(reached > filled)
        if reached >= count:
            break
        filled = reached
    else:  # Rounding left the last point just beyond the weights.
        parents[filled] = 0
    latest = -1
    for j in range(len(parents)):
        latest += parents[j]
        parents[j] = latest
    return np.int64(kept)  # type: ignore[return-value]


def distinct_columns(states: Floats, particles: Integers) -> tuple[Floats, Integers]:
    """`Cloud.distinct`, for states with a column for each particle."""
    chosen, copies = np.unique(particles, return_counts=True)
    return states[:, chosen].T, copies
