import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import raydsge
from tests.support import assert_within_error, model_of

PAIR = """
var a b; varexo u v; model; a = u; b = v; end;
shocks; {moments} var u; stderr 2; var v = 9; end;
"""


def test_the_second_order_mean_is_a_long_simulations():
    solution = raydsge.load_model("asymmetric_nk").solve(order=2)
    batches = solution.simulate(200_000, seed=1, burn_in=500).groupby(np.arange(200_000) // 2000).mean()
    moments = solution.moments()
    assert_within_error(batches.mean(), moments["mean"], batches.sem(), cap=0.025 * moments["sd"])
    assert ((batches.mean() - solution.steady_state).abs() > 10 * batches.sem()).any()


def test_a_second_order_response_is_a_difference_of_paths():
    solution = raydsge.load_model("asymmetric_nk").solve(order=2)
    hit, calm = (solution.simulate(shocks=pd.DataFrame({"e_z": [size, 0, 0, 0]})) for size in (-2.0, 0.0))
    assert_allclose(solution.irf("e_z", 4, size=-2.0), hit - calm, atol=1e-12)


def test_correlated_shocks():
    solution = model_of(PAIR.format(moments="corr u, v = 0.5;")).solve()
    assert solution.irf("u", 1).loc[0].tolist() == [2, 0]
    assert solution.irf("u", 1, orthogonal=True).loc[0].tolist() == pytest.approx([2, 1.5])
    assert solution.variance_shares().loc["b"].tolist() == pytest.approx([25, 75])


@pytest.mark.parametrize(
    ("moments", "params", "share"),
    [
        ("corr u, v = 0.5;", {"stderr_v": 6}, 25),
        ("var u, v = 3;", {"stderr_v": 6}, 6.25),
        ("var u, v = 3;", {"corr_v_u": 0.1}, 1),
        ("", {"corr_u_v": -1}, 100),
    ],
)
def test_a_pair_keeps_what_the_file_gave(moments, params, share):
    shares = model_of(PAIR.format(moments=moments)).solve(params=params).variance_shares()
    assert shares.loc["b", "u"] == pytest.approx(share)
