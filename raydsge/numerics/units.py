"""Natural units for the unknowns of a linear system, so that no tolerance depends on the user's units.

Pair each equation with an unknown, so that the product of the paired coefficients is largest (Olschowka and Neumaier,
1996). Units are natural if, in them, no term of an equation is larger than its paired one, and as many terms as
possible are that large. Rescaling an unknown rescales its unit by the same factor, and rescaling an equation changes
nothing. Only the ratios of the units matter.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from raydsge.numerics.jit import Floats, Integers, kernel

#: Of an equation's largest coefficient. A smaller one is probably what is left of a zero.
ROUNDING = 2e-15
_ABSENT = -1e4  # below the log of any float


def natural_units(coefficients: Floats, forcing: Floats | None = None) -> Floats:
    """For a square matrix. `forcing` is the size of each equation's right-hand side, if that should set the units."""
    sizes = np.abs(coefficients)
    if not sizes.size:
        return np.ones(0)
    present = sizes > (0.0 if forcing is not None else ROUNDING * sizes.max(axis=1, keepdims=True))
    for _ in range(4):
        units = _fitted(sizes, present, forcing)
        # A coefficient that was taken for rounding counts after all if the others make its term a large one.
        terms = sizes if units is None else sizes * units
        wider = present | (terms > (0.0 if units is None else 1e-8 * terms.max(axis=1, keepdims=True)))
        if (wider == present).all():
            break
        present = wider
    return np.ones(len(sizes)) if units is None else units


def _fitted(sizes: Floats, present: np.ndarray, forcing: Floats | None) -> Floats | None:
    """None if the coefficients that are `present` are singular in any units."""
    logs = np.full(sizes.shape, _ABSENT)
    logs[present] = np.log(sizes[present])
    rows, paired = linear_sum_assignment(logs, maximize=True)
    if not present[rows, paired].all():
        return None
    equation, source = np.nonzero(present)
    links = (paired[equation], source.copy(), logs[present] - logs[rows, paired][equation])
    known = np.full(len(sizes), np.nan)
    if forcing is not None:
        known[paired[forcing > 0]] = np.log(forcing[forcing > 0]) - logs[rows, paired][forcing > 0]
    order = np.argsort(-present.sum(axis=0), kind="stable")
    # Either direction leaves a weak link weak on one side only, so the mean of the two halves its exponent.
    found = [_spread(*links, known.copy(), order, forward) for forward in (True, forcing is not None)]
    return np.exp(np.clip(np.mean(found, axis=0), -300, 300))


@kernel
def _spread(target: Integers, source: Integers, link: Floats, logs: Floats, order: Integers, forward: bool) -> Floats:
    """Fill the missing log units, so that  logs[target] >= link + logs[source],  with equality where possible.

    A forward pass gives an unknown the size of its largest cause, and a backward pass the size at which its largest
    effect is one unit. Unknowns that neither reaches begin anew from the first in `order`.
    """
    fixed, first_direction, idle = np.zeros(len(logs), dtype=np.bool_), forward, 0
    while not fixed.all():
        if idle == 2 or np.isnan(logs).all():
            logs[order[~fixed[order]][0]], forward = 0.0, first_direction
        for _ in range(len(logs)):
            moved = False
            for k in range(len(link)):
                i, j, sign = (target[k], source[k], 1.0) if forward else (source[k], target[k], -1.0)
                value = logs[j] + sign * link[k]
                if value == value and not fixed[i] and not sign * (value - logs[i]) < 1e-9:
                    logs[i], moved = value, True
            if not moved:
                break
        reached = ~np.isnan(logs)
        idle, fixed, forward = (idle + 1 if reached.sum() == fixed.sum() else 0), reached, not forward
    return logs
