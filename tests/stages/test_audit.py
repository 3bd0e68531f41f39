"""A run's audit catches a fault in the kernel, wherever it shows, and leaves a sound run as it was."""

import asyncio
import math
import re

import numpy as np
import pytest

from raydsge.errors import AuditError, UserError
from raydsge.outcomes.outcome import Outcome
from raydsge.stages import audit
from raydsge.stages.inline import InlineRunner
from tests.faults import MODEL, OWN, put_fault, switch_off_the_audit, write_inputs
from tests.studies.running import study

pytestmark = pytest.mark.filterwarnings("ignore")

ESTIMATE, LITTLE = ["experiment=estimate", *OWN], ["sampler.draws=200", "sampler.burn_in=100"]
ARMA = ["experiment=arma_shocks", *OWN, "arma.max_p=1", "arma.max_q=0", "sampler.chains=1", *LITTLE]
ESTIMATIONS = {
    "metropolis": [*ESTIMATE, *LITTLE],
    "smc": [*ESTIMATE, "sampler=smc", "sampler.draws=30", "sampler.chains=1"],
    "ml": [*ESTIMATE, "sampler=ml"],
    "mode": [*ESTIMATE, "sampler=mode"],
    "order 2": [*ESTIMATE, "model.order=2", "sampler.draws=10", "filter.particles=8", "sampler.accelerate=false"],
    "forecast": ["experiment=forecast", *OWN, *LITTLE, "scale.posterior_draws=2"],
    "episodes": ["experiment=episodes", *OWN, "at=mode"],
    "predictive": [
        *("experiment=asymmetry", *OWN, *LITTLE, "model.order=1"),
        *("predictive.draws=1", "scale.qar={draws:400,burn_in:100}", "sampler.chains=1"),
    ],
    "contest": ["experiment=forecast_contest", *OWN, "contest.periods=38", "forecast.horizon=1"],
    "arma_shocks": ARMA,
}
CALIBRATED = {name: [f"experiment={name}", *OWN, "at=calibration"] for name in ("forecast", "episodes")}


class Unreported(InlineRunner):
    """It skips the reports, and keeps each stage's key and final states."""

    def __init__(self):
        super().__init__()
        self.stages = {}

    async def run(self, stage):
        results = await super().run(stage)
        self.stages[stage.key] = [result.state for result in results]
        return results

    async def call(self, name, function):
        if name != "report":
            return function()
        return next((given for given in function.args if isinstance(given, Outcome)), Outcome())


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    write_inputs(tmp_path)
    monkeypatch.chdir(tmp_path)


def run(words):
    runner = Unreported()
    return asyncio.run(study(*words).run(runner)), runner.stages


def quick_for(*quick):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.long) for name in ESTIMATIONS]


@pytest.mark.parametrize("name", quick_for("metropolis", "ml", "arma_shocks"))
def test_agreement_is_one_note_and_changes_no_key_or_draw(name, monkeypatch):
    outcome, stages = run(ESTIMATIONS[name])
    (note,) = [note for note in outcome.notes if note.startswith("Audit:")]
    assert outcome.metrics["audit/points"] >= 3 and outcome.metrics["audit/largest_gap"] < 1e-6
    assert f"at {outcome.metrics['audit/points']} point(s)" in note
    switch_off_the_audit(monkeypatch)
    np.testing.assert_equal(run(ESTIMATIONS[name])[1], stages)


@pytest.mark.parametrize("lower", [math.inf, pytest.param(0.01, marks=pytest.mark.long)])
@pytest.mark.parametrize("words", [*ESTIMATIONS.values(), *CALIBRATED.values()], ids=[*ESTIMATIONS, *CALIBRATED])
def test_a_fault_at_the_start_is_found_before_anything_runs(words, lower, monkeypatch):
    put_fault(monkeypatch, lambda rho, value: value - lower)
    with pytest.raises(AuditError, match=r"At the (starting values|calibration), the fast filter gives"):
        study(*words).check()


@pytest.mark.parametrize("name", quick_for("metropolis", "smc", "ml", "order 2", "contest", "arma_shocks"))
def test_a_fault_away_from_the_start_is_found(name, monkeypatch):
    put_fault(monkeypatch, lambda rho, value: value + 0.01 * (rho > 0.3))
    study(*ESTIMATIONS[name]).check()
    with pytest.raises(AuditError) as caught:
        run(ESTIMATIONS[name])
    fast, plain, rho = re.search(
        r"of (\S+), but .* gives (\S+)\.\n.*(?:rho|ar1)=([\d.]+\d)", str(caught.value)
    ).groups()
    assert float(fast) - float(plain) == pytest.approx(0.01, abs=1e-5) and float(rho) > 0.3


@pytest.mark.parametrize("lower", [math.inf, 500.0])
@pytest.mark.parametrize("name", ["metropolis", "smc", "ml", "arma_shocks"])
def test_a_fault_that_only_keeps_the_sampler_out_is_found(name, lower, monkeypatch):
    """Every draw then has the right likelihood, and the posterior is cut short."""
    put_fault(monkeypatch, lambda rho, value: value - lower if rho > 0.55 else value)
    with pytest.raises(AuditError, match="At a proposal near the estimates"):
        run(ESTIMATIONS[name])


def test_the_stored_likelihoods_are_compared_too(monkeypatch):
    class Stale(Unreported):
        async def run(self, stage):
            with pytest.MonkeyPatch.context() as patch:
                put_fault(patch, lambda rho, value: value + (stage.name == "linear chains"))
                return await super().run(stage)

    with pytest.raises(AuditError, match="At a posterior draw, the run has stored"):
        asyncio.run(study(*ESTIMATIONS["metropolis"]).run(Stale()))


@pytest.mark.parametrize("name", CALIBRATED)
def test_a_study_at_the_calibration_audits_its_one_point(name):
    assert run(CALIBRATED[name])[0].metrics["audit/points"] == 1


def test_a_singular_model_is_the_users_mistake_and_no_fault(tmp_path):
    write_inputs(tmp_path, MODEL.replace("var y; stderr 0.3;", "").replace("varobs y", "varobs y z"))
    with pytest.raises(UserError, match="only 1 shock"):
        study(*ESTIMATE, "data.observables.z=y").check()


def test_the_audit_grows_with_the_work_up_to_a_limit():
    problem = study(*ESTIMATE).estimation.problem
    assert [audit.twin_count(problem.model, problem.data, count) for count in (2000, 60_000, 10**9)] == [1, 6, 50]
