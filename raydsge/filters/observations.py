"""The data that a likelihood is bound to, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raydsge.errors import UserError, require_count
from raydsge.numerics.jit import Floats, Integers


@dataclass(frozen=True, eq=False)
class Observations:
    values: Floats  # (periods, observables), with NaN for a missing value
    periods: tuple[str, ...]  # labels, for messages
    presample: int = 0  # leading periods that are filtered but not scored
    lik_init: int = 1  # how the Kalman filter starts, as in Dynare
    times: Floats | None = None  # what the slopes of observation_trends multiply, if they apply

    def __post_init__(self) -> None:
        require_count("presample", self.presample, least=0)
        if self.lik_init not in (1, 2, 3):
            raise UserError(f"lik_init is 1 (stationary), 2 (wide) or 3 (exact diffuse), not {self.lik_init!r}.")
        if self.presample >= len(self.values):
            raise UserError(
                f"A presample of {self.presample} leaves none of the {len(self.values)} periods to score. "
                "Shorten it, or widen the window."
            )

    @cached_property
    def patterns(self) -> tuple[np.ndarray, Integers]:
        """The distinct rows of which observables are present, and each period's row."""
        present, of_period = np.unique(~np.isnan(self.values), axis=0, return_inverse=True)
        return present, of_period.ravel().astype(np.int64)
