"""The ARMA and the QAR likelihood against their plain twins, and what must not depend on a series' units."""

import math

import numpy as np
import pytest
from scipy import linalg, signal, stats

from raydsge.timeseries import arma, plain, qar
from raydsge.timeseries.qar_posterior import QarPosterior, elicit, evaluate_all
from raydsge.timeseries.var import fit_var


def process(ar, ma):
    partials = np.zeros((2, arma.MOST))
    partials[0, : len(ar)], partials[1, : len(ma)] = ar, ma
    return np.array([len(ar), len(ma)]), partials


def assert_arma_matches(orders, partials, periods, rng):
    y = 1.3 * signal.lfilter(*arma.polynomials(partials), rng.standard_normal(periods + 200))[200:]
    found = arma.gaussian(periods, 1.3, *arma.innovations(orders, partials, y, arma.workspace(periods)))
    assert found == pytest.approx(plain.arma_log_likelihood(orders, partials, 1.3, y), abs=1e-4)


@pytest.mark.parametrize(("p", "q", "periods"), [(0, 0, 9), (3, 0, 9), (0, 3, 9), (2, 4, 30), (5, 1, 2)])
def test_the_arma_twin_is_the_dense_normal_density(p, q, periods):
    rng = np.random.default_rng(0)
    (orders, partials), y = process(*np.split(rng.uniform(-0.9, 0.9, p + q), [p])), rng.standard_normal(periods)
    weights = arma.responses(*arma.polynomials(partials), 5000)
    covariance = 4 * linalg.toeplitz([weights[h:] @ weights[: 5000 - h] for h in range(periods)])
    expected = stats.multivariate_normal(cov=covariance).logpdf(y)
    assert plain.arma_log_likelihood(orders, partials, 2.0, y) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("p", range(arma.MOST + 1))
def test_the_arma_kernel_matches_its_twin_at_every_order(p):
    rng = np.random.default_rng(p)
    for q in range(arma.MOST + 1):
        orders, partials = process(rng.uniform(-1, 1, p), rng.uniform(-1, 1, q))
        assert_arma_matches(orders, partials, (250, 2000, 5)[(p + q) % 3], rng)


@pytest.mark.parametrize("periods", [250, 2000])
@pytest.mark.parametrize(
    ("ar", "ma"),
    [
        ([0.9999, -0.9999, 0.999], []),
        ([0.9999, -0.9999, 0.999, -0.99], [0.3]),
        ([0.5], [0.9999, -0.9999, 0.999]),
        ([0.999, -0.999], [0.999, -0.999]),
        ([0.99999], [0.9999]),
    ],
)
def test_the_arma_kernel_holds_where_roots_crowd_near_one(ar, ma, periods):
    assert_arma_matches(*process(ar, ma), periods, np.random.default_rng(0))


@pytest.mark.parametrize("periods", [40, 2000])
@pytest.mark.parametrize("standardised", [True, False])
@pytest.mark.parametrize(("p", "q"), [(1, 1), (1, 2), (2, 1), (4, 3)])
def test_the_qar_kernels_match_their_twin(p, q, standardised, periods):
    rng, whole = np.random.default_rng(p + q), qar.Form.of(p, q, standardised)
    for form, persistence in ((whole, 0.6), (whole.linear, 0.9999)):
        slopes = 0.01 * rng.standard_normal(form.pairs + form.q)
        point = np.array([1.0, *[0.0] * (p - 1), persistence, *slopes, -0.3, *[0.2] * form.sampled_start])
        y = qar.simulate(form, form.raw(point), rng.standard_normal(periods), np.zeros(form.lags))
        points = point * rng.uniform(0.9, 1, (11 if periods < 100 else 1, len(point)))
        expected = [plain.qar_log_likelihood(form, form.raw(row), y) for row in points]
        assert np.isfinite(expected).all()
        assert evaluate_all(QarPosterior(form, elicit(form, y), y), points)[:, 1] == pytest.approx(expected, abs=1e-7)
        assert qar.filter_states(form, form.raw(points[0]), y, *np.empty((2, periods))) == pytest.approx(expected[0])


@pytest.mark.parametrize("scale", [1e6, 1e-6])
def test_the_highest_arma_likelihoods_do_not_depend_on_the_units(scale):
    y = arma.simulate(*process([0.7, -0.5], []), 250, np.random.default_rng(0))
    rescaled = arma.maximum_likelihoods(scale * y, 3, 3) + len(y) * math.log(scale)
    assert rescaled == pytest.approx(arma.maximum_likelihoods(y, 3, 3), abs=1e-4)


def test_a_vars_forecasts_do_not_depend_on_the_units():
    y, scales = np.random.default_rng(0).standard_normal((200, 3)).cumsum(axis=0), np.array([1e8, 1, 1e-8])
    mean, covariance = fit_var(y * scales, 2).forecast(y * scales, 3)
    expected = fit_var(y, 2).forecast(y, 3)
    assert mean / scales == pytest.approx(expected[0], rel=1e-10)
    assert covariance / np.outer(scales, scales) == pytest.approx(expected[1], rel=1e-10)
