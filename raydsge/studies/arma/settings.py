"""The settings of the three ARMA studies."""

from typing import Annotated, Literal

from pydantic import Field, PositiveInt

from raydsge.settings.scale import ChainLength, Scale, by_scale, chains_by_scale
from raydsge.settings.sections import Names, Positive, Section
from raydsge.settings.shared import WithPaper, WithSeries

Lags = Annotated[int, Field(ge=0, le=20)]


class ArmaSettings(Section):
    max_p: Lags = 10
    max_q: Lags = 10
    p: Lags | None = None
    q: Lags | None = None
    proposal: Literal["mixed", "paper"] = "mixed"
    scale: Positive | None = None
    prior_only: bool = False

    @property
    def limits(self) -> list[tuple[int | None, int]]:
        return [(self.p, self.max_p), (self.q, self.max_q)]


class SeriesScale(Scale):
    arma_series: ChainLength = chains_by_scale(
        smoke=(30_000, 10_000), standard=(2_000_000, 100_000), paper=(7_000_000, 1_000_000)
    )


class OrdersSettings(WithSeries, WithPaper):
    arma: ArmaSettings = ArmaSettings()
    scale: SeriesScale = SeriesScale()


class MonteCarloScale(SeriesScale):
    arma_replication: ChainLength = chains_by_scale(
        smoke=(10_000, 4000), standard=(150_000, 30_000), paper=(500_000, 1_000_000)
    )
    arma_replications: PositiveInt = by_scale(smoke=4, standard=100, paper=100)


class MonteCarloSettings(OrdersSettings):
    scale: MonteCarloScale = MonteCarloScale()


class ProcessSettings(ArmaSettings):
    shocks: Names | None = None
    hp: Positive | None = None
    joint: bool = False


class ModelScale(Scale):
    arma_model: ChainLength = chains_by_scale(smoke=(4000, 2000), standard=(200_000, 30_000), paper=(750_000, 250_000))


class ShocksSettings(WithPaper):
    arma: ProcessSettings = ProcessSettings()
    scale: ModelScale = ModelScale()
