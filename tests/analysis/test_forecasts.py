import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.tsa.statespace.mlemodel import MLEModel

import raydsge
from raydsge.analysis.accuracy import jackknife, log_scores
from raydsge.analysis.forecasts import last_state
from raydsge.analysis.simulation import simulate
from raydsge.filters.binding import observe
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.loading import load
from raydsge.timeseries.var import Var, fit_var, random_walk
from tests.support import REFERENCE, assert_within_error, dsge

MODEL = load("an_schorfheide")
DATA = raydsge.load_data(REFERENCE / "an_schorfheide.csv")[:40]
DATA.iloc[-1, 0] = np.nan  # a ragged edge


def origin(method, model=MODEL, data=DATA):
    return last_state(
        Likelihood(model, observe(model, data, "", 0), method), model.calibration, np.random.default_rng(0)
    )


def test_linear_forecasts_and_their_variances_match_statsmodels():
    ours = origin(Method())
    rule, size = ours.rule, len(ours.rule.steady)
    theirs = MLEModel(DATA[MODEL.observables].to_numpy(), size, k_posdef=3, initialization="stationary")
    theirs["transition"] = rule.first[:, : len(rule.states)] @ np.eye(size)[rule.states]
    theirs["selection"], theirs["state_cov"], theirs["design"] = rule.loading, np.eye(3), np.eye(size)[MODEL.observed]
    theirs["obs_intercept"], theirs["obs_cov"] = rule.steady[MODEL.observed], ours.errors
    expected = theirs.filter([]).get_forecast(12)
    forecast = ours.forecast(MODEL.observed, 12, 0, None)
    assert forecast.mean == pytest.approx(expected.predicted_mean, abs=1e-8)
    assert forecast.covariance == pytest.approx(expected.var_pred_mean, abs=1e-8)
    assert forecast.quantiles[..., 0] == pytest.approx(expected.conf_int(alpha=0.1)[:, :3], abs=1e-8)


@pytest.mark.parametrize("method", [Method("guided", 1, 20_000, 0.75, 3), Method("bootstrap", 1, 100_000)])
def test_particles_give_the_kalman_filters_last_state(method):
    exact, found = origin(Method()), origin(method)
    error = np.sqrt(exact.covariance.diagonal() / found.effective_sizes.min())
    assert_within_error(found.mean, exact.mean, error, cap=0.1 * np.sqrt(exact.covariance.diagonal()), errors=5)
    assert found.covariance.diagonal() == pytest.approx(exact.covariance.diagonal(), rel=0.15)


@pytest.mark.parametrize("name", ["guided", "bootstrap"])
def test_second_order_forecasts_match_a_long_simulation(name):
    """The simulated paths are weighted by how well they fit the two observations."""
    model = dsge("""
        var x k y; varexo e;
        model; x = 0.8*x(-1) + e; k = 0.6*k(-1) + x + 0.3*x(-1)^2; y = k + 0.2*x^2; end;
        varobs y; shocks; var e = 0.5; var y = 1; end;
    """)
    found = origin(Method(name, 2, 100_000), model, pd.DataFrame({"y": [2.0, 4.0]}))
    rng, count = np.random.default_rng(1), 400_000
    x, k = rng.multivariate_normal(
        [0, 0],
        np.cov(simulate(found.rule._replace(second=None), rng.normal(0, 0.5**0.5, (2_000_000, 1)))[:, :2].T),
        count,
    ).T
    logs, paths = 0.0, []
    for observed in (2.0, 4.0, None, None, None):
        before, x = x, 0.8 * x + rng.normal(0, 0.5**0.5, count)
        k = 0.6 * k + x + 0.3 * before**2
        paths.append(k + 0.2 * x**2 + (0 if observed else rng.standard_normal(count)))
        logs += stats.norm.logpdf(observed, paths[-1]) if observed else 0.0
    weights, later = np.exp(logs) / np.exp(logs).sum(), np.array(paths[2:])
    sd = np.sqrt(later**2 @ weights - (later @ weights) ** 2)
    error = sd * np.sqrt(weights @ weights + 1 / found.effective_sizes.min())
    forecast = found.forecast(model.observed, 3, 100_000, rng)
    assert_within_error(forecast.mean[:, 0], later @ weights, error, cap=0.03)
    assert (later < forecast.quantiles[:, :, 4]) @ weights == pytest.approx(0.95, abs=0.005)


def test_a_var_is_recovered_and_its_forecast_variances_hold():
    truth = Var(
        np.array([1.0, -2]),
        np.array([[[0.5, 0.3], [0, 0.4]], [[0.1, 0], [-0.2, 0.2]]]),
        np.array([[1, 0.3], [0.3, 0.5]]),
    )
    rng = np.random.default_rng(0)
    y = truth.simulate(rng.standard_normal((20_000, 1, 2)), np.zeros((2, 2)))[:, 0]
    theirs = sm.tsa.VAR(y - y.mean(axis=0)).fit(2, trend="n")
    expected = y.mean(axis=0) + theirs.forecast(theirs.endog[-2:], 5), theirs.mse(5)
    assert all(a == pytest.approx(b) for a, b in zip(fit_var(y, 2).forecast(y, 5), expected, strict=True))
    assert fit_var(y, 2).lags == pytest.approx(truth.lags, abs=0.045)
    (mean, covariance), paths = truth.forecast(y, 4), truth.simulate(rng.standard_normal((4, 40_000, 2)), y)
    assert paths.mean(axis=1) == pytest.approx(mean, abs=0.03) and np.cov(paths[3].T) == pytest.approx(
        covariance[3], abs=0.05
    )
    assert random_walk(y).forecast(y, 3)[0] == pytest.approx(np.tile(y[-1], (3, 1)))


def test_standard_errors_and_scores_match_their_textbook_forms():
    rng = np.random.default_rng(0)
    d = rng.standard_normal(60)
    assert jackknife(lambda mean: mean, d) == pytest.approx((d.mean(), stats.sem(d)))
    covariance = np.array([[2, 0.5], [0.5, 1]])
    scores = log_scores(np.array([[1, -1], [1, np.nan]]), covariance)
    assert scores[0, 2] == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf([1, -1]))
    assert scores[1] == pytest.approx([stats.norm.logpdf(1, 0, 2**0.5), np.nan, np.nan], nan_ok=True)
