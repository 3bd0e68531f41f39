import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from raydsge.errors import Verdict
from raydsge.samplers.mode import find_mode
from raydsge.samplers.target import Target
from tests.samplers.posteriors import conjugate, prior_of

RNG = np.random.default_rng(0)


def test_mode_and_curvature():
    mode = find_mode(conjugate(), np.full((1, 4), 2.0), RNG)
    assert_allclose(mode.parameters, [3 / 14, 2 / 5, 4 / 9, 4 / 9], atol=1e-3)
    assert_allclose(mode.covariance[2:, 2:], np.array([[5, -4], [-4, 5]]) / 9, atol=1e-4)
    assert mode.flat == []


def test_flat_parameters_are_named_and_take_the_priors_spread():
    flat = "uniform_pdf, , , -5, 5"
    prior = prior_of(seen=flat, unseen=flat, a=flat, b=flat)
    target = Target(prior, lambda x, rng: (-50 * (x[0] - 1) ** 2 - 50 * (x[2] + x[3]) ** 2, Verdict.OK))
    mode = find_mode(target, np.full((1, 4), 0.3), RNG)
    assert mode.flat == ["unseen", "a", "b"]
    assert mode.covariance[1, 1] == pytest.approx(2, rel=0.01)
    assert np.linalg.eigvalsh(mode.covariance).min() > 0


def test_a_peak_at_the_edge_of_a_rejected_region():
    def likelihood(x, rng):
        return (-((x[0] - 3) ** 2) - (x[1] - 1) ** 2, Verdict.OK) if x[0] < 1 else (-math.inf, Verdict.INDETERMINATE)

    mode = find_mode(Target(prior_of(a="normal_pdf, 0, 1", b="normal_pdf, 0, 1"), likelihood), np.zeros((1, 2)), RNG)
    assert_allclose(mode.parameters, [1, 2 / 3], atol=0.04)
    assert np.linalg.eigvalsh(mode.covariance).min() > 0


def test_a_noisy_likelihood_is_never_differentiated():
    with pytest.raises(ValueError, match="noisy"):
        find_mode(conjugate(noise=1.0), np.zeros((1, 4)), RNG)


BOUNDED = Target(
    prior_of(a="0, -1, 2, normal_pdf, 0, 9", b="gamma_pdf, 9, 9, -3", c="0, -inf, 1, normal_pdf, 0, 9"),
    lambda x, rng: (0.0, Verdict.OK),
)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3).map(np.array))
def test_coordinates_and_their_jacobian(z):
    assert_allclose(BOUNDED.coordinates(BOUNDED.parameters(z)), z, atol=1e-10)
    slopes = (BOUNDED.parameters(z + 1e-6) - BOUNDED.parameters(z - 1e-6)) / 2e-6
    assert BOUNDED.evaluate(z, RNG).log_jacobian == pytest.approx(np.log(slopes).sum(), abs=1e-6)
