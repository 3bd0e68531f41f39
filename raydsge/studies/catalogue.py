"""The studies, by the name that an experiment's file gives in `study`."""

from collections.abc import Callable, Iterable, Sequence

from raydsge.model.bounds import has_priors
from raydsge.outcomes.point_estimate import Maximise
from raydsge.problems.file_defaults import with_file_defaults
from raydsge.problems.model import estimated_model
from raydsge.problems.simulated import order_of
from raydsge.settings.sections import Settings
from raydsge.stages.contract import Study
from raydsge.studies.arma.monte_carlo import ArmaMonteCarlo
from raydsge.studies.arma.orders import ArmaOrders
from raydsge.studies.arma.shocks import ArmaShocks
from raydsge.studies.contest.study import Contest
from raydsge.studies.episodes.study import Episodes
from raydsge.studies.estimate import Estimate
from raydsge.studies.forecast import Forecasting
from raydsge.studies.predictive.study import Predictive
from raydsge.studies.projection import Projecting
from raydsge.studies.qar import Qar
from raydsge.studies.solve import Solve


def _estimate(settings: Settings) -> Study:
    model = estimated_model(settings.model)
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
    return open_studies([settings])[0]


def open_studies(cells: Sequence[Settings], each: Callable[[list[Settings]], Iterable[Settings]] = iter) -> list[Study]:
    """The cells of one grid. To be compared, they share their simulated data, which take the highest order.

    `each` goes through the cells, and may report its progress.
    """
    cells = [with_file_defaults(settings) for settings in each(list(cells))]
    highest = max(map(order_of, cells))
    for i, settings in enumerate(cells):
        data = settings.data
        if data.name == "simulated" and data.file is None and data.order is None and order_of(settings) < highest:
            cells[i] = settings.changed(data={"order": highest})
    return [_STUDIES[settings.study](settings) for settings in each(cells)]
