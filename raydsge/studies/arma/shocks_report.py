"""What ARMA shocks imply for the model: its variances, autocorrelations and impulse responses."""

import numpy as np
import pandas as pd

from raydsge.errors import Verdict
from raydsge.filters import spectral
from raydsge.filters.arma_likelihood import ArmaLikelihood, Structure, lag_table
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.streams import stream
from raydsge.outcomes.jumps import JumpReport, add_autocorrelations, add_responses, band_table
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.posterior import add_rejections
from raydsge.outcomes.replication import Statistic, add_replication
from raydsge.samplers.jump import ModelTarget
from raydsge.solvers.arma_shocks import state_space
from raydsge.stages.jump_chains import Jumps
from raydsge.studies.arma.common import BAND_DRAWS, LAGS
from raydsge.studies.arma.settings import ShocksSettings
from raydsge.timeseries import arma

_TAIL = 1e-3  # of the prior, beyond which a posterior's median counts as far from it


def file_processes(likelihood: ArmaLikelihood, values: Floats) -> tuple[Integers, Floats, Floats]:
    """The orders, partials and sigmas of the AR(1) processes as calibrated. A unit root moves just inside."""
    likelihood.structure(values)
    partials = np.zeros((len(likelihood.shocks), 2, 1))
    partials[:, 0, 0] = np.nan_to_num(likelihood.solver.persistence()).clip(-0.999, 0.999)
    return np.tile([1, 0], (len(partials), 1)), partials, values[likelihood.sigmas]


def describe(
    target: ModelTarget, jumps: Jumps, calibration: Floats, shown: list[str], settings: ShocksSettings
) -> Outcome:
    likelihood, prior, model = target.likelihood, target.prior, target.likelihood.model
    names, priors = [process.name for process in likelihood.processes], [m.frozen() for m in prior.marginals]
    held = {k: float(sigma) for k, sigma in enumerate(calibration[likelihood.sigmas]) if k not in target.sampled}
    report = JumpReport(target, jumps, names, prior.names, priors, False, settings.seed, held)
    outcome, periods, rng = report.outcome(), settings.report.periods, stream(settings.seed, "root flips")
    outcome.headline = {"likelihood": settings.filter.name, **outcome.headline}
    add_rejections(outcome, jumps.verdicts)
    for name, distribution, middle in zip(
        prior.names, priors, np.median(report.x[:, : len(target.sampled)], axis=0), strict=False
    ):
        if not _TAIL < distribution.cdf(middle) < 1 - _TAIL:
            outcome.warnings.append(
                f"{name} is about {middle:.2g}, far from its prior's median of {distribution.median():.2g}. Check the "
                f"data's units against the model's, or set arma.scale={middle:.1g}."
            )
    count, outputs = len(model.observed), np.array([model.variables.index(name) for name in shown], dtype=np.int64)

    def covariances(
        orders: Integers, partials: Floats, x: Floats, structure: Structure | Verdict | None = None
    ) -> Floats:
        """(observables, lags). With a structure, x holds the sigmas."""
        structure, x = (target.structure(x), target.sigmas(x)) if structure is None else (structure, x)
        if isinstance(structure, Verdict):
            return np.full((count, LAGS + 1), np.nan)
        table = spectral.autocovariances(likelihood.system(structure, orders, partials, x), count, LAGS)
        return np.einsum("jhj->jh", table.reshape(count, -1, count))

    def responses(
        orders: Integers, partials: Floats, x: Floats, structure: Structure | Verdict | None = None
    ) -> Floats:
        """(roots, shocks, variables, periods)"""
        structure, x = (target.structure(x), target.sigmas(x)) if structure is None else (structure, x)
        if isinstance(structure, Verdict):
            return np.full((2, len(names), len(shown), periods), np.nan)
        all_orders, lags = lag_table(len(model.shocks), likelihood.shocks, orders, partials)
        flipped = lags.copy()
        for shock, (_, q) in zip(likelihood.shocks, orders, strict=True):
            flipped[shock, 1, : q + 1] = arma.flip_roots(lags[shock, 1, : q + 1], rng)
        systems = [state_space(*structure.endogenous[1:4], outputs, all_orders, table) for table in (lags, flipped)]
        return np.array([_paths(system, len(shown), likelihood.shocks, x, periods) for system in systems])

    filed = (*file_processes(likelihood, calibration), likelihood.structure(calibration))
    typical = target.structure(report.best[2])
    data = pd.DataFrame(likelihood.data.values if isinstance(typical, Verdict) else typical.data)
    sample = np.array(
        [
            [((data[j] - data[j].mean()) * (data[j].shift(h) - data[j].mean())).sum() for h in range(LAGS + 1)]
            for j in data
        ]
    )
    lines = {"data": sample / (data.count().to_numpy()[:, None] - 1)}
    lines |= {"modal_model": covariances(*report.best), "calibrated_AR1": covariances(*filed)}
    drawn = report.spread(covariances, BAND_DRAWS)
    variances = band_table(drawn[..., 0], [model.observables], ["variable"], **{k: v[:, 0] for k, v in lines.items()})
    outcome.tables["variances"] = variances
    outcome.shown["Variances of the observables"] = "variances"
    lagged = {name: values[:, 1:] / values[:, :1] for name, values in lines.items()}
    levels = [model.observables, range(1, LAGS + 1)]
    add_autocorrelations(outcome, band_table(drawn[..., 1:] / drawn[..., :1], levels, ["variable", "lag"], **lagged))
    axes = {"roots": ["invertible", "flipped"], "shock": names, "variable": shown, "period": range(periods)}
    paths = {"modal_model": responses(*report.best)[0], "calibrated_AR1": responses(*filed)[0]}
    add_responses(outcome, band_table(report.spread(responses, BAND_DRAWS), list(axes.values()), list(axes), **paths))

    low, middle, high = np.quantile(drawn[:, 0, 0], [0.05, 0.5, 0.95])
    found = {f"variance/{name}": Statistic(values[0, 0]) for name, values in lines.items()}
    found |= {"variance": Statistic(middle, drawn[:, 0, 0].std() * 1.25 / len(drawn) ** 0.5, low, high)}
    add_replication(outcome, settings, report.statistics | found)
    return outcome


def _paths(system: Floats, outputs: int, shocks: Integers, sigmas: Floats, periods: int) -> Floats:
    size = len(system) - outputs
    now, paths = system[:, size + shocks] * sigmas[: len(shocks)], []
    for _ in range(periods):
        paths.append(now[size:].T)
        now = system[:, :size] @ now[:size]
    return np.stack(paths, axis=2)
