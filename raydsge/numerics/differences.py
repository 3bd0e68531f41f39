"""A gradient by central differences, whose steps follow the function's curvature, and so no units."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from raydsge.numerics.jit import Floats

# A log density should bend by about this much over a step, which is then 0.003 standard deviations long.
_BEND = 1e-5
_TRIES = 12


def differences(log_density: Callable[[Floats], float], x: Floats) -> Floats:
    """It is one-sided beside a point of no density, and NaN between two such."""
    centre = log_density(x)

    def rise(i: int, step: float) -> float:
        moved = x.copy()
        moved[i] += step
        return log_density(moved) - centre

    return np.array([_slope(partial(rise, i), abs(x[i])) for i in range(len(x))])


def _slope(rise: Callable[[float], float], size: float) -> float:
    """The first step follows the value's size. It shrinks if the function bends much, and grows if it hardly moves."""
    step, found = 1e-4 * max(size or 1.0, 1e-12), math.nan
    for _ in range(_TRIES):
        up, down = rise(step), rise(-step)
        if math.isfinite(up + down):
            found, bend = (up - down) / (2 * step), abs(up + down)
        elif math.isfinite(near := max(up, down)) and math.isfinite(far := rise(2 * step if up > down else -2 * step)):
            found, bend = (4 * near - far) / (2 * step if up > down else -2 * step), abs(far - 2 * near)
        else:
            step /= 30
            continue
        change = max(abs(value) for value in (up, down) if math.isfinite(value))
        if bend > 10 * _BEND:
            step *= max(math.sqrt(_BEND / bend), 1e-3)
        elif change < _BEND / 10:
            step *= min(_BEND / (change + 1e-300), 100.0)
        elif math.isfinite(up + down) and math.isfinite(half := rise(step / 2) - rise(-step / 2)):
            return (4 * half / step - found) / 3  # That cancels the third derivative.
        else:
            break
    return found
