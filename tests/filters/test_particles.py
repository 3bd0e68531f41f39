"""What every particle filter must do. Tolerances are four Monte Carlo standard errors."""

import math
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import raydsge
from raydsge import UserError
from raydsge.filters.weights import systematic
from tests.support import AR1, Reference, assert_within_error, mean_likelihood, model_of, with_gaps

FILTERS = ["bootstrap", "guided", "robust", "local"]
each_filter = pytest.mark.parametrize("name", FILTERS)
# The last two resample in every period.
each_threshold = pytest.mark.parametrize(
    ("name", "threshold"), [*product(FILTERS[:2], [0.0, 0.5, 1.0]), *product(FILTERS[2:], [1.0])]
)


@each_threshold
@pytest.mark.parametrize("model", ["an_schorfheide", "asymmetric_nk", "pichler"])
def test_the_mean_at_order_1_is_the_kalman_likelihood(name, threshold, model):
    """asymmetric_nk's states have a singular covariance."""
    reference = Reference(model)
    data = with_gaps(reference.data[:6])
    first, second = reference.model.observables[:2]
    params = {f"stderr_{y}": 1.5 * reference.data[y].std() for y in data} | {f"corr_{first}_{second}": 0.5}
    loglik = reference.model.likelihood(data, name, order=1, particles=301, resample_below=threshold)
    estimate, error = mean_likelihood([loglik(params, seed=seed) for seed in range(600)])
    assert error < 0.03
    assert estimate == pytest.approx(reference.model.likelihood(data)(params), abs=4 * error + 1e-8)


@each_filter
def test_even_two_particles_are_unbiased(name):
    model, data = model_of(AR1), pd.DataFrame({"y": [1.2, 0.6, 1.1]})
    loglik = model.likelihood(data, name, order=1, particles=2, resample_below=1.0)
    estimate, error = mean_likelihood([loglik(seed=seed) for seed in range(5000)])
    assert_within_error(estimate, model.likelihood(data)(), error, cap=0.03, slack=1e-8)


@each_threshold
def test_order_2_against_simulated_paths(name, threshold):
    """The likelihood is the mean measurement density over pruned paths. One shock feeds every term here."""
    model = model_of("""
        var x s y; varexo e;
        model; x = 0.6*x(-1) + e; s = 0.5*s(-1) + 0.3*x(-1)^2 + 0.2*x(-1)*e; y = x + s(-1) + exp(x(+1))/4; end;
        varobs y; shocks; var e; stderr 0.7; var y; stderr 0.6; end;
    """)
    observed, rng = [0.9, 2.0, math.nan, 0.3, 1.1], np.random.default_rng(0)
    x, s, logs = rng.normal(0, 0.7 / 0.8, 10**6), 0.0, 0.0
    for value in observed:
        e = rng.normal(0, 0.7, len(x))
        x, lagged, s = 0.6 * x + e, s, 0.5 * s + 0.3 * x**2 + 0.2 * x * e
        if not math.isnan(value):
            logs += stats.norm.logpdf(value, x + lagged + (1 + 0.6 * x + (0.36 * x**2 + 0.49) / 2) / 4, 0.6)
    loglik = model.likelihood(pd.DataFrame({"y": observed}), name, particles=500, resample_below=threshold)
    (ours, error), (slow, slow_error) = (
        mean_likelihood([loglik(seed=s) for s in range(300)]),
        mean_likelihood(logs),
    )
    assert_within_error(ours, slow, math.hypot(error, slow_error), cap=0.015)


@each_filter
def test_a_model_without_states_against_quadrature(name):
    model = model_of("var y; varexo e; model; y = e + e^2/4; end; varobs y; shocks; var e = 1; var y = 0.5; end;")
    exact = integrate.quad(lambda e: stats.norm.pdf(e) * stats.norm.pdf(1.5, e + e**2 / 4, 0.5**0.5), -12, 12)[0]
    loglik = model.likelihood(pd.DataFrame({"y": [1.5]}), name, particles=1000)
    estimate, error = mean_likelihood([loglik(seed=seed) for seed in range(200)])
    assert_within_error(estimate, math.log(exact), error, cap=0.003)


@each_filter
def test_an_outlier_and_a_shock_without_variance(name):
    reference = Reference("an_schorfheide")
    data = reference.data[:30].copy()
    data.iloc[10, 0] += 50 * data["ygr"].std()
    loglik = reference.model.likelihood(data, name, particles=300)
    assert -1e5 < loglik(seed=0) < reference.model.likelihood(reference.data[:30])() - 100
    assert math.isfinite(loglik({"stderr_e_g": 0.0}, seed=0))
    assert math.isfinite(reference.model.likelihood(data)())


def test_the_effective_sample_size_shows_outliers_and_gaps():
    data = pd.DataFrame({"y": [1.0, np.nan, 30.0]})
    sizes = model_of(AR1).likelihood(data, "bootstrap", particles=1000).effective_sample_size(seed=0)
    assert 300 < sizes.iloc[0] < 900
    assert sizes.iloc[1:].tolist() == pytest.approx([1000, 1], abs=0.2)


@each_filter
def test_a_seed_fixes_the_estimate(name):
    reference = Reference("an_schorfheide")
    loglik = reference.model.likelihood(reference.data, name, particles=100)
    assert loglik(seed=1) == loglik(seed=1) != loglik(seed=2)
    assert loglik() != loglik()
    assert loglik({"psi1": 0.5}) == -math.inf


@each_filter
def test_a_particle_filter_needs_measurement_error(name):
    reference = Reference("hansen")
    loglik = reference.model.likelihood(reference.data, name, particles=100)
    with pytest.raises(UserError, match="needs a measurement error on every observable, and y_obs has none"):
        loglik()
    assert math.isfinite(loglik({"stderr_y_obs": 1.0}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"filter": "kalmann"}, "Did you mean 'kalman'"),
        ({"filter": "kalman", "order": 2}, "Kalman filter needs order 1"),
        ({"filter": "bootstrap", "particles": 0}, "particles must be"),
        ({"filter": "bootstrap", "resample_below": 2}, "between 0 and 1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UserError, match=message):
        model_of(AR1).likelihood(pd.DataFrame({"y": [1.0]}), **options)


@given(
    st.lists(st.sampled_from([0.0, 1e-300, 0.01, 0.3, 1.0]), min_size=1, max_size=40).filter(lambda w: 1.0 in w),
    st.floats(1e-9, 1, exclude_max=True),
)
def test_systematic_resampling_rounds_each_expected_count(weights, offset):
    weights, n = np.array(weights), len(weights)
    survivors, parents = np.empty(n + 1, dtype=np.int64), np.empty(n, dtype=np.int64)
    kept = systematic(weights, weights.sum(), offset, survivors, parents)
    counts = np.bincount(survivors[parents], minlength=n)
    assert np.count_nonzero(counts) == kept
    assert np.abs(counts - n * weights / weights.sum()).max() < 1 + 1e-9
    assert not counts[weights == 0].any()


EXTREMES = st.sampled_from([0.0, 1.0, -1.0, 1e-300, 1e-9, 0.9999999, 1e6, 1e150, 1e300, math.inf, math.nan])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["kalman", *FILTERS])
@given(st.data())
def test_any_draw_gives_a_number_or_minus_infinity(name, data):
    model = raydsge.load_model("asymmetric_nk")
    names = st.sampled_from([name for name in model.calibration.index if name[7:] not in model.observables])
    sample = model.solve().simulate(8, seed=0)
    value = model.likelihood(sample, name, particles=20)(
        data.draw(st.dictionaries(names, EXTREMES, min_size=1)), seed=0
    )
    assert value < math.inf
