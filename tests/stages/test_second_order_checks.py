"""An estimation at order 2 chooses its filter, drops a misleading screen, and audits the filter that it used."""

import warnings

import numpy as np
import pytest

import raydsge
from raydsge.filters.kinds import Method
from raydsge.filters.trials import Trial
from raydsge.outcomes.filter_checks import add_filter_audit
from raydsge.outcomes.outcome import Outcome
from raydsge.problems.inputs import Inputs
from raydsge.runtime.config.grid import expand
from raydsge.stages.chain_starts import Climbs
from raydsge.stages.estimation import Sampling
from raydsge.stages.filter_audit import FilterAudit
from raydsge.stages.filter_choice import set_up
from raydsge.stages.inline import InlineRunner, complete
from raydsge.stages.metropolis import Sample
from raydsge.stages.posterior import Posterior
from tests.support import ROOT, assert_within_error

#: The posterior means and the log evidence, by importance sampling on the exact likelihood with 2,500 effective draws.
EXACT = {"vol": ([0.930, 0.285, 0.858], -229.16), "sign": ([0.805, 0.259, 0.948], -213.56)}


def estimate(name, periods=None, **keywords):
    model, data = (
        raydsge.load_model(ROOT / f"tests/cases/{name}.mod"),
        raydsge.load_data(ROOT / f"tests/cases/{name}.csv"),
    )
    with warnings.catch_warnings(action="ignore"):
        return model.estimate(data[:periods], order=2, progress=False, **keywords)._outcome


def test_the_guided_filter_says_that_it_is_wrong():
    outcome = estimate("vol", scale="smoke", filter="guided", particles=64, params={"stderr_u": 0.25, "rho": 0.9})
    (warning,) = [each for each in outcome.warnings if "likelihood is too low" in each]
    assert "filter=auto" in warning and outcome.headline["converged"] is False
    assert outcome.metrics["audit/filter_gap"] > 5
    assert set(outcome.tables["filter_audit"]["filter"]) == {"guided", "local", "bootstrap", "robust"}


def test_auto_chooses_again_where_exact_chains_settle_and_drops_the_screen():
    outcome = estimate("vol", 100, scale="smoke", params={"stderr_e": 1.0})
    trials = outcome.tables["filter_choice"]
    assert trials["place"].nunique() == 2 and trials["verdict"].tolist().count("chosen") >= 2
    assert outcome.headline["likelihood"] != "guided" and abs(outcome.metrics["audit/filter_gap"]) < 1.5
    assert any("without the Laplace screen" in note for note in outcome.notes)


def test_a_mild_model_keeps_the_guided_filter():
    outcome = estimate("sign", 60, scale="smoke", params={"b": 0.02})
    assert outcome.headline["likelihood"] == "guided" and outcome.tables["filter_choice"]["place"].nunique() == 1
    assert outcome.metrics["screen_error"] < 0.3
    assert any("That confirms the level of the guided filter" in note for note in outcome.notes)


def test_the_report_says_why_the_chains_had_no_surrogate():
    outcome = estimate("sign", 30, scale="smoke", params={"b": 0.02}, settings={"scale.approximate.draws": 20})
    assert any("no surrogate to leap by" in note and "scale.approximate.draws of 24" in note for note in outcome.notes)


def nearly_linear(*words):
    """Draws with almost no volatility, at which the guided filter and its screen are right."""
    files = [f"{kind}.file={ROOT}/tests/cases/vol.{end}" for kind, end in (("model", "mod"), ("data", "csv"))]
    settings = expand(["experiment=estimate", *files, "model.order=2", "scale=smoke", *words]).cells[0].settings
    sampling, rng = Sampling(settings, Inputs()), np.random.default_rng(0)
    target = sampling.problem.approximation(2)
    draws = target.coordinates(np.array([0.5, 0.005, 0.9])) + 0.05 * rng.standard_normal((20, 3))
    points = np.array([target.evaluate(z, rng).logs for z in draws])
    return sampling, Sample(draws[None], points[None], np.ones((1, 20)), np.array([20]), "made up")


@pytest.mark.parametrize("name", ["auto", "robust"])
def test_a_probe_finds_the_mass_that_a_nearly_linear_approximate_posterior_hides(name):
    sampling, near = nearly_linear(*["filter=robust", "filter.particles=32"] * (name != "auto"))
    setup = complete(set_up(InlineRunner(), sampling.problem, sampling.method, near, sampling.settings))
    assert setup.has_settled and (name != "auto" or setup.choices[0].best.method.name == "guided")


def test_the_audit_probes_for_a_guided_filter_that_was_named():
    sampling, near = nearly_linear("filter=guided")
    audit = complete(sampling._audit_filter(InlineRunner(), Posterior(sampling.method, near, None, Climbs())))
    add_filter_audit(outcome := Outcome(headline={"converged": True}), audit, "6 posterior draws")
    assert audit.higher is None and not outcome.headline["converged"]
    assert "too low away from the draws" in outcome.warnings[0] and "filter=auto" in outcome.warnings[0]


def audited(**others):
    rng = np.random.default_rng(0)
    trials = [Trial.of(Method.of(name, 2, 100), rng.normal(*pair, (6, 2))) for name, pair in others.items()]
    outcome = Outcome(headline={"converged": True})
    add_filter_audit(
        outcome, FilterAudit(Trial.of(Method.of("guided", 2, 32), rng.normal(0, 0.3, (6, 6))), trials), "x"
    )
    return outcome


def test_a_noisy_second_filter_confirms_nothing_but_can_still_show_a_gap():
    outcome = audited(local=(-30, 8), bootstrap=(-200, 40))
    assert "too noisy to tell" in outcome.warnings[0] and outcome.headline["converged"]
    outcome = audited(local=(-30, 8), robust=(0, 0.3))
    assert "too noisy to tell" in outcome.notes[0] and "robust" in outcome.notes[0] and not outcome.warnings
    outcome = audited(local=(10, 8), robust=(0, 0.3))
    assert "too low" in outcome.warnings[0] and not outcome.headline["converged"]


@pytest.mark.long
@pytest.mark.parametrize("name", EXACT)
def test_with_no_other_setting_the_hard_cases_get_their_exact_posteriors(name):
    outcome, (means, evidence) = estimate(name), EXACT[name]
    summary, found = outcome.tables["summary"], outcome.headline
    errors = summary["sd"] * np.sqrt(1 / summary["ess"] + 1 / 2500)
    assert found["converged"] and not outcome.warnings
    assert_within_error(summary["mean"], means, errors, cap=0.01, slack=5e-4)
    assert_within_error(found["log_evidence"], evidence, np.hypot(found["log_evidence_error"], 0.02), cap=0.06)
