"""`experiment=qar`: a quadratic autoregression of one series, and the evidence against a linear one."""

import math
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from raydsge.analysis import qar_dynamics
from raydsge.numerics.streams import stream
from raydsge.outcomes.chains import chain_outcome, evenly
from raydsge.outcomes.replication import add_replication, estimates
from raydsge.problems.observables import read_series
from raydsge.report import figures, qar_figures
from raydsge.report.tables import to_csv
from raydsge.samplers.diagnostics import summarise
from raydsge.settings.sections import Settings
from raydsge.stages.contract import Outcome, Runner
from raydsge.stages.qar_chains import Chains, QarProblem, Recipe, fit_qar, pose_qar, short_fit
from raydsge.timeseries.qar_posterior import elicit

BAND_DRAWS = 500
_LEVELS = {"q20": 0.2, "q50": 0.5, "q80": 0.8}  # the papers' bands hold 60%
_SECONDS = 2e-8  # for one period of one draw


def qar_recipe(settings: Settings) -> Recipe:
    return Recipe(
        settings.scale.qar, settings.sampler.chains, settings.qar.gibbs, settings.sampler.accelerate, settings.seed
    )


class Qar:
    def __init__(self, settings: Settings) -> None:
        self.data, name = read_series(settings)
        self.problem, self.hashes = pose_qar(self.data, name, settings.qar), {"data": self.data.digest}
        self.recipe = qar_recipe(settings)._replace(length=settings.chain_length(settings.scale.qar))
        self.settings = settings.changed(sampler=self.recipe.length.model_dump(), filter={"shards": 1})

    def check(self) -> dict[str, float]:
        short_fit(self.problem.posterior, stream(0))
        length, cost = self.recipe.length, self.recipe.chains * len(self.problem.y) * _SECONDS
        stages = {"search": (length.burn_in + 50_000) * cost, "chains": length.draws * cost}
        return {f"{name} {stage}": stages[stage] for name in ("QAR", "AR") for stage in stages} | {"report": 3.0}

    async def run(self, runner: Runner) -> Outcome:
        problem, recipe = self.problem, self.recipe
        form, basis = problem.form.linear, problem.presample if len(problem.presample) else problem.y
        linear = problem.posterior._replace(form=form, prior=elicit(form, basis, problem.unit))
        chains = await fit_qar(runner, "QAR", problem.posterior, problem.key, recipe)
        others = await fit_qar(runner, "AR", linear, problem.key, recipe._replace(gibbs=False))
        rival = await runner.call("evidence", partial(others.evidence, linear, recipe.seed))
        outcome = await runner.call("report", partial(_describe, problem, chains, *rival, self.settings))
        outcome.notes[:0] = self.data.notes
        return outcome


def _describe(problem: QarProblem, chains: Chains, linear: float, linear_error: float, settings: Settings) -> Outcome:
    form, names = problem.form, problem.form.names
    draws, shown = form.parameters(chains.points), names.index("sigma2") + 1
    evidence = chains.evidence(problem.posterior, settings.seed)
    logs = {"log_prior": chains.logs[..., 0], "total_log_likelihood": chains.logs[..., 1]}
    outcome, summary = chain_outcome(draws, names, logs, chains.accepted, evidence, shown)
    gain, error = evidence.log_value - linear, math.hypot(evidence.error, linear_error)
    outcome.headline = {"log_bayes_factor": gain, **outcome.headline}
    outcome.metrics.update(linear_log_evidence=linear, log_bayes_factor_error=error)
    outcome.notes += [
        problem.note,
        f"The log Bayes factor against a linear AR({form.p}) is {gain:.2f} (Monte Carlo error {error:.2g}). "
        "A positive value favours the QAR.",
    ]
    if chains.thin > 1:
        outcome.notes.append(
            f"The pilot chains mixed slowly, so each kept draw is {chains.thin} iterations from the last."
        )
    raws = [form.raw(point) for point in evenly(chains.points.reshape(-1, len(names)), BAND_DRAWS)]
    implied = np.array([[m, math.sqrt(c[0]), c[1] / c[0]] for m, c in (qar_dynamics.moments(form, r) for r in raws)])
    sigma = summarise(np.sqrt(draws[..., shown - 1 : shown]), ["sigma"])
    derived = pd.concat([sigma, summary[shown:], summarise(implied[np.newaxis], ["mean", "sd", "autocorrelation"])])
    prior = problem.posterior.prior
    priors = [
        *map(stats.norm, prior.means, prior.spreads),
        stats.invgamma(prior.freedom / 2, 0, prior.freedom * prior.scale**2 / 2),
    ]
    outcome.files["derived.csv"] = to_csv(derived.rename(columns={"parameter": "quantity"}))
    outcome.files["figures/priors_and_posteriors.png"] = figures.densities(draws[..., :shown], names[:shown], priors)
    outcome.tables["Initial state, and implied moments"] = "derived.csv"
    _add_dynamics(outcome, problem, raws, settings.report.periods)
    add_replication(outcome, settings, estimates(pd.concat([summary, sigma])), log_bayes_factor=(gain, error))
    return outcome


def _add_dynamics(outcome: Outcome, problem: QarProblem, raws: list, horizon: int) -> None:
    form, y = problem.form, problem.y
    paths = [qar_dynamics.paths(form, raw, y) for raw in raws]
    table = pd.DataFrame({"date": problem.periods, "value": y})
    for name in ("volatility", "elasticity"):
        for label, level in _LEVELS.items():
            table[f"{name}_{label}"] = np.quantile([getattr(path, name) for path in paths], level, axis=0)
    responses = [
        [qar_dynamics.response(form, raw, state, shock, horizon) for state in states for shock in (1.0, -1.0)]
        for raw, states in zip(raws, (qar_dynamics.extreme_states(form, path.states) for path in paths), strict=True)
    ]
    index = pd.MultiIndex.from_product([["low", "high"], [1, -1], range(horizon)], names=["state", "shock", "period"])
    bands = np.quantile(responses, list(_LEVELS.values()), axis=0).reshape(len(_LEVELS), -1).T
    irf = pd.DataFrame(bands, index, list(_LEVELS)).reset_index()
    outcome.files.update(
        {
            "paths.csv": to_csv(table),
            "irf.csv": to_csv(irf),
            "figures/data_volatility_and_elasticity.png": qar_figures.paths(table, problem.name),
            "figures/impulse_responses.png": qar_figures.responses(irf, problem.name),
        }
    )
