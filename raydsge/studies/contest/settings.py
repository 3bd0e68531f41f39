"""The contest's own settings."""

from typing import Literal

from pydantic import FiniteFloat, PositiveInt

from raydsge.settings.scale import by_scale
from raydsge.settings.sections import Positive, Section
from raydsge.settings.shared import ForecastScale, SearchScale, WithForecast, WithPaper, WithProjection, WithSearch


class ContestSettings(Section):
    dgp: Literal["model", "var", "data"] | None = None
    periods: PositiveInt = 80
    samples: PositiveInt | None = None
    continuations: PositiveInt = 20
    var_lags: list[list[list[FiniteFloat]]] | None = None
    var_sd: list[Positive] | None = None
    windows: Literal["rolling", "expanding"] = "rolling"
    refit: PositiveInt | None = None


class ContestScale(SearchScale, ForecastScale):
    contest_samples: PositiveInt = by_scale(smoke=2, standard=5, paper=5)
    contest_refit: PositiveInt = by_scale(smoke=40, standard=4, paper=1)


class WithContest(WithSearch, WithForecast, WithProjection, WithPaper):
    contest: ContestSettings = ContestSettings()
    scale: ContestScale = ContestScale()
