"""Sharded filters, with their shards in this process. tests/runtime has them on Ray."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raydsge.errors import Verdict
from raydsge.filters.binding import observe, with_error_share
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.shards import LocalTeam, _allot, working_with
from raydsge.model.loading import load
from tests.support import Reference, assert_within_error, mean_likelihood, with_gaps


class CountingTeam(LocalTeam):
    gifts = 0

    def submit(self, shard, method, *arguments):
        self.gifts += method == "give"
        return super().submit(shard, method, *arguments)


def runs(name, periods, share, method, count, seed=0):
    """The evaluations, and how many parcels of particles moved in each."""
    model, rng = load(name), np.random.default_rng(seed)
    data = Reference(name).data
    values = with_error_share(model, model.calibration, observe(model, data, "data", 0), share)
    likelihood = Likelihood(model, observe(model, with_gaps(data[:periods]), "data", 0), method)
    with working_with(team := CountingTeam(method.shards)):
        return [likelihood(values, rng) for _ in range(count)], team.gifts / count


@pytest.mark.parametrize("threshold", [0.0, 0.5, 1.0])
def test_bootstrap_shards_are_unbiased(threshold):
    (exact,), _ = runs("an_schorfheide", 6, 1.5, Method(), 1)
    evaluations, gifts = runs("an_schorfheide", 6, 1.5, Method("bootstrap", 1, 50, threshold, shards=7), 1000)
    estimate, error = mean_likelihood([evaluation.log_likelihood for evaluation in evaluations])
    assert gifts > 1 and error < 0.03
    assert estimate == pytest.approx(exact.log_likelihood, abs=4 * error)


@pytest.mark.parametrize("name", ["robust", "local"])
def test_shards_that_fit_their_own_shocks_are_unbiased(name):
    (exact,), _ = runs("an_schorfheide", 6, 0.5, Method(), 1)
    evaluations, gifts = runs("an_schorfheide", 6, 0.5, Method(name, 1, 40, shards=5), 300)
    estimate, error = mean_likelihood([evaluation.log_likelihood for evaluation in evaluations])
    assert gifts > 0.2
    assert_within_error(estimate, exact.log_likelihood, error, cap=0.05)


def test_guided_shards_agree_with_one_filter():
    estimates = []
    for particles, shards, count in ((5000, 1, 20), (14, 7, 500)):
        evaluations, gifts = runs("asymmetric_nk", 40, 0.1, Method("guided", 2, particles, 0.75, shards), count)
        estimates.append(mean_likelihood([evaluation.log_likelihood for evaluation in evaluations]))
    (whole, a), (sharded, b) = estimates
    assert gifts > 0.5
    assert_within_error(sharded, whole, math.hypot(a, b), cap=0.04)


def test_particles_stay_put_while_the_weights_are_even():
    (exact,), _ = runs("an_schorfheide", 60, 0.1, Method(), 1)
    (evaluation,), gifts = runs("an_schorfheide", 60, 0.1, Method("guided", 1, 10, 0.75, shards=3), 1)
    assert (gifts, evaluation.verdict) == (0, Verdict.OK)
    assert evaluation.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-7)
    assert evaluation.effective_sizes == pytest.approx(np.full(60, 10))


@given(st.lists(st.sampled_from([0.0, 1e-9, 0.4, 1.0]), min_size=1).filter(any).map(np.array), st.integers(1, 500))
def test_quotas_round_the_expected_counts(weights, count):
    quotas = _allot(weights, count, np.random.default_rng(count))
    assert quotas.sum() == count
    assert np.abs(quotas - count * weights / weights.sum()).max() < 1
