"""From a point estimate to a cell's tables, figures and plain verdicts."""

import math
from itertools import compress

import numpy as np
import pandas as pd
from scipy import special

from raydsge.errors import listing
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.numerics.streams import stream
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.point_checks import add_checks
from raydsge.outcomes.posterior import add_responses
from raydsge.outcomes.rival_optima import add_rival_optima
from raydsge.outcomes.smoothed import add_smoothed
from raydsge.samplers.annealing import standard_errors
from raydsge.stages.optimum import PointEstimate
from raydsge.stages.point_estimates import Criterion

_FRESH_RUNS = 10
_DOUBT = 2.0  # log points of noise in the likelihood, or between it and its approximation
_REMEDY = "Leave out the filter and search.using, or set filter=robust: the search then goes on with the filter itself."


def describe(height: Criterion, method: Method, estimate: PointEstimate, shown: list[str], periods: int) -> Outcome:
    problem, best, box, climb = height.problem, estimate.best, height.box, estimate.climb
    names, x, linear, optima = problem.prior.names, best.x, estimate.linear, estimate.optima
    if best.converged and climb and climb.surface:
        errors, remarks = climb.surface.standard_errors(box)
    elif best.converged and height.is_smooth:
        errors, remarks = standard_errors(height, box, x)
    else:
        errors = np.full(len(x), np.nan)
        remarks = ["the likelihood is not smooth" if best.converged else "the search did not converge"] * len(x)
    low, high = (np.clip(x + sign * 1.645 * errors, box.lower, box.upper) for sign in (-1, 1))
    summary = {
        "parameter": names,
        "mean": x,
        "sd": errors,
        "q05": low,
        "q50": x,
        "q95": high,
        "ess": np.nan,
        "rhat": np.nan,
    }
    table = {"parameter": names, "estimate": x, "standard_error": errors, "lower": box.lower, "upper": box.upper}
    searches = [(1, found) for found in linear] + [
        (method.order, found) for found in optima if not method.kind.is_linear
    ]
    starts = [[order, o.height, o.converged, o.evaluations, *o.x] for order, o in searches]
    outcome = Outcome(
        tables={
            "summary": pd.DataFrame(summary),
            "estimates": pd.DataFrame({**table, "remark": remarks}),
            "searches": (
                pd.DataFrame(
                    starts, columns=["model.order", "search.height", "search.converged", "search.evaluations", *names]
                )
            ),
        },
        shown={"Maximum likelihood" if height.is_likelihood else "Posterior mode": "estimates"},
        headline={"likelihood": method.name, "log_likelihood": best.height - problem.prior.log_density(x)},
        metrics={f"estimate/{name}": float(value) for name, value in zip(names, x, strict=True)},
    )
    if method.kind.is_noisy:
        _add_fresh_likelihood(outcome, height, method, x)
    outcome.headline["converged"] = best.converged
    near = sum(found.height > linear[0].height - 0.1 for found in linear)
    outcome.notes.append(
        f"{near} of {len(linear)} start(s) of the linear search came within 0.1 of the best (searches.csv)."
    )
    if not best.converged:
        outcome.warnings.append(
            "The search did not converge: it was still climbing when its evaluations ran out. Its best point is kept. "
            "Raise scale.search.polishing."
        )
    if floored := list(compress(names, height.held_at_floor(x))):
        outcome.warnings.append(
            f"{listing(floored)} would fall toward zero, which a particle filter cannot take, and is held at "
            f"{height.error_floor:g} of its series' standard deviation (search.error_floor)."
        )
    if climb:
        outcome.tables["filter_search"] = pd.DataFrame({"parameter": names, "laplace": optima[0].x, "filter": x})
        outcome.notes.append(
            f"The Laplace approximation misleads here: {estimate.reason}. So the search went on with the particle "
            f"filter itself, by fitting quadratics to {best.evaluations:,} of its values. The estimates and their "
            "standard errors are from the last fit (filter_search.csv). It climbs one peak, and looks for no other."
        )
    else:
        add_rival_optima(outcome, height, optima)
    if checks := estimate.checks:
        tried = ["around the first search's optimum"] * math.isfinite(optima[0].height)
        tried += ["around the optimum of the filter"] * len(checks.choices)
        add_checks(outcome, checks, tried, f"{len(checks.audit.own.logs)} points at and around the estimates", _REMEDY)
    add_responses(outcome, problem, method, x[np.newaxis], shown, periods)
    if method.order == 2:
        add_smoothed(outcome, problem, x[np.newaxis], sum(found.evaluations for found in linear + optima), shown)
    return outcome


def _add_fresh_likelihood(outcome: Outcome, height: Criterion, method: Method, x: np.ndarray) -> None:
    """The search's own value is an approximation, or has been fitted to its random numbers."""
    problem, searched = height.problem, float(outcome.headline["log_likelihood"])
    likelihood, rng = Likelihood(problem.model, problem.data, method), stream(problem.seed, "fresh particles")
    logs = np.array([likelihood(problem.complete(x), rng).log_likelihood for _ in range(_FRESH_RUNS)])
    with np.errstate(invalid="ignore"):
        value, noise = float(special.logsumexp(logs, b=1 / len(logs))), float(logs.std(ddof=1))
    outcome.headline.update(log_likelihood=value, log_likelihood_error=noise / math.sqrt(len(logs)))
    outcome.metrics.update(searched_log_likelihood=searched, log_likelihood_sd=noise, particles=method.particles)
    said = (
        f"At the optimum, {_FRESH_RUNS} fresh filters of {method.particles:,} particles give a log-likelihood of "
        f"{value:.2f}, with a standard deviation of {noise:.2g} each. The search's own value was {searched:.2f}."
    )
    if noise <= _DOUBT and abs(value - searched) <= _DOUBT + noise:
        outcome.notes.append(said)
    else:
        outcome.warnings.append(f"{said} That is too uncertain to trust. Raise filter.particles or search.error_floor.")
