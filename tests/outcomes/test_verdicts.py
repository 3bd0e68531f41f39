"""What a cell says of missed peaks, of SMC's runs and of numerical rejections."""

import asyncio
import math
from pathlib import Path

import numpy as np
import pytest

from raydsge.errors import Verdict
from raydsge.outcomes import chains as draws
from raydsge.outcomes import posterior as describe
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.rival_optima import add_rival_optima
from raydsge.runtime.storage import writer
from raydsge.runtime.storage.writer import write
from raydsge.samplers.evidence import Evidence
from raydsge.stages import chain_starts as modes
from raydsge.stages.inline import InlineRunner
from raydsge.stages.point_estimates import criterion
from tests.faults import skip_drawing
from tests.studies.running import data_file, outcome_of, study, table

CASE = Path(__file__).parent.parent / "samplers" / "two_peaks"
TWO_PEAKS = ["experiment=estimate", f"model.file={CASE}.mod", f"data.file={CASE}.csv", "scale=smoke"]
NOISE = np.random.default_rng(0).standard_normal(50)
NOISE -= NOISE.mean()


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    skip_drawing(monkeypatch)
    monkeypatch.setattr(writer, "netcdf", lambda *arguments: b"")


def words(folder, equation, priors, mean):
    """For y = equation + e, on a sample with this mean."""
    (folder / "my.mod").write_text(
        f"var y; varexo e; parameters a b; a = 0; b = 0; model; y = {equation} + e; end; varobs y;"
        f"shocks; var e = 1; end; estimated_params; {priors} end;"
    )
    return ["experiment=estimate", "scale=smoke", f"model.file={folder / 'my.mod'}", data_file(folder, y=mean + NOISE)]


@pytest.mark.parametrize(
    "more", ["seed=0", "seed=1", "seed=2", "model.order=2 model.params.stderr_y=0.01 filter.particles=8"]
)
def test_chains_that_miss_a_peak_have_not_converged(more):
    """By quadrature, 75% of the mass lies above theta = 1."""
    outcome = outcome_of(*TWO_PEAKS, *more.split())
    peaks = table(outcome, "peaks.csv", None).sort_values("theta")
    assert peaks["peak.share"].tolist() == pytest.approx([0.25, 0.75], abs=0.03)
    assert outcome.metrics["missed_mass"] == pytest.approx(
        peaks["peak.share"][peaks["peak.visited"] == 0].item(), abs=0.04
    )
    assert not outcome.headline["converged"]
    assert any("missed another mode" in text and "sampler=smc" in text for text in outcome.warnings)


def test_a_stored_mode_without_its_climbs_gives_the_same_chains_and_the_same_warning(monkeypatch):
    fresh, search = outcome_of(*TWO_PEAKS), modes.search_mode
    stored = ("parameters", "log_posterior", "flat", "centre", "covariance")
    monkeypatch.setattr(modes, "search_mode", lambda *a, **k: {n: v for n, v in search(*a, **k).items() if n in stored})
    resumed = outcome_of(*TWO_PEAKS)
    assert resumed.files["summary.csv"] == fresh.files["summary.csv"] and not resumed.headline["converged"]


def test_smc_weighs_both_peaks_and_is_believed():
    outcome = outcome_of(*TWO_PEAKS, "sampler=smc", "sampler.draws=400")
    assert outcome.headline["converged"] and not outcome.warnings
    assert table(outcome, "summary.csv").loc["theta", "mean"] == pytest.approx(1.611, abs=0.12)
    assert outcome.headline["log_evidence"] == pytest.approx(-436.66, abs=0.3)


@pytest.mark.parametrize(
    ("equation", "priors", "mean", "peaks"),
    [
        ("a^2", "a, normal_pdf, 0, 1;", 0.2, 2),  # The chains cross a shallow valley.
        ("a^2", "a, normal_pdf, 2, 1;", 3.0, 2),  # The other peak has a thousandth of the mass.
        ("a*b", "a, uniform_pdf, , , 0.1, 5; b, uniform_pdf, , , 0.1, 5;", 2.0, 1),
        ("a + 0*b", "a, normal_pdf, 0, 1e6; b, uniform_pdf, , , 0, 1e-6;", 2.0, 1),
    ],
)
def test_no_false_alarm(tmp_path, equation, priors, mean, peaks):
    outcome = outcome_of(*words(tmp_path, equation, priors, mean))
    assert outcome.metrics["peaks"] == peaks and not any("mode" in text for text in outcome.warnings)


def test_smc_runs_that_agree_but_have_both_lost_a_narrow_mode(tmp_path):
    """At a = 1 the likelihood is e^12.25 times as high, in a spike too narrow for any particle to find."""
    spike = words(tmp_path, "0.7*exp(-((a - 1)/2e-5)^2)", "a, 1, normal_pdf, 0, 1;", 0.7)
    outcome = outcome_of(*spike, "sampler=smc", "sampler.draws=300")
    shifts = 0.7 * np.exp(-(np.linspace(-5, 5, 1001) ** 2))
    odds = np.expm1(50 * (0.7 * shifts - shifts**2 / 2)).sum() * 0.01 * 2e-5 * math.exp(-0.5) / math.sqrt(2 * math.pi)
    assert outcome.headline["max_rhat"] < 1.05 and outcome.headline["min_ess"] > 100
    assert outcome.metrics["missed_mass"] == pytest.approx(odds / (1 + odds), abs=0.1) and 0.8 < odds < 1.3
    assert not outcome.headline["converged"] and "particles have missed another mode" in outcome.warnings[0]


@pytest.mark.parametrize(
    ("runs", "shift", "error", "doubt"),
    [(2, 0, 0.1, None), (1, 0, 0.1, "single SMC run"), (2, 0.5, 0.1, "means differ"), (2, 0, 0.8, "log evidence")],
)
def test_smc_is_judged_by_its_independent_runs(runs, shift, error, doubt):
    particles, zeros = np.random.default_rng(0).standard_normal((runs, 1000, 1)), np.zeros((runs, 1000))
    particles[0] += shift
    stats = {"log_prior": zeros, "total_log_likelihood": zeros}
    outcome, _ = draws.chain_outcome(particles, ["a"], stats, zeros, Evidence(0.0, error), particles=True)
    assert outcome.headline["converged"] == (doubt is None)
    assert [doubt in text for text in outcome.warnings] == ([True] if doubt else [])


@pytest.mark.parametrize("sampler", ["metropolis", "smc"])
@pytest.mark.parametrize(("mean", "warned"), [(0.1, True), (2.0, False)])
def test_numerical_rejections_near_the_posterior_are_a_warning(tmp_path, sampler, mean, warned):
    """The model cannot be computed below a = 0, where a third of the prior lies."""
    outcome = outcome_of(*words(tmp_path, "a + 1e-9*sqrt(a)", "a, normal_pdf, 0.5, 1;", mean), f"sampler={sampler}")
    found = [text for text in outcome.warnings if "numerical reason" in text]
    assert len(found) == warned and all("no steady state" in text and "bound the priors" in text for text in found)
    assert sampler != "smc" or outcome.metrics["rejected/no_steady_state"] > 20


def test_only_failures_count_and_together():
    def warnings(**counts):
        outcome = Outcome()
        describe.add_rejections(outcome, np.array([counts.get(verdict.name, 0) for verdict in Verdict]))
        return outcome.warnings

    assert not warnings(OK=500, OUTSIDE_PRIOR=200, INDETERMINATE=200, EXPLOSIVE=90, NUMERICAL_FAILURE=9)
    (text,) = warnings(OK=987, SINGULAR_FORECAST=7, NUMERICAL_FAILURE=6)
    assert "1.3% of the proposals" in text and "singular forecast (0.7%)" in text and "measurement errors" in text


def rivals(*words):
    point, outcome = study(*words, "scale.search.polishing=100"), Outcome()
    optima = asyncio.run(point.estimation.run(InlineRunner())).optima
    add_rival_optima(outcome, criterion(point.estimation.problem, point.estimation.method, point.settings), optima)
    return write(outcome)


def test_a_point_estimate_names_a_rival_peak_but_not_a_ridge(tmp_path):
    outcome = rivals(*TWO_PEAKS, "sampler=ml")
    assert table(outcome, "peaks.csv", None)["theta"].prod() == pytest.approx(1, abs=0.01)
    assert "Another peak fits about as well" in outcome.warnings[0]
    assert not rivals(*words(tmp_path, "a*b", "a, 1, 0.1, 5; b, 1, 0.1, 5;", 2.0)).warnings
    trapped = rivals(*words(tmp_path, "a^3 - 12*a", "a, -2, -5, 5;", 17.0))
    assert trapped.headline["converged"] is False and "higher, at a = 4.03" in trapped.warnings[0]
