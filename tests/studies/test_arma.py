import numpy as np
import pytest

from raydsge.errors import UserError
from raydsge.runtime.config.grid import expand
from raydsge.timeseries import arma
from tests.studies.running import data_file, outcome_of, study, table
from tests.support import assert_within_error

Y = 3 + arma.simulate(np.array([2, 0]), np.array([[0.6, -0.5], [0, 0]]), 150, np.random.default_rng(0))
SMALL = ["scale=smoke", "arma.max_p=3", "arma.max_q=1", "sampler.chains=2"]
SERIES = ["experiment=arma_orders", "series=y", *SMALL]
# y is z with a mean, so its posterior is that of the series.
MODEL = """
var y z; varexo e; parameters rho mu;
rho = 0.9; mu = 3;
model; y = mu + z; z = rho*z(-1) + e; end;
varobs y;
shocks; var e; stderr 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.2; mu, normal_pdf, 2, 1; end;
"""


def model_words(folder, y=Y):
    (folder / "my.mod").write_text(MODEL)
    return ["experiment=arma_shocks", f"model.file={folder / 'my.mod'}", data_file(folder, y=y), *SMALL]


def test_a_series_and_the_same_process_in_a_model_get_the_same_posterior(tmp_path):
    words = [*model_words(tmp_path), f"model.params.mu={Y.mean()}", "sampler.draws=20000"]
    series, shock = outcome_of(*SERIES, data_file(tmp_path, y=Y)), outcome_of(*words)
    a, b = table(series, "orders.csv", None), table(shock, "orders.csv", None)
    assert list(a.columns[:3]) == ["p", "q", "probability"] and (b["shock"] == "z").all()
    assert_within_error(
        a["probability"], b["probability"], np.hypot(a["mc_error"], b["mc_error"]), cap=0.03, slack=1e-3
    )
    assert series.headline["mode"] == shock.headline["z_mode"] == "ARMA(2,0)"
    error = np.hypot(series.headline["log_evidence_error"], shock.headline["log_evidence_error"])
    assert_within_error(series.headline["log_evidence"], shock.headline["log_evidence"], error, cap=0.05)
    first, second = (table(outcome, "irf.csv")["q50"]["invertible"].to_numpy() for outcome in (series, shock))
    assert first == pytest.approx(second, abs=0.02)


def test_a_joint_chain_matches_generalised_least_squares_and_drops_the_persistence(tmp_path):
    outcome = outcome_of(*model_words(tmp_path), "arma.joint=true", "arma.p=0", "arma.q=0", "sampler.draws=10000")
    summary = table(outcome, "summary.csv")
    mu, sigma = np.meshgrid(np.linspace(2, 4, 200), np.linspace(0.8, 2.2, 200))
    logs = -((mu - 2) ** 2) / 2 - (3 + len(Y)) * np.log(sigma) - (1 + sum((y - mu) ** 2 for y in Y) / 2) / sigma**2
    exact = [np.average(values, weights=np.exp(logs - logs.max())) for values in (sigma, mu)]
    assert list(summary.index) == ["stderr_e", "mu"] and "The ARMA processes replace rho." in outcome.notes
    assert_within_error(summary["mean"], exact, summary["sd"] / np.sqrt(summary["ess"]), cap=0.005)


def test_a_models_orders_are_uniform_without_the_likelihood(tmp_path):
    found = table(outcome_of(*model_words(tmp_path), "arma.prior_only=true", "sampler.draws=30000"), "orders.csv")
    assert_within_error(found["probability"], 1 / 8, found["mc_error"], cap=0.012)


def test_the_monte_carlo_study_scores_every_method(tmp_path):
    outcome = outcome_of(*SERIES, "experiment=arma_monte_carlo", data_file(tmp_path, y=Y), "scale.arma_replications=8")
    choices, shares = table(outcome, "choices.csv", None), table(outcome, "selection.csv")["correct"]
    found = (choices["SC_p"] == choices["true_p"]) & (choices["SC_q"] == choices["true_q"])
    assert len(choices) == 8 and shares["SC"] == found.mean() and shares.min() > 0


def test_the_papers_grid_and_a_grid_of_fixed_orders():
    assert [cell.settings.series for cell in expand(["experiment=arma_orders"]).cells] == ["growth", "cycle"]
    assert len(expand(["experiment=arma_orders", "series=y", "arma.p=0,1,2", "arma.q=0,1"]).cells) == 6
    assert expand(["experiment=arma_shocks", "model.file=my.mod"]).cells[0].settings.arma.hp is None


def test_a_scale_far_from_the_priors_gets_a_warning(tmp_path):
    assert "Set arma.scale=0.01" in study(*SERIES, data_file(tmp_path, y=Y / 100)).warnings[0]
    assert not study(*SERIES, data_file(tmp_path, y=Y / 100), "arma.scale=0.01").warnings


def test_bad_input_is_named(tmp_path):
    with pytest.raises(
        UserError, match=r"'y' in .* has 30 periods, and orders up to \(10, 1\) need 32. Lower arma.max_p"
    ):
        study(*SERIES, data_file(tmp_path, y=Y[:30]), "arma.max_p=10")
    with pytest.raises(UserError, match="'y' is missing in 1901Q2, and the spectral likelihood"):
        study(*model_words(tmp_path, np.where(np.arange(150) == 5, np.nan, Y)), "filter=spectral")
    with pytest.raises(UserError, match=r"'y' is not an AR\(1\) process of its own"):
        study(*model_words(tmp_path), "arma.shocks=y")
