"""What a contest's samples and forecast errors ask of the memory."""

from raydsge.analysis.footprints import FLOAT
from raydsge.memory import Need, Size
from raydsge.model.dsge import Dsge
from raydsge.stages.sizes import JOB, ROW, Needs, size_of
from raydsge.studies.contest.report import MODELS
from raydsge.studies.contest.samples import PATHS, Round
from raydsge.studies.contest.settings import WithContest


def sample_needs(model: Dsge, rounds: list[Round], samples: Size, settings: WithContest) -> Needs:
    """`rounds` are those of real data. Without any, so many `samples` are simulated."""
    observed, horizon = len(model.observed), size_of(settings, 16, "forecast.horizon")
    if rounds:
        origins = sum(len(round_.origins) for round_ in rounds)
        each = origins * len(MODELS) * observed * (FLOAT * (2 * observed + 4) + 2 * ROW)
        yield Need("the forecast errors", lambda steps: steps * each, (horizon,))
    else:
        periods, later = size_of(settings, 80, "contest.periods"), size_of(settings, 20, "contest.continuations")
        path = FLOAT * (len(model.graph.variables) if settings.contest.dgp == "model" else observed)

        def simulated(count: int, length: int, continuations: int, steps: int) -> int:
            kept = JOB + length * (FLOAT * observed + 60) + continuations * steps * FLOAT * observed
            return count * kept + 2 * path * (length + continuations * steps)

        def errors(count: int, continuations: int, steps: int) -> int:
            each = continuations * FLOAT * (2 * observed + 4) + 2 * ROW
            return count * steps * len(MODELS) * observed * each

        sizes = samples, periods, later, horizon
        yield Need("the simulated samples", simulated, sizes, on_workers=False)
        yield Need("the forecast errors", errors, (samples, later, horizon))
    paths = 4 * FLOAT * PATHS * observed
    yield Need("the forecasts", lambda steps: steps * paths, (horizon,))
