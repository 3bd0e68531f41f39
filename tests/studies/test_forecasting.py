"""Maximum likelihood, forecasts and the contest, run in this process."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from statsmodels.tsa.arima.model import ARIMA

from raydsge.errors import UserError
from raydsge.samplers.annealing import Box, Effort, maximise
from raydsge.stages.jobs import ReplayJob
from tests.studies.running import data_file, outcome_of, study, table

MODEL = """
var y x; varexo e; parameters mu rho bend idle;
bend = 0; idle = 1;
model; x = rho*x(-1) + e; y = mu + x + bend*x^2 + 0*idle; end;
varobs y;
shocks; var e; stderr 1; end;
estimated_params; mu, 0; rho, 0.5, -0.99, 0.99; stderr e, 1; %s end;
"""
Y = 2 + pd.Series(np.random.default_rng(0).standard_normal(100)).ewm(alpha=0.3).mean().to_numpy() * 3
QUICK = [
    "scale.search.annealing=40",
    "scale.search.starts=1",
    "scale.bootstrap_particles=500",
    "scale.forecast_particles=500",
]


def words(folder, experiment, extra="", y=Y):
    (folder / "my.mod").write_text(MODEL % extra)
    return [f"experiment={experiment}", f"model.file={folder / 'my.mod'}", data_file(folder, y=y)]


def test_maximum_likelihood_matches_statsmodels_and_withholds_meaningless_errors(tmp_path):
    outcome = outcome_of(*words(tmp_path, "estimate", "idle, 1, 0, 2;"))
    ours, theirs = table(outcome, "estimates.csv"), ARIMA(Y, order=(1, 0, 0)).fit(cov_type="approx")
    sigma = math.sqrt(theirs.params[2])
    assert outcome.headline["log_likelihood"] == pytest.approx(theirs.llf, abs=1e-3) and outcome.headline["converged"]
    assert ours["estimate"].to_numpy()[:3] == pytest.approx([*theirs.params[:2], sigma], abs=5e-3)
    assert ours["standard_error"].to_numpy()[:3] == pytest.approx(theirs.bse / [1, 1, 2 * sigma], rel=0.01)
    assert np.isnan(ours.loc["idle", "standard_error"]) and ours.loc["idle", "remark"] == "not identified"


def test_an_error_estimated_at_zero_is_held_above_it_for_the_particle_filter_with_a_warning(tmp_path):
    smooth = pd.Series(Y).rolling(3, min_periods=1).mean()
    base = words(tmp_path, "estimate", "stderr y, 0.3, 0, 5;", smooth)
    linear, quadratic = outcome_of(*base), outcome_of(*base, "model.order=2", "filter.particles=50")
    assert table(linear, "estimates.csv").loc["stderr_y", "remark"] == "at its lower bound"
    assert "stderr_y would fall toward zero" in quadratic.warnings[0]
    assert quadratic.headline["log_likelihood"] == pytest.approx(linear.headline["log_likelihood"], abs=0.5)


@pytest.mark.parametrize(
    "how", [["filter=guided"], ["filter=bootstrap", "filter.particles=2000", "scale.search.polishing=60"]]
)
def test_a_second_order_search_finds_a_curvature_that_the_first_cannot_see(tmp_path, how):
    x, noise = (Y - 2) / 1.3, np.random.default_rng(1).normal(0, 0.5, 100)
    base = words(tmp_path, "estimate", "bend, 0, -1, 1;", x + 0.3 * x**2 + noise)
    outcome = outcome_of(*base, *how, "model.params.stderr_y=0.5", "scale.search.starts=1")
    assert table(outcome, "estimates.csv").loc["bend", "estimate"] == pytest.approx(0.3, abs=0.15)
    assert outcome.headline["log_likelihood"] > table(outcome, "searches.csv")["search.height"][1] + 3
    assert outcome.headline["log_likelihood"] != outcome.metrics["searched_log_likelihood"]


def test_annealing_escapes_a_local_peak_and_the_search_resumes_where_it_was_cut():
    def height(x):
        return float(np.logaddexp(-8 * (x[0] + 1) ** 2, 2 - 8 * (x[0] - 0.5) ** 2) - (x[1] - 3) ** 2)

    def search(function):
        box = Box(np.array([-2.0, 0.0]), np.array([2.0, np.inf]), np.ones(2))
        return maximise(function, box, np.array([-1.0, 1.0]), Effort(100, 50), np.random.default_rng(0))._asdict()

    job, whole = ReplayJob(height, search), search(height)
    step = job.advance(None, 0.0)
    while not step.done:
        step = job.advance(step.state, 1e-3)
    assert whole["x"] == pytest.approx([0.5, 3], abs=0.01) and np.array_equal(step.state["x"], whole["x"])


def test_a_search_that_runs_out_says_so_and_keeps_its_best_point():
    words = ["experiment=estimate", "model=pichler", "data=simulated", "data.periods=60", "scale=smoke"]
    outcome = outcome_of(
        *words,
        "scale.search.annealing=1",
        "scale.search.polishing=1",
        "sampler=ml",
        "filter=bootstrap",
        "filter.particles=200",
    )
    assert not outcome.headline["converged"] and any("did not converge" in text for text in outcome.warnings)
    assert table(outcome, "estimates.csv")["standard_error"].isna().all()


def test_a_forecast_at_the_estimate_matches_statsmodels_and_one_over_the_posterior_matches_quadrature(tmp_path):
    base = [*words(tmp_path, "forecast"), "forecast.horizon=6"]
    ours, theirs = table(outcome_of(*base), "forecast.csv"), ARIMA(Y, order=(1, 0, 0)).fit().get_forecast(6)
    assert (
        pytest.approx(np.array([theirs.predicted_mean, theirs.se_mean]), abs=0.01) == ours[["mean", "sd"]].to_numpy().T
    )
    assert list(ours["date"][:2]) == ["1925Q1", "1925Q2"]
    priors = "estimated_params; mu, normal_pdf, 0, 5; rho, uniform_pdf, , , -1, 1; stderr e, gamma_pdf, 1, 0.9; end;"
    (tmp_path / "my.mod").write_text(MODEL.split("estimated_params")[0] + priors)
    spread = table(outcome_of(*base, "scale=smoke", "sampler.draws=2000", "scale.posterior_draws=200"), "forecast.csv")
    mu, rho, sigma = np.meshgrid(
        np.linspace(-6, 10, 321), np.linspace(0.4, 0.999, 150), np.linspace(0.6, 1.3, 40), sparse=True
    )
    squares = (1 - rho**2) * (Y[0] - mu) ** 2 + sum((b - mu - rho * (a - mu)) ** 2 for a, b in itertools.pairwise(Y))
    logs = np.log(1 - rho**2) / 2 - 100 * np.log(sigma) - squares / (2 * sigma**2)
    weights = special.softmax(logs + stats.norm.logpdf(mu, 0, 5) + stats.gamma.logpdf(sigma, 1 / 0.81, scale=0.81))
    means = mu + rho**6 * (Y[-1] - mu)
    mean = (weights * means).sum()
    between, within = (weights * (means - mean) ** 2).sum(), (weights * sigma**2 * (1 - rho**12) / (1 - rho**2)).sum()
    assert spread["mean"].iloc[5] == pytest.approx(mean, abs=4 * math.sqrt(between / 150))
    assert spread["sd"].iloc[5] == pytest.approx(math.sqrt(between + within), rel=0.05)


@pytest.mark.parametrize("windows", ["rolling", "expanding"])
def test_nothing_after_an_origin_reaches_its_forecasts(tmp_path, windows):
    options = [*QUICK, "contest.periods=40", "contest.refit=10", "forecast.horizon=3", f"contest.windows={windows}"]
    options += ["data.observables.y=hp(y) + demean(y)", "data.measurement_error_share=0.1", "data.window=:1914Q4"]
    changed = np.where(np.arange(100) < 52, Y, 5 * Y)
    first, second = (
        table(outcome_of(*words(tmp_path, "forecast_contest", y=y), *options), "forecasts.csv") for y in (Y, changed)
    )
    early = first.index <= "1912Q4"
    assert early.sum() == 13 * 5 * 3 and first[early].drop(columns="actual").equals(
        second[early].drop(columns="actual")
    )
    assert (first["mean"][~early] != second["mean"][~early]).all()


@pytest.mark.parametrize("dgp", ["model", "var"])
def test_on_simulated_samples_the_errors_have_the_size_that_theory_gives(tmp_path, dgp):
    base = words(tmp_path, "forecast_contest")[:2]
    options = [*QUICK, f"contest.dgp={dgp}", "contest.samples=6", "contest.continuations=200", "contest.periods=300"]
    outcome = outcome_of(*base, *options, "forecast.horizon=2", "model.params.stderr_y=0.1")
    accuracy = table(outcome, "accuracy.csv", None)
    assert list(accuracy.columns[:7]) == ["dgp", "model", "variable", "horizon", "mfe", "rmsfe", "log_det"]
    fitted = accuracy[accuracy["model"] != "random walk"]
    assert fitted["rmsfe"].to_numpy() == pytest.approx(np.tile([1.01, 1.125], 4), rel=4 / math.sqrt(2 * 1200))
    assert fitted["coverage_90"].to_numpy() == pytest.approx(0.9, abs=0.04)
    assert abs(outcome.headline["quadratic_log_det_gap"]) < 0.005  # The model is linear.


def test_bad_input_is_named(tmp_path):
    for experiment, extra, options, message in [
        ("estimate", "bend, 3, -1, 1;", [], r"line 7.*bend starts at 3, outside its bounds, \[-1, 1\]"),
        ("forecast_contest", "", ["contest.periods=6"], "contest.periods=6 is too short for a VAR"),
        ("forecast_contest", "", ["forecast.horizon=21"], "forecast.horizon=21 is beyond the held-out data"),
    ]:
        with pytest.raises(UserError, match=message):
            study(*words(tmp_path, experiment, extra), *options)


def test_a_contest_takes_its_sample_from_first_obs_and_nobs_too():
    words = ["experiment=forecast_contest_us", "contest.windows=rolling", "scale=smoke"]
    by_rows, by_dates = study(*words, "data.first_obs=4", "data.nobs=100"), study(*words, "data.window=1960Q1:1984Q4")
    assert [r.problem.key for r in by_rows.rounds] == [r.problem.key for r in by_dates.rounds]
