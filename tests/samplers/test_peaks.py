import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from raydsge.samplers.diagnostics import summarise, unconverged
from raydsge.samplers.mode import Peak
from raydsge.samplers.peaks import distinct, hill_at, log_masses, missed_shares


def peaks_among(density, *points):
    points = np.array(points, dtype=float)
    return distinct(density, [Peak(z, density(z)) for z in points], np.ones(points.shape[1]), 25.0)


@pytest.mark.parametrize(
    ("density", "points", "count"),
    [
        (lambda z: 0.0, [[0, 0], [3, 1], [-5, 2]], 1),
        (lambda z: -1e3 * (z[0] + z[1]) ** 2, [[0, 0], [3, -3], [-5, 5]], 1),
        (lambda z: -150 * (z[0] * z[1] - 2) ** 2, [[0.4, 5], [1, 2], [5, 0.4]], 1),
        (lambda z: -150 * (z[0] * z[1] - 2) ** 2, [[1, 2], [2, 1], [-1, -2]], 2),
        (lambda z: -((z**2 - 1) ** 2).sum(), [[1, 1], [-1, -1], [1, -1], [-1, 1], [1, 1.001]], 4),
        (lambda z: np.logaddexp(-(z[0] ** 2) / 2, 9 - 1e8 * (z[0] - 1) ** 2), [[0], [1]], 2),
        (lambda z: np.logaddexp(-z @ z / 2, 9 - 1e8 * (z - 1) @ (z - 1)), [[0, 0], [1, 1]], 2),
        (lambda z: 0.0 if abs(z[0]) > 1 else -math.inf, [[-2, 0], [2, 0], [0, 0]], 2),
    ],
)
def test_ends_on_one_ridge_or_plain_are_one_peak_and_a_valley_parts_two(density, points, count):
    assert len(peaks_among(density, *points)) == count


@settings(max_examples=15)
@given(st.integers(1, 6), st.floats(0.05, 0.95), st.floats(-3, 0), st.integers(0, 1000))
def test_peaks_are_weighed_by_mass_in_any_units(size, share, log_width, seed):
    rng = np.random.default_rng(seed)
    units = 10 ** rng.uniform(-6, 6, size)
    parts = [(share, 0 * units, units), (1 - share, 12 * units, 10**log_width * units)]

    def density(z):
        return special.logsumexp([math.log(w) + stats.norm.logpdf(z, at, sd).sum() for w, at, sd in parts])

    hills = [hill_at(density, Peak(at, density(at)), np.diag(sd**2)) for _, at, sd in parts]
    assert np.exp([hill.log_laplace for hill in hills]) == pytest.approx([share, 1 - share])
    assert np.exp(log_masses(density, hills, 60, rng)) == pytest.approx([share, 1 - share], rel=0.3)


def test_a_peak_that_a_rejected_region_cuts_is_weighed_without_its_hessian():
    def density(z):
        return stats.norm.logpdf(z, 0, 0.001).sum() if z[0] <= 0 else -math.inf

    hill = hill_at(density, Peak(np.zeros(3), density(np.zeros(3))), np.eye(3))
    assert math.exp(log_masses(density, [hill], 400, np.random.default_rng(0))[0]) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("masses", "visited", "evidence", "missed"),
    [
        ([0.25, 0.75], [1.0, 0.0], 0.25, [0, 0.75]),
        ([0.25, 0.75], [0.35, 0.65], 1.0, [0, 0]),
        ([0.999, 0.001], [1.0, 0.0], 0.999, [0, 0]),
        ([0.5, 0.5], [0.98, 0.02], 0.51, [0, 0.49]),
    ],
)
def test_the_mass_that_a_sample_lacks(masses, visited, evidence, missed):
    assert missed_shares(np.log(masses), np.array(visited), math.log(evidence)) == pytest.approx(missed, abs=0.001)


def test_particles_count_for_no_more_than_their_runs_and_families_show():
    particles = np.random.default_rng(0).standard_normal((2, 1000, 3))
    particles[0, :, 1] += 0.4
    particles[..., 2] = np.repeat(particles[:, :25, 2], 40, axis=1)
    summary = summarise(particles, ["sound", "shifted", "related"], particles=True)
    assert unconverged(summary) == ["shifted", "related"] and summary["ess"].max() <= 2000
    assert summary["ess"][1] == pytest.approx(4 / 0.4**2, rel=0.5)
