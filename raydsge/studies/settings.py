"""One cell's configuration, as typed records. `conf/` holds the defaults, and None means "choose for me"."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat, NonNegativeInt, PositiveInt


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class ModelSettings(Section):
    name: str
    file: str | None
    order: Literal[1, 2] | None
    params: dict[str, FiniteFloat]


class DataSettings(Section):
    name: Literal["file", "us_macro"]
    file: str | None
    window: str | None
    presample: NonNegativeInt
    measurement_error_share: Annotated[FiniteFloat, Field(ge=0)] | None


class FilterSettings(Section):
    name: str
    particles: PositiveInt | Literal["auto"] | None
    shards: PositiveInt
    resample_below: Annotated[float, Field(ge=0, le=1)] | None


class SamplerSettings(Section):
    name: Literal["metropolis", "smc"]
    chains: PositiveInt
    draws: Annotated[int, Field(ge=4)] | None
    burn_in: NonNegativeInt | None
    accelerate: bool


class ChainLength(Section):
    draws: Annotated[int, Field(ge=4)]
    burn_in: NonNegativeInt


class ScaleSettings(Section):
    name: str
    chains: PositiveInt
    linear: ChainLength
    approximate: ChainLength
    particle: ChainLength
    smc_draws: PositiveInt
    starts: PositiveInt
    bootstrap_particles: PositiveInt


class ReportSettings(Section):
    periods: PositiveInt
    variables: list[str] | None


class ClusterSettings(Section):
    address: str | None
    cpus: PositiveInt | None
    max_actors: PositiveInt
    wait: Annotated[float, Field(ge=0)]


class TrackingSettings(Section):
    uri: str | None
    experiment: str | None


class Settings(Section):
    study: Literal["solve", "estimate"]
    seed: NonNegativeInt
    output: str | None
    model: ModelSettings
    data: DataSettings
    filter: FilterSettings
    sampler: SamplerSettings
    scale: ScaleSettings
    report: ReportSettings
    cluster: ClusterSettings
    tracking: TrackingSettings

    def changed(self, **sections: dict[str, object]) -> "Settings":
        """A copy with some of the named sections' settings replaced."""
        updates = {name: getattr(self, name).model_copy(update=values) for name, values in sections.items()}
        return self.model_copy(update=updates)
