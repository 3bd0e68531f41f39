"""The settings that several studies take, though not all. A study's own class inherits those that it reads."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, model_validator

from raydsge.settings.cell import Settings
from raydsge.settings.scale import ChainLength, Scale, by_scale, chains_by_scale
from raydsge.settings.sections import Positive, Section


class WithPaper(Settings):
    published: str | None = None  # the paper whose values stand beside ours


class WithSeries(Settings):
    series: str | None = None


class SearchSettings(Section):
    using: Literal["laplace", "particles"] | None = None
    error_floor: Annotated[float, Field(gt=0, lt=1)] = 0.02


class SearchSize(Section):
    starts: PositiveInt
    annealing: PositiveInt  # evaluations for each parameter
    polishing: PositiveInt  # the same, in each round


class SearchScale(Scale):
    search: SearchSize = by_scale(
        smoke={"starts": 1, "annealing": 20, "polishing": 15},
        standard={"starts": 2, "annealing": 300, "polishing": 200},
        paper={"starts": 4, "annealing": 1000, "polishing": 300},
    )


class WithSearch(Settings):
    """For a point estimate."""

    search: SearchSettings = SearchSettings()
    scale: SearchScale = SearchScale()


class DrawsScale(SearchScale):
    posterior_draws: PositiveInt = by_scale(smoke=50, standard=1000, paper=1000)


class WithAt(WithSearch):
    """For a study that works at the calibration, at a point estimate or over the posterior."""

    at: Literal["calibration", "mode", "posterior"] | None = None
    scale: DrawsScale = DrawsScale()


class ForecastSettings(Section):
    horizon: Annotated[int, Field(ge=1, le=1000)] = 16
    particles: PositiveInt | None = None


class ForecastScale(Scale):
    forecast_particles: PositiveInt = by_scale(smoke=1000, standard=40_000, paper=400_000)


class WithForecast(Settings):
    forecast: ForecastSettings = ForecastSettings()
    scale: ForecastScale = ForecastScale()


class ProjectionSettings(Section):
    degree: Annotated[int, Field(ge=1, le=30)] = 3
    width: Annotated[float, Field(gt=0, le=20)] = 3.0
    expectation: Literal["monomial", "monte_carlo"] = "monomial"
    draws: Annotated[int, Field(ge=2, le=10_000)] = 200


class WithProjection(Settings):
    projection: ProjectionSettings = ProjectionSettings()


class QarSettings(Section):
    form: Literal["standardised", "raw"] = "standardised"
    p: Annotated[int, Field(ge=1, le=6)] = 1
    q: Annotated[int, Field(ge=0, le=6)] = 1
    sampler: Literal["walk", "gibbs"] | None = None
    prior_from: str | None = None
    unit: Positive | None = None

    @model_validator(mode="after")
    def _gibbs_needs_raw(self) -> Self:
        if self.sampler == "gibbs" and self.form != "raw":
            raise ValueError("qar.sampler=gibbs needs qar.form=raw")
        return self

    @property
    def gibbs(self) -> bool:
        return self.form == "raw" and self.sampler != "walk"


class QarScale(Scale):
    qar: ChainLength = chains_by_scale(smoke=(2000, 1000), standard=(40_000, 10_000), paper=(50_000, 110_000))


class WithQar(Settings):
    qar: QarSettings = QarSettings()
    scale: QarScale = QarScale()
