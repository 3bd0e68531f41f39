"""The block-Toeplitz likelihood and its autocovariances against their plain twins."""

import math

import numpy as np
import pytest
from scipy import linalg, signal

from raydsge.filters import spectral
from raydsge.filters.plain import kalman
from raydsge.filters.plain import spectral as plain
from raydsge.filters.state_space import StateSpace
from raydsge.timeseries.autoregression import innovation_share
from raydsge.timeseries.plain import arma_log_likelihood
from tests.generated import KINDS, generate


def system_of(model):
    states, count = len(model.transition), len(model.design)
    rows, noise = np.vstack([np.eye(states), model.design]), np.eye(states + count, count, -states) * model.errors
    return np.hstack([rows @ model.transition, rows @ model.impact, noise])


def tuned(system, data, presample=0):
    """The two kernels alone, with nothing to fall back on."""
    covariances = spectral.autocovariances(system, data.shape[1], len(data) - 1)
    return spectral.toeplitz_log_likelihood(covariances, np.array(data, order="C"), presample, np.zeros(data.shape[1]))


@pytest.mark.parametrize("states", range(1, 61))
def test_the_kernels_match_their_twins_at_every_size(states):
    rng = np.random.default_rng(states)
    model = generate(rng, states, KINDS[(states + states // 4) % 4])
    system, data, count = system_of(model), model.sample(30, rng).to_numpy(), len(model.design)
    expected, presample = plain.autocovariances(system, count, 29), states % 3
    found = spectral.autocovariances(system, count, 29).reshape(count, 30, count).transpose(1, 2, 0)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * expected.max())
    assert tuned(system, data, presample) == pytest.approx(
        plain.toeplitz_log_likelihood(expected, data, presample), abs=1e-6
    )


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_builds_up_over_2000_periods(kind):
    rng = np.random.default_rng(0)
    model = generate(rng, 9, kind, observables=3)
    system, data = system_of(model), model.sample(2000, rng).to_numpy()
    expected = kalman.log_likelihood(StateSpace.stationary(system[:, :9], system[:, 9:]), data)
    assert tuned(system, data) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("roots", [[0.9, 0.5], [0.999, 0.99], [0.9999, 0.9999], [0.99] * 3])
def test_the_likelihood_holds_where_roots_crowd_near_one(roots):
    polynomial, size = np.poly(roots), len(roots)
    system = np.hstack([linalg.companion(polynomial), np.eye(size, 1)])[[*range(size), 0]]
    y, partials = signal.lfilter([1], polynomial, np.random.default_rng(0).standard_normal(900))[700:], -polynomial[1:]
    innovation_share(partials)
    expected = arma_log_likelihood(np.array([size, 0]), np.tile(partials, (2, 1)), 1.0, y)
    assert spectral.log_likelihood(system, y.reshape(-1, 1), 0) == pytest.approx(expected, abs=1e-4)


def test_the_autocovariances_hold_where_roots_crowd_near_one():
    polynomial = np.poly([0.999] * 3)
    system = np.hstack([linalg.companion(polynomial), np.eye(3, 1)])[[0, 1, 2, 0]]
    weights = signal.lfilter([1], polynomial, signal.unit_impulse(40_000))
    expected = [weights[h:] @ weights[: len(weights) - h] for h in range(200)]
    assert spectral.autocovariances(system, 1, 199)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("link", [1.0, 1e-11])
@pytest.mark.parametrize("scale", [1e6, 1e-6, 1e-40])
def test_units_change_only_the_jacobian(scale, link):
    """With a weak link, a covariance that is next to nothing is the largest number in its column."""
    system = np.array([[0.9, 0, 1, 0], [0, 0.5, link, 1], [0.9, 0, 1, 0.5 * link], [0.3 * link, 0.5, link, 1]])
    system = np.hstack([system, np.eye(4, 2, -2)])
    data, rows = np.random.default_rng(0).standard_normal((50, 2)), np.array([scale, 1, 1 / scale, scale]) * scale
    rescaled = rows[:, np.newaxis] * system / np.append(rows[:2], np.ones(4))
    jacobian = len(data) * np.log(rows[2:]).sum()
    assert tuned(rescaled, data * rows[2:]) + jacobian == pytest.approx(tuned(system, data), abs=1e-9)


def test_dependent_observables_are_singular_whichever_way_rounding_falls():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        model = generate(rng, 4, observables=2, noisy=False)
        model = model._replace(design=np.vstack([model.design, rng.random(2) @ model.design]), errors=np.zeros(3))
        assert math.isnan(spectral.log_likelihood(system_of(model), np.array(model.sample(1, rng), order="C"), 0))
