"""The vectorised generator. Each statistical test has a false alarm rate of about 1e-4."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from raydsge.numerics.random import BATCH, box_muller, exp_negative, fill_normal, seed_lanes, uniform
from raydsge.numerics.streams import stream

CALL = 4 * BATCH


def normals(seed, calls):
    """A row for each call."""
    lanes, out = seed_lanes(stream(seed)), np.empty((calls, CALL))
    for row in out:
        fill_normal(lanes, row)
    return out


@pytest.fixture(scope="module")
def draws():
    return normals(0, 40_000)


def test_a_lane_is_xoshiro256_plus_plus():
    """The algorithm's first outputs from the state (1, 2, 3, 4), as its reference implementation gives them."""
    outputs = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    lanes = seed_lanes(stream(0))
    lanes[:, 0] = [1, 2, 3, 4]
    assert [uniform(lanes) for _ in outputs] == [(output >> 12) / 2**52 for output in outputs]


def test_the_series_match_the_library_functions():
    first, second = 1 + np.random.default_rng(0).random((2, 10**5))
    first[:2], second[:2] = [1.0, np.nextafter(2, 1)], [np.nextafter(2, 1), 1.0]
    radius, angle = np.sqrt(-2 * np.log(2 - first)), 2 * np.pi * (second - 1.5)
    box_muller(first, second)
    assert_allclose([first, second], [radius * np.sin(angle), radius * np.cos(angle)], rtol=0, atol=1e-13)
    x = -np.random.default_rng(1).exponential(30, 5000)
    assert_allclose([exp_negative(value) for value in x], np.exp(x), rtol=1e-13)
    assert [exp_negative(value) for value in (0.0, -800.0, -np.inf, np.nan)] == [1, 0, 0, 0]


def test_distribution(draws):
    values = draws.ravel()
    assert stats.kstest(values[: 10**6], "norm").pvalue > 1e-4
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.prod([values] * power, axis=0).mean() - mean) < 4 * np.sqrt(variance / len(values))


@pytest.mark.parametrize("cut", [3, 4, 4.5, 5])
def test_tails(draws, cut):
    for count in ((draws > cut).sum(), (draws < -cut).sum()):
        assert stats.binomtest(int(count), draws.size, stats.norm.sf(cut)).pvalue > 1e-4


@pytest.mark.parametrize("lag", [1, 2, 4, BATCH // 4, BATCH // 2, BATCH, CALL // 2, CALL])
def test_independence_of_lanes_steps_pairs_and_calls(draws, lag):
    values = draws.ravel()[: 2 * 10**6]
    a, b = values[:-lag], values[lag:]
    for left, right in [(a, b), (a * a, b * b), (a * a, b)]:
        assert abs(np.corrcoef(left, right)[0, 1]) < 4.2 / np.sqrt(len(a))
    cells = np.histogram2d(stats.norm.cdf(a), stats.norm.cdf(b), 16)[0]
    assert stats.chi2_contingency(cells).pvalue > 1e-4


def test_streams_are_independent_and_repeatable(draws):
    assert np.array_equal(normals(0, 10), draws[:10])
    assert abs(np.corrcoef(normals(1, 1000).ravel(), draws[:1000].ravel())[0, 1]) < 4 / np.sqrt(1000 * CALL)
    assert len({stream(*address).random() for address in [(0, "a", 0), (0, "a", 1), (0, "b", 0), (1, "a", 0)]}) == 4
