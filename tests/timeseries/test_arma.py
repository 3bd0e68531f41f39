import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.arima_process import arma_acovf

from raydsge.analysis.orders import chosen_by_criteria
from raydsge.timeseries import arma

Y = np.random.default_rng(0).standard_normal(120)
PARTIALS = st.lists(st.floats(-0.85, 0.85), max_size=6)


def process(ar, ma):
    partials = np.zeros((2, 6))
    partials[0, : len(ar)], partials[1, : len(ma)] = ar, ma
    return np.array([len(ar), len(ma)]), partials


def log_likelihood(orders, partials, sigma):
    return arma.gaussian(len(Y), sigma, *arma.innovations(orders, partials, Y, arma.workspace(len(Y))))


@given(PARTIALS, PARTIALS)
def test_the_likelihood_and_autocovariances_match_statsmodels(ar, ma):
    orders, partials = process(ar, ma)
    numerator, denominator = arma.polynomials(partials)
    assert all(np.abs(np.roots(polynomial)).max(initial=0) < 1 for polynomial in (numerator, denominator))
    parameters = [*-denominator[1 : len(ar) + 1], *numerator[1 : len(ma) + 1], 1.69]
    theirs = ARIMA(Y, order=(len(ar), 0, len(ma)), trend="n")
    theirs.ssm.tolerance = 0
    assert log_likelihood(orders, partials, 1.3) == pytest.approx(theirs.loglike(np.array(parameters)), rel=1e-7)
    assert arma.autocovariances(orders, partials, 9) == pytest.approx(arma_acovf(denominator, numerator, 10), abs=1e-6)


@pytest.mark.parametrize(("ar", "ma"), [([0.99999, -0.3], [0.4]), ([0.5], [0.99999]), ([0.2, -0.9999], [0.2, -0.999])])
def test_the_likelihood_holds_for_roots_near_one(ar, ma):
    orders, partials = process(ar, ma)
    covariance = linalg.toeplitz(arma.autocovariances(orders, partials, len(Y) - 1))
    assert log_likelihood(orders, partials, 1.0) == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(Y), rel=1e-7
    )


@given(PARTIALS, st.integers(0, 100))
def test_flipped_roots_leave_the_autocovariances_unchanged(ma, seed):
    polynomial = arma.polynomials(process([], ma)[1])[0]
    flipped = arma.flip_roots(polynomial, np.random.default_rng(seed))
    assert np.correlate(flipped, flipped, "full") == pytest.approx(
        np.correlate(polynomial, polynomial, "full"), abs=1e-8
    )


def test_every_admissible_flip_is_equally_likely():
    polynomial, rng = np.convolve([1, -0.5], [1, -0.6, 0.5]), np.random.default_rng(0)
    found, counts = np.unique(
        [arma.flip_roots(polynomial, rng).round(9) for _ in range(800)], axis=0, return_counts=True
    )
    assert found[:, 0] == pytest.approx([-0.5, -0.25, 0.5, 1]) and stats.chisquare(counts).pvalue > 0.001


def test_simulated_samples_start_in_the_stationary_distribution():
    (orders, partials), rng = process([0.95], [-0.5]), np.random.default_rng(1)
    first = np.array([arma.simulate(orders, partials, 3, rng) for _ in range(3000)])
    expected = linalg.toeplitz(arma.autocovariances(orders, partials, 2))
    assert np.cov(first.T) == pytest.approx(expected, rel=4 * (2 / 3000) ** 0.5)


@pytest.mark.filterwarnings("ignore")
def test_maximum_likelihood_and_the_criteria_match_statsmodels():
    y = arma.simulate(*process([0.7, -0.5], []), 250, np.random.default_rng(2))
    fits = {(p, q): ARIMA(y, order=(p, 0, q), trend="n").fit() for p in range(3) for q in range(2)}
    ours = arma.maximum_likelihoods(y, 2, 1)
    assert ours.ravel() == pytest.approx([fit.llf for fit in fits.values()], abs=0.01)
    expected = [min(fits, key=lambda order: getattr(fits[order], name)) for name in ("aic", "aicc", "bic")]
    assert chosen_by_criteria(ours, 250).tolist() == [list(order) for order in expected]
