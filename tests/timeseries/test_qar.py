import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa.arima_process import arma_acf, arma_acovf

from raydsge.analysis import qar_dynamics
from raydsge.timeseries.autoregression import fill_correlations, innovation_share
from raydsge.timeseries.qar import Form, filter_states, simulate
from raydsge.timeseries.qar_posterior import QarPosterior, elicit, evaluate_all, natural_unit
from tests.support import assert_within_error

CASES = {
    "standardised": (Form.of(), [1.0, 0.6, -0.15, 0.25, -0.3, 0.2]),
    "raw": (Form.of(standardised=False), [1.0, 0.6, -0.2, 0.15, -0.3]),
    "raw (2,1)": (Form.of(2, 1, False), [0.5, 0.5, 0.2, 0.1, -0.15, 0.05, 0.15, -0.5]),
    "standardised (1,2)": (Form.of(1, 2), [0.5, -0.4, 0.2, 0.2, -0.1, 0.1]),
}


@pytest.fixture(params=CASES)
def case(request):
    form, point = CASES[request.param]
    return form, np.array(point), form.raw(point)


def sample(form, raw, periods, seed=0):
    return simulate(form, raw, np.random.default_rng(seed).standard_normal(periods + 100), np.zeros(form.lags))[100:]


@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=6))
def test_partial_autocorrelations_round_trip_and_match_statsmodels(partials):
    coefficients, correlations = np.array(partials), np.empty(9)
    fill_correlations(coefficients, correlations)
    polynomial = np.append(1, -coefficients)
    assert correlations == pytest.approx(arma_acf(polynomial, [1], 9), abs=1e-6)
    assert 1 / innovation_share(coefficients) == pytest.approx(arma_acovf(polynomial, [1], 1)[0], rel=1e-6)
    assert coefficients == pytest.approx(partials, abs=1e-7)


def test_the_likelihood_is_the_papers_standardised_recursion():
    form, point = CASES["standardised"]
    y = sample(form, form.raw(point), 150)
    phi0, phi1, phi2, gamma, sigma = *point[:4], math.exp(point[4])
    s, total = point[5] * math.sqrt(1 - phi1**2) / sigma, 0.0
    for before, now in itertools.pairwise(y):
        mean, sd = phi0 + phi1 * (before - phi0) + phi2 * s * s, sigma * (0.9 * math.exp(gamma * s / 0.9) + 0.1)
        total += stats.norm.logpdf(now, mean, sd)
        s = phi1 * s + math.sqrt(1 - phi1**2) * (now - mean) / sd
    assert evaluate_all(QarPosterior(form, elicit(form, y), y), np.array([point]))[0, 1] == pytest.approx(total)


def test_lanes_agree_with_the_plain_recursion_and_reject_explosive_points(case):
    form, point, raw = case
    y, rng = sample(form, raw, 200), np.random.default_rng(1)
    points = point + 0.01 * rng.standard_normal((19, len(point)))
    points[4, 1] = 1.01
    logs = evaluate_all(QarPosterior(form, elicit(form, y), y), points)
    assert (logs[4] == -math.inf).all()
    plain = [filter_states(form, form.raw(p), y, np.empty(200), np.empty(200)) for p in np.delete(points, 4, 0)]
    assert np.delete(logs[:, 1], 4) == pytest.approx(plain, rel=1e-9)


def test_closed_form_moments_match_a_simulation(case):
    form, _, raw = case
    mean, covariances = qar_dynamics.moments(form, raw, 3)
    y = sample(form, raw, 2_000_000) - mean
    for expected, terms in [(0, y), *((covariances[h], y * np.roll(y, h)) for h in range(4))]:
        batches = terms.reshape(200, -1).mean(axis=1)
        assert_within_error(batches.mean(), expected, stats.sem(batches), cap=0.003 * terms.std())


def test_raw_moments_are_those_of_the_appendix():
    form, point = CASES["raw"]
    phi0, phi1, phi2, gamma, sigma = form.raw(point)
    s2 = sigma**2 / (1 - phi1**2)
    cross = (phi1**2 * phi2 * 2 * s2**2 + 2 * phi1 * gamma * sigma**2 * s2) / (1 - phi1**3)
    variance = (phi2**2 * 2 * s2**2 + sigma**2 * (1 + gamma**2 * s2) + 2 * phi1 * phi2 * cross) / (1 - phi1**2)
    mean, covariances = qar_dynamics.moments(form, form.raw(point))
    assert [mean, *covariances] == pytest.approx(
        [phi0 + phi2 * s2 / (1 - phi1), variance, phi1 * variance + phi2 * cross]
    )


def test_responses_and_elasticity_match_simulated_means(case):
    form, _, raw = case
    state, shocks = np.linspace(0.8, -0.3, form.lags), np.random.default_rng(2).standard_normal((4000, 5))

    def mean_path(first):
        return np.array([simulate(form, raw, np.append(first, row), state[::-1].copy()) for row in shocks])

    if form.standardised:  # There a shock also moves later volatilities, which adds noise but no mean.
        gaps = mean_path(-1.0) - mean_path(0.0)
        assert_within_error(
            gaps.mean(0), qar_dynamics.response(form, raw, state, -1.0, 6), stats.sem(gaps), cap=0.008, slack=1e-12
        )
    else:
        shocks = np.zeros((1, 5))
        assert (mean_path(-1.0) - mean_path(0.0))[0] == pytest.approx(qar_dynamics.response(form, raw, state, -1.0, 6))
    y = sample(form, raw, 30)
    paths = qar_dynamics.paths(form, raw, y)
    before = paths.states[-2::-1][: form.lags]
    u = (paths.states[-1] - form.split(raw)[1] @ before) / form.split(raw)[4]
    up, down = (qar_dynamics.response(form, raw, before, u + step, 2) for step in (0.5, -0.5))
    assert [abs(up[0] - down[0]), up[1] - down[1]] == pytest.approx([paths.volatility[-1], paths.elasticity[-1]])


def test_the_raw_prior_centres_the_processs_mean_on_the_presample():
    form, point = CASES["raw (2,1)"]
    y = sample(form, form.raw(point), 60)
    prior = elicit(form, y)
    values = np.append(qar_dynamics.moments(form, form.raw(point))[0], point[1:-1])
    variance = stats.invgamma(prior.freedom / 2, scale=prior.freedom * prior.scale**2 / 2)
    square = math.exp(2 * point[-1])
    draws = prior.means[1:3] + prior.spreads[1:3] * np.random.default_rng(5).standard_normal((200_000, 2))
    mass = np.mean((abs(draws[:, 1]) < 1) & (abs(draws[:, 0]) < 1 - draws[:, 1]))
    expected = stats.norm.logpdf(values, prior.means, prior.spreads).sum() + math.log(
        2 * square * variance.pdf(square) / mass
    )
    assert evaluate_all(QarPosterior(form, prior, y), np.array([point]))[0, 0] == pytest.approx(expected, abs=0.03)


def test_the_initial_states_moments_match_a_simulation():
    form, point = Form.of(), np.array([1.0, 0.8, 0.1, 0.2, -0.3, 0.4])
    raw, rng = form.raw(point), np.random.default_rng(3)
    y = s = 0.0
    for u in raw[4] * rng.standard_normal((20, 400_000)):
        y, s = raw[1] * y + raw[2] * s * s + (1 + raw[3] * s) * u, raw[1] * s + u
    normal = stats.multivariate_normal([1 + y.mean(), 0], np.cov(y, s) + 0.01 * np.eye(2))
    prior, data = elicit(form, y[:40]), y[:40].copy()
    logs = []
    for first in (1.5, 2.5):
        data[0] = first
        logs.append(
            evaluate_all(QarPosterior(form, prior, data), np.array([point]))[0, 0] - normal.logpdf([first, 0.4])
        )
    assert logs[0] == pytest.approx(logs[1], abs=0.03)


def test_a_series_in_fractions_gets_the_same_posterior_as_in_percent():
    form, point = CASES["standardised"]
    y, scaled = sample(form, form.raw(point), 80), np.array(point) * [0.01, 1, 0.01, 1, 1, 0.01]
    scaled[4] += math.log(0.01)
    assert (natural_unit(y), natural_unit(y / 100)) == (1, 0.01)
    percent = evaluate_all(QarPosterior(form, elicit(form, y), y), np.array([point])).sum()
    fraction = evaluate_all(QarPosterior(form, elicit(form, y / 100, 0.01), y / 100), np.array([scaled])).sum()
    assert fraction - percent == pytest.approx((80 + 3) * math.log(100))
