"""The tuned Kalman filter, and the square-root filter and smoother, against their plain twins."""

import numpy as np
import pytest

from raydsge.filters.kalman import STATIONARY, kalman_log_likelihood
from raydsge.filters.plain import kalman as plain
from raydsge.filters.square_root import SquareRootFilter
from raydsge.filters.state_space import StateSpace
from tests.generated import KINDS, generate


def system_of(model):
    rows = np.vstack([np.eye(len(model.transition)), model.design])
    noise = np.vstack([np.zeros((len(model.transition), len(model.design))), np.diag(model.errors)])
    return StateSpace.stationary(rows @ model.transition, np.hstack([rows @ model.impact, noise]))


def tuned(system, data, presample=0):
    size, count = len(system.gain), data.shape[1]
    first, root = np.hstack([system.gain, system.loading]), np.eye(system.loading.shape[1])
    arguments = (np.arange(size), np.zeros((count, count)), np.array(data, order="C"), presample, STATIONARY)
    return kalman_log_likelihood(np.zeros(size), first, root, *arguments)


@pytest.mark.parametrize("states", range(1, 61))
def test_the_kernel_matches_its_twin_at_every_size(states):
    rng = np.random.default_rng(states)
    for kind in KINDS:
        model = generate(rng, states, kind)
        system, data = system_of(model), model.sample(60, rng, rng.choice([0, 0.2])).to_numpy()
        presample = int(rng.integers(0, 3))
        assert tuned(system, data, presample) == pytest.approx(plain.log_likelihood(system, data, presample), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("states", "missing"), [(5, 0.1), (18, 0.002), (35, 0.0)])
def test_nothing_builds_up_over_2000_periods(kind, states, missing):
    rng = np.random.default_rng(states)
    model = generate(rng, states, kind)
    system, data = system_of(model), model.sample(2000, rng, missing).to_numpy()
    assert tuned(system, data) == pytest.approx(plain.log_likelihood(system, data), abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("states", [1, 2, 3, 4, 7, 13, 30, 60])
def test_the_square_root_filter_and_smoother_match_the_twin(kind, states):
    rng = np.random.default_rng(states)
    model = generate(rng, states, kind)
    system, data = system_of(model), model.sample(2000 if states == 7 else 40, rng, 0.2).to_numpy()
    found, expected = SquareRootFilter(system).run(data), plain.infer(system, data)
    assert found.log_likelihood(2) == pytest.approx(plain.log_likelihood(system, data, 2), abs=1e-6)
    for ours, theirs in zip(found.infer(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6 * (1 + np.abs(theirs).max()))
