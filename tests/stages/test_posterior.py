"""Whole estimations, run in this process."""

import asyncio
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from raydsge.errors import SolutionError, Verdict
from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.samplers.evidence import Evidence, bridge
from raydsge.samplers.target import Target
from raydsge.stages.estimation import Sampling
from raydsge.stages.inline import InlineRunner
from raydsge.stages.posterior import sample_posterior
from raydsge.stages.smc import run_smc
from tests.samplers.posteriors import LOG_EVIDENCE, MARGINALS, assert_mean, conjugate, prior_of
from tests.support import assert_within_error

# Observations are independent, so the exact posterior is a sum over a grid. Order 1 cannot see `bend`.
MODEL = """
var y; varexo e; parameters mu bend;
model; y = mu + e + bend*e^2; end;
varobs y;
shocks; var e = 1; var y = 0.5; end;
estimated_params; mu, normal_pdf, 0, 1; bend, normal_pdf, 0, 0.15; end;
"""


@pytest.fixture(scope="module")
def curved(tmp_path_factory):
    """The command's words, the posterior's first two moments, and the log evidence."""
    folder, (e, noise) = tmp_path_factory.mktemp("curved"), np.random.default_rng(0).standard_normal((2, 15))
    y = 0.3 + e + 0.3 * e**2 + 0.5**0.5 * noise
    (folder / "my.mod").write_text(MODEL)
    pd.DataFrame({"y": y}).to_csv(folder / "my.csv", index=False)
    mu, bend = grid = np.stack(np.meshgrid(np.arange(-2, 2.5, 0.05), np.arange(-0.8, 0.8, 0.02)))
    e = np.arange(-7, 7, 0.1)[:, None, None]
    logs = stats.norm.logpdf(mu) + stats.norm.logpdf(bend, 0, 0.15) + math.log(0.05 * 0.02)
    for value in y:
        logs += np.log((0.1 * stats.norm.pdf(e) * stats.norm.pdf(value, mu + e + bend * e**2, 0.5**0.5)).sum(axis=0))
    moments = [(special.softmax(logs) * grid**power).sum(axis=(1, 2)) for power in (1, 2)]
    words = ["experiment=estimate", f"model.file={folder / 'my.mod'}", f"data.file={folder / 'my.csv'}"]
    return [*words, "model.order=2", "scale=smoke"], moments, special.logsumexp(logs)


@pytest.mark.parametrize(
    "words",
    [
        "sampler.draws=4000 sampler.burn_in=500",
        "sampler.draws=4000 sampler.burn_in=500 filter=bootstrap filter.particles=auto",
        "sampler.draws=4000 sampler.burn_in=500 filter=bootstrap filter.particles=100 sampler.accelerate=false",
        pytest.param("sampler=smc sampler.draws=400 filter.particles=16", marks=pytest.mark.long),
    ],
)
def test_the_accelerated_sampler_the_plain_one_and_smc_find_the_exact_posterior(curved, words):
    common, moments, log_evidence = curved
    study, runner = Sampling(expand([*common, *words.split()]).cells[0].settings, Inputs()), InlineRunner()
    posterior = asyncio.run(sample_posterior(runner, study.problem, study.method, study.length, study.settings))
    draws = study.problem.target(study.method).parameters(posterior.sample.position)
    for (power, i), expected in np.ndenumerate(moments):
        assert_mean(draws[..., i] ** (power + 1), expected)
    evidence = posterior.evidence if isinstance(posterior.evidence, Evidence) else bridge(*posterior.evidence)
    assert_within_error(evidence.log_value, log_evidence, evidence.error, cap=0.08)
    asked = study.settings.filter
    assert ("pilot" in runner.seconds) == (asked.particles == "auto" and asked.name != "auto")
    assert ("filter trials" in runner.seconds) == ("accelerate=false" not in words)
    assert getattr(posterior.fit, "is_useful", False) == ("sampler.draws=4000" in words and "false" not in words)
    assert set(runner.seconds) - {"pilot", "filter trials", "settling chains"} <= set(study.check())


def tempered(target, chains=8, particles=300):
    return asyncio.run(run_smc(InlineRunner(), {}, target, chains, particles, seed=0))


def assert_across_runs(values, expected, cap):
    """Each run gives one independent value."""
    assert_within_error(values.mean(), expected, stats.sem(values), cap, errors=stats.t.isf(5e-4, len(values) - 1))


@pytest.mark.parametrize("noise", [0.0, pytest.param(0.8, marks=pytest.mark.long)])
def test_smc_in_closed_form(noise):
    target = conjugate(noise)
    sample, evidence, schedule = tempered(target)
    for series, marginal in zip(np.moveaxis(target.parameters(sample.position), 2, 0), MARGINALS, strict=True):
        assert_across_runs(series.mean(axis=1), marginal.mean(), cap=0.05 * marginal.std())
        assert_across_runs(((series - marginal.mean()) ** 2).mean(axis=1), marginal.var(), cap=0.08 * marginal.var())
    assert_within_error(evidence.log_value, LOG_EVIDENCE, evidence.error, cap=0.05)
    assert (schedule.groupby("chain")["phi"].last() == 1).all()


@pytest.mark.long
def test_smc_weighs_two_modes_and_counts_the_mass_that_is_cut_off():
    """A narrow peak holds 30% and a wide one 70%. Bounds and a rejected region cut into the prior."""

    def likelihood(x, rng):
        if x[0] > 6:
            return -math.inf, Verdict.INDETERMINATE
        peaks = [(0.3, -3.0, 0.05), (0.7, 3.0, 0.4)]
        logs = [math.log(w / (2 * math.pi * sd**2)) - ((x - at) @ (x - at)) / (2 * sd**2) for w, at, sd in peaks]
        return float(np.logaddexp(*logs)), Verdict.OK

    target = Target(prior_of(a="uniform_pdf, , , -10, 10", b="0, -6, 6, uniform_pdf, , , -10, 10"), likelihood)
    sample, evidence, _ = tempered(target, particles=500)
    shares = (target.parameters(sample.position)[..., 0] < 0).mean(axis=1)
    assert_across_runs(shares, 0.3, cap=0.015)
    assert shares.std() < 0.1
    assert_within_error(evidence.log_value, -math.log(400), evidence.error, cap=0.07)
    assert sample.verdicts[Verdict.INDETERMINATE] > 0


def test_smc_says_when_the_prior_has_no_solutions():
    with pytest.raises(SolutionError, match="Only 0 of 50 draws from the prior"):
        tempered(Target(prior_of(a="normal_pdf, 0, 1"), lambda x, rng: (-math.inf, Verdict.EXPLOSIVE)), 1, 50)
