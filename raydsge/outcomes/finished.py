"""Whether a finished estimation's results still hold, judged by its own files."""

import numpy as np

from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.numerics.streams import stream
from raydsge.outcomes.stored import StoredCell
from raydsge.stages.estimation import Estimation, Maximisation, Sampling
from raydsge.stages.point_estimates import Criterion, criterion, recheck_optimum
from raydsge.stages.rechecks import MANY, against_noise, at_mode, at_points, telling


def recheck_estimation(estimation: Estimation, stored: StoredCell) -> str | None:
    if isinstance(estimation, Sampling):
        return _mode(estimation, stored) or _draws(estimation, stored) or stored.recheck_failures()
    return _searches(estimation, stored) if isinstance(estimation, Maximisation) else None


def _mode(estimation: Sampling, cell: StoredCell) -> str | None:
    if not cell.has("linear_mode"):
        return None
    x, stored = cell.table("linear_mode")["mode"].to_numpy(), cell.record.metrics["linear_mode_log_posterior"]
    if len(x) != len(estimation.problem.prior.names):
        return "it estimates other parameters"
    return at_mode(estimation.problem.target(Method()), x.copy(), stored, is_earlier=True)


def _draws(estimation: Sampling, cell: StoredCell) -> str | None:
    problem, method, (table, logs) = estimation.problem, estimation.method, cell.draws()
    names = [f"{name}_" if name in ("chain", "draw") else name for name in problem.prior.names]
    if set(names) != set(table):
        return "it estimates other parameters"
    x = np.ascontiguousarray(table[names])
    if not all(problem.prior.log_density(row) > -np.inf for row in x[[*x.argmin(axis=0), *x.argmax(axis=0)]]):
        return "some of its draws lie outside the prior, as that is now read"
    if not method.kind.is_noisy:
        likelihood, rows = Likelihood(problem.model, problem.data, method), telling(logs, MANY)
        return at_points(lambda row: likelihood(problem.complete(row), stream(0)).log_likelihood, x[rows], logs[rows])
    name, particles = cell.record.headline["likelihood"], int(cell.record.metrics["particles"])
    method = Method.of(name, method.order, particles, estimation.settings.filter.resample_below, method.shards)
    likelihood = Likelihood(problem.model, problem.data, method)
    return against_noise(lambda rng: likelihood(problem.complete(x[-1]), rng).log_likelihood, logs[-1])


def _searches(estimation: Maximisation, cell: StoredCell) -> str | None:
    table, heights = cell.table("searches"), [Criterion(estimation.problem, Method())]
    heights.append(criterion(estimation.problem, estimation.method, estimation.settings))
    if list(table.columns[4:]) != estimation.problem.prior.names:
        return "it estimates other parameters"
    # The linear searches come first, whatever the order of a particle filter's.
    linear = estimation.settings.scale.search.starts
    for i, (_, stored, converged, _, *x) in enumerate(table.itertuples(index=False)):
        if found := recheck_optimum(heights[i >= linear], np.array(x, dtype=float), stored, converged):
            return found
    return None
