"""One vector for everything that `params` can set, and the covariances that it implies.

The vector holds the declared parameters, then a block for the shocks and one for the measurement errors.
A block has the standard deviations, then the correlation of each pair in the order of `combinations`.
A correlation of NaN means that the file fixes the pair's covariance instead.
"""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from raydsge.errors import UserError, suggest
from raydsge.modfile.description import Covariances, Description
from raydsge.numerics.jit import Floats, leaf
from raydsge.numerics.linalg import semidefinite_root


class Parameters:
    """The names of the vector's elements, and their calibration."""

    def __init__(self, model: Description) -> None:
        self._observables = len(model.observables)
        self.file = model.source.name
        self.names = list(model.parameters)
        self.positions: dict[str, int] = {}
        self._values = [model.calibration.get(name, math.nan) for name in model.parameters]
        self.shock_block = len(self.names)
        self.shock_covariances = self._add_block(model.shocks, model.moments)
        self.error_block = len(self.names)
        self.error_covariances = self._add_block(model.observables, model.moments)
        # A declared parameter keeps its name, even one that looks like stderr_e.
        self.positions.update({name: i for i, name in enumerate(model.parameters)})
        self.calibration = np.array(self._values)

    def _add_block(self, names: list[str], moments: Covariances) -> Floats:
        """Append a block, and return the covariances that the file fixes, pair by pair."""
        sd = {name: math.sqrt(moments.variances.get(name, 0.0)) for name in names}
        for name in names:
            self._add(sd[name], f"stderr_{name}")
        fixed = []
        for a, b in combinations(names, 2):
            pair = frozenset((a, b))
            covariance = moments.covariance(pair)
            correlation = moments.correlations.get(pair, math.nan if covariance else 0.0)
            if pair in moments.correlations and sd[a] * sd[b] > 0:
                correlation = covariance / (sd[a] * sd[b])  # The same but for rounding, which stored stage keys hold.
            self._add(correlation, f"corr_{a}_{b}", f"corr_{b}_{a}")
            fixed.append(covariance)
        return np.array(fixed, dtype=float)

    def _add(self, value: float, *spellings: str) -> None:
        self.positions.update(dict.fromkeys(spellings, len(self.names)))
        self.names.append(spellings[0])
        self._values.append(value)

    def position(self, name: str) -> int:
        try:
            return self.positions[name]
        except KeyError:
            hint = suggest(str(name), self.positions)
            raise UserError(f"{self.file} has no parameter '{name}'. {hint}") from None

    def error_covariance(self, values: Floats) -> Floats | None:
        """That of the measurement errors, or None if it is invalid."""
        covariance, root = np.zeros((2, self._observables, self._observables))
        return (
            covariance if block_covariance(values, self.error_block, self.error_covariances, covariance, root) else None
        )

    def changed(self, values: Floats, params: Mapping[str, float] | None) -> Floats:
        """A copy of `values` with the named elements replaced."""
        values = values.copy()
        for name, value in () if params is None else params.items():
            try:
                number = float(value)
            except (TypeError, ValueError):
                raise UserError(f"The parameter {name} must be a number, not {value!r}.") from None
            # NaN is reserved, in a correlation. An infinite value is rejected like any impossible draw.
            values[self.position(name)] = number if number == number else math.inf
        return values


@leaf
def block_covariance(values: Floats, block: int, fixed: Floats, covariance: Floats, root: Floats) -> bool:
    """Fill a block's covariance matrix and its lower root. Returns whether the block is valid."""
    n = len(covariance)
    pair = 0
    for i in range(n):
        if not values[block + i] >= 0.0:
            return False
        covariance[i, i] = values[block + i] ** 2
        for j in range(i + 1, n):
            correlation = values[block + n + pair]
            scaled = correlation * values[block + i] * values[block + j]
            covariance[i, j] = covariance[j, i] = scaled if correlation == correlation else fixed[pair]
            pair += 1
    return semidefinite_root(covariance, root)


@leaf
def block_gradient(values: Floats, block: int, adjoint: Floats, gradient: Floats) -> None:
    """Fill a block of `gradient`, given the symmetric matrix of derivatives in that block's covariances."""
    n, pair = len(adjoint), 0
    for i in range(n):
        gradient[block + i] = 2 * adjoint[i, i] * values[block + i]
    for i in range(n):
        for j in range(i + 1, n):
            correlation, both = values[block + n + pair], 2 * adjoint[i, j]
            gradient[block + n + pair] = both * values[block + i] * values[block + j]
            if correlation == correlation:
                gradient[block + i] += both * correlation * values[block + j]
                gradient[block + j] += both * correlation * values[block + i]
            pair += 1
