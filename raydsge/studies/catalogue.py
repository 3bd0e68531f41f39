"""The studies, by the name that an experiment's file gives in `study`."""

from collections.abc import Callable

from raydsge.studies.arma_monte_carlo import ArmaMonteCarlo
from raydsge.studies.arma_orders import ArmaOrders
from raydsge.studies.arma_shocks import ArmaShocks
from raydsge.studies.estimate import Estimate
from raydsge.studies.predictive import Predictive
from raydsge.studies.qar import Qar
from raydsge.studies.settings import Settings
from raydsge.studies.solve import Solve
from raydsge.studies.stages import Study

STUDIES: dict[str, Callable[[Settings], Study]] = {
    "estimate": Estimate,
    "solve": Solve,
    "qar": Qar,
    "predictive": Predictive,
    "arma_orders": ArmaOrders,
    "arma_monte_carlo": ArmaMonteCarlo,
    "arma_shocks": ArmaShocks,
}
