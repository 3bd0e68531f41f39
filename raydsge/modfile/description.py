"""What a .mod file says, as plain records."""

import math
import warnings
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, Literal

import numpy as np

from raydsge.errors import RoutineNote
from raydsge.modfile.expressions import Expression
from raydsge.modfile.source import Source

PRIOR_TRUNC = 1e-10  # Dynare's default


class Routine(str):
    """A note on a part of the file that is read as Dynare reads it, or that no result depends on."""


@dataclass(frozen=True)
class Equation:
    """`residual = 0`, with model-local variables written out. `label` names it in messages."""

    residual: Expression
    label: str
    dynamic_only: bool = False


@dataclass
class Covariances:
    """Second moments of shocks and measurement errors, keyed by shock or observed variable."""

    variances: dict[str, float] = field(default_factory=dict)
    covariances: dict[frozenset[str], float] = field(default_factory=dict)
    # A pair is in one of these two, and keeps what it was given when a deviation changes.
    correlations: dict[frozenset[str], float] = field(default_factory=dict)
    # Each correlation's covariance at the end of its own block, which is where Dynare's stoch_simul leaves it.
    at_first: dict[frozenset[str], float] = field(default_factory=dict, compare=False)

    def covariance(self, pair: frozenset[str]) -> float:
        if pair in self.correlations:
            return self.correlations[pair] * math.sqrt(math.prod(self.variances.get(name, 0.0) for name in pair))
        return self.covariances.get(pair, 0.0)

    def set_covariance(self, pair: frozenset[str], value: float) -> None:
        self.covariances[pair] = value
        self.correlations.pop(pair, None)

    def set_correlation(self, pair: frozenset[str], value: float) -> None:
        self.correlations[pair] = value
        self.covariances.pop(pair, None)
        self.at_first.pop(pair, None)

    def matrix(self, names: list[str]) -> np.ndarray:
        result = np.diag([self.variances.get(name, 0.0) for name in names])
        for pair in (*self.covariances, *self.correlations):
            if pair <= set(names):
                i, j = map(names.index, pair)
                result[i, j] = result[j, i] = self.covariance(pair)
        return result

    def set_matrix(self, names: list[str], matrix: np.ndarray) -> None:
        """The upper triangle counts. A correlation stays if its entry is left alone, or is scaled to fit."""
        if matrix.shape != (len(names),) * 2 or not (matrix.diagonal() >= 0).all():
            raise ValueError("no covariance matrix")
        before = self.matrix(names)
        self.variances.update(zip(names, matrix.diagonal().tolist(), strict=True))
        for (i, a), (j, b) in combinations(enumerate(names), 2):
            pair, value = frozenset((a, b)), float(matrix[i, j])
            if pair in self.correlations and math.isclose(value, self.covariance(pair), rel_tol=1e-12):
                self.at_first[pair] = self.covariance(pair)
            elif value != before[i, j]:
                self.set_covariance(pair, value)


@dataclass(frozen=True)
class Estimated:
    """A line of `estimated_params`. An empty field is None."""

    kind: Literal["parameter", "stderr", "corr"]
    names: tuple[str, ...]
    offset: int
    start: float | None = None
    lower: float | None = None
    upper: float | None = None
    shape: str | None = None
    mean: float | None = None
    sd: float | None = None
    third: float | None = None
    fourth: float | None = None

    @property
    def name(self) -> str:
        """The name that `params` and the results use: `tau`, `stderr_e` or `corr_e_u`."""
        return self.names[0] if self.kind == "parameter" else "_".join((self.kind, *self.names))


@dataclass
class EstimationCommand:
    """The first `estimation` command. What is wrong with it stops an estimation, and nothing else."""

    place: str = ""
    options: dict[str, Any] = field(default_factory=dict)  # those that are followed
    unusable: dict[str, str] = field(default_factory=dict)  # those of them whose values are not, and need a setting
    prior_trunc: float = PRIOR_TRUNC  # the probability that is cut from each tail of a prior
    mode_file: str = ""  # where Dynare would start
    refusals: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # why a block such as estimated_params is incomplete


@dataclass
class Description:
    """A file's state at its first `stoch_simul`, or at its first `estimation`. Lists are in order of declaration."""

    source: Source
    variables: list[str] = field(default_factory=list)
    shocks: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    declared: dict[str, list[str]] = field(default_factory=dict)  # which of those three lists holds each name
    observables: list[str] = field(default_factory=list)
    predetermined: list[str] = field(default_factory=list)
    calibration: dict[str, float] = field(default_factory=dict)
    # Values that skipped code could change, and those whose own formulas fail, each with a message.
    unknown: dict[str, str] = field(default_factory=dict)
    mistakes: dict[str, str] = field(default_factory=dict)
    feeds: dict[str, list[str]] = field(default_factory=dict)  # what each parameter is used for, once, on reading
    constants: set[str] = field(default_factory=set)  # the parameters that are declared by varexo_det
    labels: dict[str, tuple[str, str]] = field(default_factory=dict)  # TeX name and long name; either may be empty
    equations: list[Equation] = field(default_factory=list)
    declared_linear: bool = False
    is_linear: bool = False
    static_equations: list[Equation] = field(default_factory=list)  # in the steady state, for the dynamic-only ones
    steady_state_model: list[tuple[str, Expression]] | None = None
    check_steady_state: bool = True
    initval: dict[str, float] = field(default_factory=dict)
    moments: Covariances = field(default_factory=Covariances)
    estimated: list[Estimated] = field(default_factory=list)
    start_at_calibration: bool = False
    estimation: EstimationCommand = field(default_factory=EstimationCommand)
    trends: dict[str, Expression] = field(default_factory=dict)  # each observable's slope
    simulation: dict[str, str] = field(default_factory=dict)  # the options of the first stoch_simul, as written
    notes: list[str] = field(default_factory=list)  # Each may bear on the results, unless it is `Routine`.

    def announce(self, stacklevel: int) -> None:
        for note in self.notes:
            warnings.warn(note, RoutineNote if isinstance(note, Routine) else UserWarning, stacklevel + 1)

    changes_later: bool = False  # whether the state at `estimation` is another one
