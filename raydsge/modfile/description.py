"""What a .mod file says, as plain records."""

from dataclasses import dataclass, field
from typing import Literal

from raydsge.modfile.expressions import Expression
from raydsge.modfile.source import Source


@dataclass(frozen=True)
class Equation:
    """`residual = 0`, with model-local variables written out. `label` names it in messages."""

    residual: Expression
    label: str


@dataclass
class Covariances:
    """Second moments of shocks and measurement errors, keyed by shock or observed variable."""

    variances: dict[str, float] = field(default_factory=dict)
    covariances: dict[frozenset[str], float] = field(default_factory=dict)
    # A pair given by `corr` keeps its correlation when a deviation changes; others keep their covariance.
    correlated: set[frozenset[str]] = field(default_factory=set)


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
class Description:
    """A file's state at its first `stoch_simul` or `estimation`. Lists are in order of declaration."""

    source: Source
    variables: list[str] = field(default_factory=list)
    shocks: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)
    observables: list[str] = field(default_factory=list)
    predetermined: list[str] = field(default_factory=list)
    calibration: dict[str, float] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)
    steady_state_model: list[tuple[str, Expression]] | None = None
    check_steady_state: bool = True
    initval: dict[str, float] = field(default_factory=dict)
    moments: Covariances = field(default_factory=Covariances)
    estimated: list[Estimated] = field(default_factory=list)
    start_at_calibration: bool = False
    notes: list[str] = field(default_factory=list)
