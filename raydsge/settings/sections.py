"""One cell's configuration, as typed records. `conf/` holds the defaults, and None means "choose for me"."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    FiniteFloat,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

Positive = Annotated[FiniteFloat, Field(gt=0)]
Order = Annotated[int, Field(ge=0, le=20)]
#: One name may stand without its brackets.
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]

_ARMA = ("arma_orders", "arma_monte_carlo", "arma_shocks")
#: The studies that read each of these settings. Other studies refuse it, and leave it out of a cell's identity.
OWNERS = {
    "series": ("qar", *_ARMA[:2]),
    "published": ("qar", "predictive", "contest", "episodes", *_ARMA),
    "override": ("predictive",),
    "qar": ("qar", "predictive"),
    "predictive": ("predictive",),
    "scale.qar": ("qar", "predictive"),
    "scale.predictive_draws": ("predictive",),
    **dict.fromkeys(("arma.shocks", "arma.hp", "arma.joint", "scale.arma_model"), ("arma_shocks",)),
    "arma": _ARMA,
    "scale.arma_series": _ARMA[:2],
    **dict.fromkeys(("scale.arma_replication", "scale.arma_replications"), ("arma_monte_carlo",)),
    **dict.fromkeys(("search", "scale.search"), ("maximise", "forecast", "contest", "episodes")),
    **dict.fromkeys(("at", "scale.posterior_draws"), ("forecast", "episodes")),
    **dict.fromkeys(("episodes", "scale.large"), ("episodes",)),
    **dict.fromkeys(("forecast", "scale.forecast_particles"), ("forecast", "contest")),
    "projection": ("projection", "contest"),
    **dict.fromkeys(("contest", "scale.contest_samples", "scale.contest_refit"), ("contest",)),
}


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class ModelSettings(Section):
    name: str
    file: str | None
    order: Literal[1, 2] | None
    params: dict[str, FiniteFloat]
    defines: dict[str, Any]
    loglinear: bool | None


class DataSettings(Section):
    name: Literal["file", "us_macro", "fred", "simulated"]
    file: str | None
    window: str | None
    first_obs: PositiveInt | None
    nobs: PositiveInt | None
    presample: NonNegativeInt | None
    prefilter: bool | None
    logdata: bool | None
    trends: bool | None
    sheet: str | None
    cells: str | None
    measurement_error_share: Annotated[FiniteFloat, Field(ge=0)] | None
    periods: Annotated[int, Field(ge=2, le=1_000_000)] | None
    order: Literal[1, 2] | None
    extra: str | None
    mnemonics: dict[str, str]
    observables: dict[str, str]
    recipes: dict[str, str]
    frequency: Literal["native", "monthly", "quarterly", "annual"] | None


class FredSettings(Section):
    url: str
    cache: str
    timeout: Positive
    refresh: bool


class FilterSettings(Section):
    name: str
    particles: PositiveInt | Literal["auto"] | None
    shards: PositiveInt
    resample_below: Annotated[float, Field(ge=0, le=1)] | None
    lik_init: Literal[1, 2, 3] | None


class SamplerSettings(Section):
    name: Literal["metropolis", "smc", "ml", "mode"]
    chains: PositiveInt
    draws: Annotated[int, Field(ge=4)] | None
    burn_in: NonNegativeInt | None
    accelerate: bool
    most_climbs: PositiveInt | None


class ChainLength(Section):
    draws: Annotated[int, Field(ge=4)]
    burn_in: NonNegativeInt


class SearchSize(Section):
    starts: PositiveInt
    annealing: PositiveInt  # evaluations for each parameter
    polishing: PositiveInt  # the same, in each round


class ScaleSettings(Section):
    name: str
    chains: PositiveInt
    linear: ChainLength
    approximate: ChainLength
    particle: ChainLength
    smc_draws: PositiveInt
    starts: PositiveInt
    bootstrap_particles: PositiveInt
    qar: ChainLength
    predictive_draws: PositiveInt
    arma_series: ChainLength
    arma_model: ChainLength
    arma_replication: ChainLength
    arma_replications: PositiveInt
    search: SearchSize
    posterior_draws: PositiveInt
    forecast_particles: PositiveInt
    contest_samples: PositiveInt
    contest_refit: PositiveInt
    large: ChainLength  # for a model of fifty parameters


class QarSettings(Section):
    form: Literal["standardised", "raw"]
    p: Annotated[int, Field(ge=1, le=6)]
    q: Annotated[int, Field(ge=0, le=6)]
    sampler: Literal["walk", "gibbs"] | None
    prior_from: str | None
    unit: Positive | None

    @model_validator(mode="after")
    def _gibbs_needs_raw(self) -> "QarSettings":
        if self.sampler == "gibbs" and self.form != "raw":
            raise ValueError("qar.sampler=gibbs needs qar.form=raw")
        return self

    @property
    def gibbs(self) -> bool:
        return self.form == "raw" and self.sampler != "walk"


class PredictiveSettings(Section):
    draws: PositiveInt | None
    series: Names | None
    estimate: Literal["median", "mean"]


class ArmaSettings(Section):
    max_p: Order
    max_q: Order
    p: Order | None
    q: Order | None
    proposal: Literal["mixed", "paper"]
    scale: Positive | None
    prior_only: bool
    shocks: Names | None
    hp: Positive | None
    joint: bool

    @property
    def limits(self) -> list[tuple[int | None, int]]:
        return [(self.p, self.max_p), (self.q, self.max_q)]


class SearchSettings(Section):
    using: Literal["laplace", "particles"] | None
    error_floor: Annotated[float, Field(gt=0, lt=1)]


class ForecastSettings(Section):
    horizon: Annotated[int, Field(ge=1, le=1000)]
    particles: PositiveInt | None


class ProjectionSettings(Section):
    degree: Annotated[int, Field(ge=1, le=30)]
    width: Annotated[float, Field(gt=0, le=20)]
    expectation: Literal["monomial", "monte_carlo"]
    draws: Annotated[int, Field(ge=2, le=10_000)]


class ContestSettings(Section):
    dgp: Literal["model", "var", "data"] | None
    periods: PositiveInt
    samples: PositiveInt | None
    continuations: PositiveInt
    var_lags: list[list[list[FiniteFloat]]] | None
    var_sd: list[Positive] | None
    windows: Literal["rolling", "expanding"]
    refit: PositiveInt | None


class EpisodeSettings(Section):
    periods: dict[str, str] | Names | None
    groups: dict[str, Names] | None
    horizons: list[Annotated[int, Field(ge=1, le=1000)]]


class ReportSettings(Section):
    periods: PositiveInt
    variables: Names | None


class ClusterSettings(Section):
    address: str | None
    cpus: PositiveInt | None
    max_actors: PositiveInt
    wait: Annotated[float, Field(ge=0)]


class TrackingSettings(Section):
    uri: str | None
    experiment: str | None


class Settings(Section):
    study: Literal[
        "solve",
        "estimate",
        "qar",
        "predictive",
        "arma_orders",
        "arma_monte_carlo",
        "arma_shocks",
        "maximise",
        "forecast",
        "projection",
        "contest",
        "episodes",
    ]
    seed: NonNegativeInt
    output: str | None
    series: str | None
    override: str | dict[str, FiniteFloat]
    published: str | None
    at: Literal["calibration", "mode", "posterior"] | None
    model: ModelSettings
    data: DataSettings
    filter: FilterSettings
    sampler: SamplerSettings
    scale: ScaleSettings
    qar: QarSettings
    predictive: PredictiveSettings
    arma: ArmaSettings
    search: SearchSettings
    forecast: ForecastSettings
    projection: ProjectionSettings
    contest: ContestSettings
    episodes: EpisodeSettings
    report: ReportSettings
    fred: FredSettings
    cluster: ClusterSettings
    tracking: TrackingSettings

    def changed(self, **sections: Mapping[str, object]) -> "Settings":
        """A copy with some of the named sections' settings replaced."""
        updates = {name: getattr(self, name).model_copy(update=values) for name, values in sections.items()}
        return self.model_copy(update=updates)

    def chain_length(self, by_scale: ChainLength) -> ChainLength:
        """The sampler's own sizes, where it has them."""
        draws, burn_in = self.sampler.draws, self.sampler.burn_in
        return ChainLength(draws=draws or by_scale.draws, burn_in=by_scale.burn_in if burn_in is None else burn_in)

    def relevant(self) -> dict[str, Any]:
        """The settings as a tree, without those that belong to other studies."""
        tree = self.model_dump()
        for name in (name for name, owners in OWNERS.items() if self.study not in owners):
            section, _, last = name.rpartition(".")
            del (tree[section] if section else tree)[last]
        return tree


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested mapping's values, by dotted name."""
    flat = {}
    for name, value in tree.items():
        flat.update(flatten(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value})
    return flat
