"""The studies, by the name that an experiment's file gives in `study`."""

from collections.abc import Callable

from raydsge.model.bounds import has_priors
from raydsge.studies.arma_monte_carlo import ArmaMonteCarlo
from raydsge.studies.arma_orders import ArmaOrders
from raydsge.studies.arma_shocks import ArmaShocks
from raydsge.studies.contest import Contest
from raydsge.studies.episodes import Episodes
from raydsge.studies.estimate import Estimate
from raydsge.studies.file_defaults import with_file_defaults
from raydsge.studies.forecast import Forecasting
from raydsge.studies.inputs import read_model
from raydsge.studies.maximise import Maximise
from raydsge.studies.predictive import Predictive
from raydsge.studies.projection import Projecting
from raydsge.studies.qar import Qar
from raydsge.studies.settings import Settings
from raydsge.studies.solve import Solve
from raydsge.studies.stages import Study


def _estimate(settings: Settings) -> Study:
    model = read_model(settings.model)
    is_point = settings.sampler.name in ("ml", "mode") or (model.description.estimated and not has_priors(model))
    return Maximise(settings) if is_point else Estimate(settings)


_STUDIES: dict[str, Callable[[Settings], Study]] = {
    "estimate": _estimate,
    "solve": Solve,
    "qar": Qar,
    "predictive": Predictive,
    "arma_orders": ArmaOrders,
    "arma_monte_carlo": ArmaMonteCarlo,
    "arma_shocks": ArmaShocks,
    "maximise": Maximise,
    "forecast": Forecasting,
    "projection": Projecting,
    "contest": Contest,
    "episodes": Episodes,
}


def open_study(settings: Settings) -> Study:
    return _STUDIES[settings.study](with_file_defaults(settings))
