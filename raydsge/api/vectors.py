"""`params` as a plain vector: the estimated parameters, in the order of `estimated_params`."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from raydsge.errors import UserError, listing
from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats, Integers

Params: TypeAlias = Mapping[str, float] | Sequence[float] | NDArray[Any] | pd.Series


def is_by_name(params: object) -> TypeGuard[Mapping[str, float] | None]:
    """A Series goes by its labels, unless those are mere numbers."""
    if isinstance(params, pd.Series):
        return params.empty or params.index.inferred_type != "integer"
    return params is None or hasattr(params, "items")


def by_name(model: Dsge, params: Params | None) -> Mapping[str, float] | None:
    if is_by_name(params):
        return params
    layout = layout_of(model)
    return dict(zip(layout.names, layout.read(params).tolist(), strict=True))


class Layout:
    """Where a vector's elements go among all the model's parameters. It needs no priors."""

    def __init__(self, model: Dsge) -> None:
        lines = model.description.estimated
        for refusal in model.description.estimation.unread[:1]:
            raise UserError(refusal)
        self._file = model.name
        self.names = [line.name for line in lines]
        self.index = pd.Index(self.names, name="parameter")
        self.positions: Integers = np.array([model.position(line) for line in lines], dtype=np.int64)
        self.start: Floats = np.array([model.starting_value(line) for line in lines])

    def read(self, params: object) -> Floats:
        """A new array of the right length."""
        if (x := _numbers(params)) is None:
            given = " ".join(repr(params)[:80].split())
            raise UserError(f"params is a mapping from names to numbers, or a vector of numbers, not {given}.")
        if not self.names:
            raise UserError(
                f"A vector holds the estimated parameters, and {self._file} has none. List them in an "
                "'estimated_params' block, or pass a mapping from names to values."
            )
        if x.shape != (len(self.names),):
            raise UserError(
                f"A vector holds the {len(self.names)} estimated parameter(s) of {self._file}, in this order: "
                f"{listing(self.names, 100)}. "
                + (f"This has {len(x)}. " if x.ndim == 1 else f"This has the shape {x.shape}. ")
                + ("To set only some, pass a mapping from names to values." if x.ndim == 1 else "Pass one at a time.")
            )
        return x


layout_of = lru_cache(maxsize=16)(Layout)


def _numbers(params: object) -> Floats | None:
    try:
        given = np.array(params, ndmin=1)
        if given.dtype.kind == "O":  # NumPy would take None for NaN.
            return np.array([float(value) for value in given.flat]).reshape(given.shape)
    except (TypeError, ValueError, OverflowError):
        return None
    return given.astype(float, copy=False) if given.dtype.kind in "fiu" else None
