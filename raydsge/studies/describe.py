"""From a posterior's draws to a cell's tables, figures and plain verdicts."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from raydsge.analysis.simulation import unit_responses
from raydsge.errors import Verdict, listing
from raydsge.filters.likelihood import Likelihood, Method
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.report import figures
from raydsge.report.tables import to_csv
from raydsge.samplers.diagnostics import ESS_FLOOR, RHAT_LIMIT, arviz, summarise, unconverged
from raydsge.samplers.evidence import Evidence, bridge
from raydsge.samplers.mode import Mode
from raydsge.solvers.perturbation import Solver
from raydsge.studies.chains import Sample
from raydsge.studies.posterior import Posterior
from raydsge.studies.problem import Problem
from raydsge.studies.stages import Outcome
from raydsge.version import __version__

_RESPONSE_DRAWS = 200
_NOISE_RUNS = 10
_RIVAL = 5.0
_NOISY = 2.0  # a chain sticks when the log-likelihood's standard deviation is much above this


def describe(problem: Problem, posterior: Posterior, shown: list[str], periods: int) -> Outcome:
    sample, method, names = posterior.sample, posterior.method, problem.prior.names
    draws = problem.target(method).parameters(sample.position)
    summary = summarise(draws, names)
    evidence = posterior.evidence if isinstance(posterior.evidence, Evidence) else bridge(*posterior.evidence)
    doubtful = unconverged(summary)
    outcome = Outcome(
        files={
            "summary.csv": to_csv(summary),
            "posterior.nc": _netcdf(problem, draws, sample),
            "figures/priors_and_posteriors.png": figures.densities(
                draws, names, [marginal.frozen() for marginal in problem.prior.marginals]
            ),
            "figures/traces.png": figures.traces(draws, names),
        },
        tables={"Posterior": "summary.csv"},
        headline={
            "likelihood": method.name,
            "log_evidence": evidence.log_value,
            "log_evidence_error": evidence.error,
            "max_rhat": float(summary["rhat"].max(skipna=False)),
            "min_ess": float(summary["ess"].min()),
            "acceptance": float(sample.acceptance.mean()),
            "converged": not doubtful,
        },
        metrics={
            "draws": draws.shape[1],
            **{
                f"{column}/{name}": float(value)
                for column in ("mean", "sd", "rhat", "ess")
                for name, value in zip(names, summary[column], strict=True)
            },
        },
    )
    if doubtful:
        outcome.warnings.append(
            f"The chains have not converged: R-hat exceeds {RHAT_LIMIT}, or the effective sample size is below "
            f"{ESS_FLOOR}, for {listing(doubtful, 8)}. Do not rely on these estimates or on the evidence. "
            "Run again with a larger sampler.draws. With the same output, that extends Metropolis chains."
        )
    if posterior.mode:
        _add_mode(outcome, names, posterior.mode)
    if posterior.peaks is not None:
        _add_peaks(outcome, posterior.peaks)
    if posterior.schedule is not None:
        outcome.files["tempering.csv"] = to_csv(posterior.schedule)
    _add_rejections(outcome, sample)
    pooled = draws.reshape(-1, len(names))
    _add_responses(outcome, problem, method, pooled, shown, periods)
    if method.is_random:
        central = np.argmin((((pooled - pooled.mean(axis=0)) / (pooled.std(axis=0) + 1e-300)) ** 2).sum(axis=1))
        _add_filter(outcome, problem, method, pooled[central])
    return outcome


def _add_mode(outcome: Outcome, names: list[str], mode: Mode) -> None:
    outcome.files["linear_mode.csv"] = to_csv(pd.DataFrame({"parameter": names, "mode": mode.parameters}))
    outcome.metrics["linear_mode_log_posterior"] = mode.log_posterior
    if mode.flat:
        outcome.notes.append(
            "The Hessian at the linear model's mode is not positive definite: the posterior is flat, or peaks "
            f"on a bound, in {listing(mode.flat)}. In those directions the first proposal takes its spread "
            "from the prior instead, and the burn-in adapts it."
        )


def _add_peaks(outcome: Outcome, peaks: pd.DataFrame) -> None:
    outcome.files["approximate_modes.csv"] = to_csv(peaks)
    gaps = peaks["log_density"][0] - peaks["log_density"][1:]
    if len(gaps) and gaps.min() < _RIVAL:
        outcome.warnings.append(
            f"The posterior may have another mode, only {gaps.min():.1f} log points below the one where the chains "
            "started (see approximate_modes.csv). sampler=smc weighs several modes."
        )


def _add_rejections(outcome: Outcome, sample: Sample) -> None:
    counts = {verdict.name.lower(): int(sample.verdicts[verdict]) for verdict in Verdict if verdict.rejects}
    table = pd.DataFrame({"reason": list(counts), "proposals": list(counts.values())})
    outcome.files["rejections.csv"] = to_csv(table.assign(share=table["proposals"] / sample.verdicts.sum()))
    outcome.metrics.update({f"rejected/{reason}": count for reason, count in counts.items()})
    found = [f"{count:,} {reason.replace('_', ' ')}" for reason, count in counts.items() if count]
    outcome.notes.append(
        f"Of {sample.verdicts.sum():,} proposals, the burn-in's included, these were rejected outright: "
        f"{', '.join(found) or 'none'}."
    )
    lost, collapsed = (int(sample.verdicts[v]) for v in (Verdict.PATH_NOT_FOUND, Verdict.WEIGHTS_COLLAPSED))
    outcome.metrics.update({"noisy/path_not_found": lost, "noisy/weights_collapsed": collapsed})
    if lost or collapsed:
        outcome.notes.append(
            f"Some likelihood estimates were valid but noisy: the guide's search failed in {lost:,}, and the "
            f"particles' weights collapsed in {collapsed:,}."
        )


def _add_responses(
    outcome: Outcome, problem: Problem, method: Method, pooled: Floats, shown: list[str], periods: int
) -> None:
    model, solver = problem.model, Solver(problem.model, method.order)
    if not model.shocks:
        return
    columns = [model.variables.index(name) for name in shown]
    chosen = pooled[np.linspace(0, len(pooled) - 1, min(_RESPONSE_DRAWS, len(pooled))).astype(int)]
    responses = np.array([unit_responses(solver.solve(problem.complete(x)), periods)[..., columns] for x in chosen])
    bands = np.quantile(responses, [0.05, 0.5, 0.95], axis=0).reshape(3, -1).T
    index = pd.MultiIndex.from_product([model.shocks, range(periods), shown], names=["shock", "period", "variable"])
    outcome.files["irf.csv"] = to_csv(pd.DataFrame(bands, index, ["q05", "q50", "q95"]).reset_index())
    outcome.files["figures/impulse_responses.png"] = figures.responses(responses, model.shocks, shown)


def _add_filter(outcome: Outcome, problem: Problem, method: Method, x: Floats) -> None:
    """The filter's noise and its effective sample size by period, at a draw near the posterior mean."""
    likelihood, rng = Likelihood(problem.model, problem.data, method), stream(problem.seed, "filter noise")
    runs = [likelihood(problem.complete(x), rng) for _ in range(_NOISE_RUNS)]
    noise = float(np.std([run.log_likelihood for run in runs], ddof=1))
    sizes = np.mean([run.effective_sizes for run in runs if run.effective_sizes is not None], axis=0)
    outcome.metrics.update(particles=method.particles, log_likelihood_sd=noise, min_particle_ess=float(sizes.min()))
    outcome.files["filter.csv"] = to_csv(pd.DataFrame({"date": problem.data.periods, "ess": sizes}))
    outcome.files["figures/particles.png"] = figures.effective_sizes(sizes, problem.data.periods, method.particles)
    said = (
        f"With {method.particles:,} particles, the log-likelihood near the posterior mean has a standard "
        f"deviation of about {noise:.2g}."
    )
    if noise <= _NOISY:
        outcome.notes.append(said)
    else:
        outcome.warnings.append(f"{said} That makes chains stick. Raise filter.particles.")


def _netcdf(problem: Problem, draws: Floats, sample: Sample) -> bytes:
    log_prior, _, log_likelihood = np.moveaxis(sample.point, 2, 0)
    # ArviZ indexes every variable by these two names.
    names = [f"{name}_" if name in ("chain", "draw") else name for name in problem.prior.names]
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.filterwarnings("ignore", "More chains")
        data = arviz().from_dict(
            posterior=dict(zip(names, np.moveaxis(draws, 2, 0), strict=True)),
            sample_stats={
                "lp": log_prior + log_likelihood,
                "log_prior": log_prior,
                "total_log_likelihood": log_likelihood,
                "acceptance_rate": sample.acceptance.astype(float),
            },
            attrs={"inference_library": "raydsge", "inference_library_version": __version__},
        )
        return Path(data.to_netcdf(str(Path(folder, "posterior.nc")))).read_bytes()
