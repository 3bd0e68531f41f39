import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from raydsge.numerics.linalg import (
    pivoted_root,
    product,
    semidefinite_root,
    solve_in_place,
    stationary_covariance,
)

GENERATORS = st.integers(0, 10**6).map(np.random.default_rng)
SIZES = st.integers(0, 19)


@given(GENERATORS, SIZES, SIZES, SIZES)
def test_product(rng, rows, inner, columns):
    a, b = rng.standard_normal((rows, inner)), rng.standard_normal((inner, columns))
    assert_allclose(product(a, b), a @ b, atol=1e-13)


@given(GENERATORS, SIZES, SIZES)
def test_solve(rng, n, columns):
    a, b = rng.standard_normal((n, n)), rng.standard_normal((n, columns))
    system = np.hstack([a, b])
    assert solve_in_place(system) > 0
    assert_allclose(a @ system[:, n:], b, atol=1e-9)


@given(GENERATORS, st.integers(1, 8), st.integers(0, 8))
def test_roots_of_singular_covariances(rng, n, rank):
    factor = rng.standard_normal((n, rank))
    covariance, scale = factor @ factor.T, 10.0 ** rng.uniform(-5, 5, n)
    root = pivoted_root(covariance * np.outer(scale, scale)) / scale[:, None]
    assert_allclose(root @ root.T, covariance, atol=1e-10)
    assert not semidefinite_root(covariance - 20 * np.eye(n) * (1 + covariance.max()), root)


@given(GENERATORS, st.integers(1, 9), st.floats(0, 0.9999))
def test_stationary_covariance(rng, n, radius):
    transition, loading = rng.standard_normal((n, n)), rng.standard_normal((n, 2))
    transition *= radius / np.abs(np.linalg.eigvals(transition)).max()
    expected = linalg.solve_discrete_lyapunov(transition, loading @ loading.T)
    assert_allclose(stationary_covariance(transition, loading @ loading.T), expected, atol=1e-8 * expected.max())
