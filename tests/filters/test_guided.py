import math

import numpy as np
import pytest

from experiments.benchmarks.cases import US_DATA, reference_likelihood
from raydsge.errors import Verdict
from raydsge.filters.binding import observe, with_error_share
from raydsge.filters.guide import find_guide
from raydsge.filters.guided import GuidedCloud
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.model.loading import load
from raydsge.model.priors import Prior
from tests.support import Reference, assert_within_error, mean_likelihood, with_gaps


def bound(name, data, method, presample=0):
    model = load(name)
    return Likelihood(model, observe(model, data, "data", presample), method)


@pytest.mark.parametrize("presample", [0, 5])
def test_one_particle_gives_the_kalman_likelihood_of_a_linear_model(reference, presample):
    data, options = with_gaps(reference.data), {"presample": presample, "measurement_error_share": 0.01}
    guided = reference.model.likelihood(data, "guided", order=1, particles=1, **options)
    assert guided(seed=0) == pytest.approx(reference.model.likelihood(data, **options)(), abs=1e-5)


def test_the_laplace_approximation_is_exact_at_order_1_and_close_at_order_2():
    reference = Reference("pichler")
    values = load("pichler").calibration
    linear, quadratic = (bound("pichler", reference.data, Method("guided", order, 64)) for order in (1, 2))
    assert linear.laplace(values).log_likelihood == pytest.approx(reference.dynare["log_likelihood"], abs=1e-6)
    estimate, _ = mean_likelihood([quadratic(values, np.random.default_rng(s)).log_likelihood for s in range(20)])
    assert quadratic.laplace(values, smooth=True).log_likelihood == pytest.approx(estimate, abs=0.2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["an_schorfheide", "asymmetric_nk"])
def test_guided_and_bootstrap_agree_at_draws_from_the_prior(name, seed):
    reference, prior, rng = Reference(name), Prior(load(name)), np.random.default_rng(seed)
    model = reference.model
    while True:
        params = dict(zip(prior.names, prior.quantiles(rng.random(len(prior.names))), strict=True))
        if math.isfinite(model.likelihood(reference.data)(params)):
            break
    solution, observed = model.solve(2, params), list(model.observables)
    errors = solution.moments()["sd"][observed].to_numpy()
    data = solution.simulate(6, seed=seed)[observed] + errors * rng.standard_normal((6, len(observed)))
    params.update({f"stderr_{series}": sd for series, sd in zip(observed, errors, strict=True)})
    filters = (model.likelihood(data, "guided", particles=1000), model.likelihood(data, "bootstrap", particles=20_000))
    (guided, a), (bootstrap, b) = (mean_likelihood([f(params, seed=s) for s in range(60)]) for f in filters)
    assert math.hypot(a, b) < 0.1
    assert guided == pytest.approx(bootstrap, abs=4 * math.hypot(a, b))


@pytest.mark.parametrize("threshold", [0.0, 0.5, 1.0])
def test_a_wrong_guide_is_still_unbiased(threshold):
    reference = Reference("an_schorfheide")
    data, values = with_gaps(reference.data[:6]), load("an_schorfheide").calibration
    system = bound("an_schorfheide", data, Method("guided", 1, 1))._system(values)
    guide = find_guide(system._replace(observed=0.8 * system.observed, targets=0.8 * system.targets + 0.3), 1.0, 20)
    rng = np.random.default_rng(0)
    logs = [GuidedCloud(system, guide, 10, rng).advance(0, 6, threshold)[0].sum() for _ in range(4000)]
    estimate, error = mean_likelihood(logs)
    assert np.std(logs) > 0.2
    assert_within_error(estimate, reference.model.likelihood(data)(), error, cap=0.015)


def test_an_estimate_does_not_depend_on_earlier_calls():
    data, values = Reference("asymmetric_nk").data, load("asymmetric_nk").calibration
    fresh, used = (bound("asymmetric_nk", data, Method("guided", 2, 16)) for _ in range(2))
    expected = fresh(values, np.random.default_rng(0)).log_likelihood
    for earlier in (0.99 * values, values):
        used.laplace(earlier)
        used.laplace(0.98 * values, smooth=True)
        assert used(values, np.random.default_rng(0)).log_likelihood == expected


def test_collapsed_weights_are_flagged_but_not_rejected():
    model = load("an_schorfheide")
    likelihood = bound("an_schorfheide", Reference("an_schorfheide").data, Method("bootstrap", 2, 200))
    evaluation = likelihood(with_error_share(model, model.calibration, likelihood.data, 1e-4), np.random.default_rng(0))
    assert evaluation.verdict is Verdict.WEIGHTS_COLLAPSED and not evaluation.verdict.rejects
    assert math.isfinite(evaluation.log_likelihood)


def test_tiny_measurement_errors():
    reference = Reference("pichler")
    params = {f"stderr_{y}": reference.model.calibration[f"stderr_{y}"] / 10 for y in reference.data}
    loglik = reference.model.likelihood(reference.data, "guided", particles=32)
    assert [loglik(params, seed=seed) for seed in range(10)] == pytest.approx([-682.6] * 10, abs=0.25)


@pytest.mark.skipif(not US_DATA.exists(), reason="the US data are not here")
def test_the_reference_case():
    """A bootstrap filter with 1,280,000 particles gives -1071.9."""
    loglik = reference_likelihood("guided", particles=512)
    estimate, error = mean_likelihood([loglik(seed=seed) for seed in range(100)])
    assert_within_error(estimate, -1071.9, error, cap=0.1, slack=0.05)
