"""`arma_shocks` holds a stderr that `model.params` fixes."""

import numpy as np
import pytest
from scipy import linalg, special, stats

from raydsge.errors import UserError
from tests.faults import skip_drawing
from tests.studies.running import data_file, outcome_of, study, table

MODEL = """
var y w z u; varexo e v; parameters mu;
mu = 0;
model; y = mu + z; w = u; z = 0.5*z(-1) + e; u = 0.5*u(-1) + v; end;
varobs y w;
shocks; var e; stderr 1; var v; stderr 1; end;
estimated_params; stderr e, inv_gamma_pdf, 1, 1; mu, normal_pdf, -1, 1; end;
"""
SIGMA = 1.4  # The data have 1, so a sampled sigma would move.
NOISE = np.random.default_rng(0).standard_normal((2, 31))
Y, W = NOISE[0, 1:] + 0.3 * NOISE[0, :-1], NOISE[1, 1:]
CORRELATIONS = np.linspace(-0.995, 0.995, 200)


@pytest.fixture
def words(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    (tmp_path / "my.mod").write_text(MODEL)
    files = [f"model.file={tmp_path / 'my.mod'}", data_file(tmp_path, y=Y, w=W)]
    sizes = ["scale=smoke", "arma.max_p=1", "arma.max_q=0", "sampler.draws=8000", "sampler.burn_in=1000"]
    return ["experiment=arma_shocks", *files, *sizes, f"model.params.stderr_e={SIGMA}"]


def log_density(series, rho, sigma, mean=0.0, spread=0.0):
    """Of an AR(1) whose mean has a normal prior."""
    covariance = sigma**2 / (1 - rho**2) * linalg.toeplitz(rho ** np.arange(len(series))) + spread**2
    return stats.multivariate_normal(np.full(len(series), mean), covariance).logpdf(series)


def exact(**prior):
    """By quadrature: the probability that z is an AR(1), and the log evidence of y."""
    weights = special.softmax(-2 * CORRELATIONS**2)
    logs = [log_density(Y, rho, SIGMA, **prior) for rho in CORRELATIONS]
    orders = np.array([log_density(Y, 0.0, SIGMA, **prior), special.logsumexp(logs, b=weights)])
    return special.softmax(orders)[1], special.logsumexp(orders, b=0.5)


@pytest.mark.parametrize(
    ("more", "prior"),
    [
        (["arma.shocks=z"], {}),
        pytest.param(["arma.shocks=z", "arma.proposal=paper", "sampler.draws=60000"], {}, marks=pytest.mark.long),
        pytest.param(
            ["arma.shocks=z", "arma.joint=true", "sampler.draws=20000"],
            {"mean": -1.0, "spread": 1.0},
            marks=pytest.mark.long,
        ),
    ],
)
def test_the_orders_and_the_evidence_are_those_at_the_fixed_value(words, more, prior):
    outcome, (probability, evidence) = outcome_of(*words, *more), exact(**prior)
    found = table(outcome, "orders.csv", None).iloc[1]
    assert "stderr_e" not in table(outcome, "summary.csv").index
    assert abs(found["probability"] - probability) < 4 * found["mc_error"] < 0.1
    gap = outcome.headline["log_evidence"] - evidence - log_density(W, 0.5, 1.0)
    assert abs(gap) < 4 * outcome.headline["log_evidence_error"] < 0.3
    assert table(outcome, "irf.csv", None).query("variable == 'y' and period == 0")["q90"].iloc[0] == pytest.approx(
        SIGMA
    )


@pytest.mark.long
def test_another_processs_stderr_is_still_sampled(words):
    outcome = outcome_of(*words, "sampler.draws=20000")
    found, sigmas = (
        table(outcome, "orders.csv").loc["z"].iloc[1],
        table(outcome, "modal_order.csv").query("parameter == 'sigma'"),
    )
    assert abs(found["probability"] - exact()[0]) < 4 * found["mc_error"] < 0.15
    assert sigmas.loc["z", "mean"] == SIGMA
    assert sigmas.loc["u", "mean"] == pytest.approx(W.std(), abs=sigmas.loc["u", "sd"])


def test_a_fixed_stderr_that_leaves_nothing_to_estimate_is_refused(words):
    with pytest.raises(UserError, match="nothing to estimate"):
        study(*words, "arma.shocks=z", "arma.p=0")
    with pytest.raises(UserError, match="leaves z no shock"):
        study(*words, "model.params.stderr_e=0")
