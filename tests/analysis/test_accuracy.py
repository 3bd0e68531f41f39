"""The contest's tests and standard errors, against simulation. `pytest -s` prints the sizes."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from raydsge.analysis.accuracy import diebold_mariano, jackknife, log_determinant
from raydsge.studies.contest import report as contest_report
from raydsge.timeseries.var import Var, fit_var
from tests.faults import skip_drawing
from tests.studies.running import outcome_of, table
from tests.studies.test_forecasting import QUICK, words
from tests.support import assert_calibrated


def rejection_rate(origins, horizon, squared, runs):
    """Under the null. A random walk's errors overlap the most: each sums the last `horizon` shocks."""
    shocks = np.random.default_rng([origins, horizon]).standard_normal((2, runs, origins + horizon))
    first, second = signal.lfilter(np.ones(horizon), 1, shocks)[..., horizon:]
    return np.mean([diebold_mariano(d, horizon).p_value < 0.05 for d in (first**2 - second**2 if squared else first)])


@pytest.mark.parametrize("runs", [1000, pytest.param(10_000, marks=pytest.mark.long)])
@pytest.mark.parametrize(("origins", "horizon"), [(40, 1), (40, 4), (40, 8), (120, 1), (120, 4), (120, 8), (120, 16)])
def test_the_diebold_mariano_test_has_its_size(origins, horizon, runs):
    rates = [rejection_rate(origins, horizon, squared, runs) for squared in (False, True)]
    print(f"\n{origins} origins, horizon {horizon}: {rates[0]:.3f} for normal losses, {rates[1]:.3f} for squares")
    assert rates == pytest.approx([0.05, 0.05], abs=0.012 + 3 * math.sqrt(0.05 * 0.95 / runs))


def test_the_diebold_mariano_test_is_a_regression_on_cosines_and_needs_enough_origins():
    d = 1e6 * (0.8 + np.random.default_rng(0).standard_normal(60))
    cosines = math.sqrt(2 / 60) * np.cos(np.pi * np.outer([1, 2, 3], np.arange(60) + 0.5) / 60)
    error = math.sqrt(np.mean((cosines @ d) ** 2) / 60)
    found = diebold_mariano(np.append(d, np.nan), 10)
    assert found == pytest.approx((d.mean(), error, 2 * stats.t.sf(d.mean() / error, 3), 3)) and found.p_value < 0.05
    assert np.isnan(diebold_mariano(d, 16)[1:]).all() and np.isnan(diebold_mariano(d[:0], 1)).all()


@pytest.mark.long
def test_the_errors_of_five_simulated_samples():
    """A VAR(1) against a VAR(2), in the contest's design: 80 periods, and 20 continuations of each sample."""
    truth, rng = Var(np.zeros(3), np.diag([0.95, 0.8, 0.5])[np.newaxis], np.eye(3) + 0.5), np.random.default_rng(0)
    levels, gaps, lags = [], [], []
    for _ in range(1000):
        products, variances, slopes = [], [], []
        for y in truth.simulate(rng.standard_normal((90, 5, 3)), np.zeros((1, 3)))[10:].transpose(1, 0, 2):
            later, fits = truth.simulate(rng.standard_normal((16, 20, 3)), y), [fit_var(y, 1), fit_var(y, 2)]
            errors = np.array([later - fit.forecast(y, 16)[0][:, np.newaxis] for fit in fits])
            products.append(np.einsum("mhci,mhcj->mhij", errors, errors) / 20)
            variances.append(y.var(axis=0, ddof=1))
            slopes.append(fits[0].lags[0].diagonal())
        clusters = np.array(products), np.array(variances)
        levels.append(jackknife(log_determinant, *clusters))
        gaps.append(jackknife(lambda *means: np.subtract(*log_determinant(*means)), *clusters))
        lags.append([np.mean(slopes, axis=0), stats.sem(slopes)])
    assert_calibrated("log determinants", levels)
    assert_calibrated("their differences", gaps)
    assert_calibrated("mean estimates", lags)
    values, errors = np.moveaxis(gaps, 1, 0)
    size = np.mean(np.abs(values - values.mean(axis=0)) > stats.t.isf(0.025, 4) * errors)
    print(f"size {size:.3f}")
    assert size == pytest.approx(0.05, abs=0.025)


@pytest.fixture
def no_figures(monkeypatch):
    skip_drawing(monkeypatch)


def test_a_log_determinants_error_counts_that_of_its_scale(tmp_path, monkeypatch, no_figures):
    """With many continuations, nearly all of the random walk's error at one step comes from the samples' variances."""
    figures = {}
    monkeypatch.setattr(contest_report, "add_replication", lambda outcome, settings, found: figures.update(found))
    design = ["dgp=var", "var_lags=[[[0.9]]]", "var_sd=[1]", "samples=10", "continuations=1000", "periods=30"]
    options = [*QUICK, *(f"contest.{word}" for word in design), "forecast.horizon=1", "model.params.stderr_y=0.1"]
    outcome_of(*words(tmp_path, "forecast_contest")[:2], *options)
    variances = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal((2000, 40)))[:, 10:].var(axis=1)
    expected = stats.variation(variances) * math.sqrt(1 / 10 + 1 / 5)  # ours, and that of the paper's five samples
    assert 0.5 < figures["log_det/random walk/1"].mc_error / expected < 2


def test_a_contest_says_where_it_has_too_few_origins(tmp_path, no_figures):
    options = [*QUICK, "contest.periods=88", "contest.refit=20", "forecast.horizon=3", "model.params.stderr_y=0.1"]
    outcome = outcome_of(*words(tmp_path, "forecast_contest"), *options)
    found = table(outcome, "differences.csv", None)
    assert (found["p_value"].isna() == (found["horizon"] == 3)).all()
    assert any("too few origins to test differences from horizon 3 on: it has 10" in note for note in outcome.notes)
