import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raydsge import UserError
from tests.support import AR1, Reference, dense_log_likelihood, model_of, with_gaps

TWO_SERIES = """
var x y; varexo e; model; x = 0.5*x(-1) + e; y = x + x(-1); end;
varobs x y; shocks; var e = 1; end;
"""


def test_missing_values_against_the_dense_density(reference):
    data = with_gaps(reference.data[:25])
    expected = dense_log_likelihood(reference.model, data)
    assert reference.model.likelihood(data)() == pytest.approx(expected, abs=1e-6)


@given(st.floats(-0.98, 0.98), st.floats(0, 2), st.sets(st.integers(0, 79), max_size=4))
def test_the_frozen_gain_thaws_at_a_gap(rho, error, gaps):
    model, params = model_of(AR1), {"rho": rho, "stderr_y": error}
    data = pd.DataFrame({"y": [math.nan if t in gaps else math.sin(t) for t in range(80)]})
    assert model.likelihood(data)(params) == pytest.approx(dense_log_likelihood(model, data, params), abs=1e-7)


def test_the_gain_is_not_frozen_before_a_delayed_signal_arrives():
    model = model_of("var y; varexo e; model; y = e + 0.9*e(-6); end; varobs y; shocks; var e = 1; end;")
    data = pd.DataFrame({"y": np.cos(np.arange(40))})
    assert model.likelihood(data)() == pytest.approx(dense_log_likelihood(model, data), abs=1e-9)


def test_correlated_shocks_and_errors_and_a_shock_without_variance():
    reference = Reference("an_schorfheide")
    params = {"corr_e_r_e_z": -0.4, "stderr_e_g": 0.0, "corr_ygr_ffr": 0.6}
    sd = reference.model.calibration[["stderr_ygr", "stderr_infl", "stderr_ffr"]].to_numpy()
    errors = np.outer(sd, sd) * np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
    data = with_gaps(reference.data[:20])
    expected = dense_log_likelihood(reference.model, data, params, errors)
    assert reference.model.likelihood(data)(params) == pytest.approx(expected, abs=1e-8)


def test_a_presample_is_filtered_but_not_scored():
    reference = Reference("an_schorfheide")
    likelihood, data = reference.model.likelihood, reference.data
    assert likelihood(data, presample=4)() == pytest.approx(likelihood(data)() - likelihood(data[:4])())
    with pytest.raises(UserError, match="leaves none"):
        likelihood(data[:4], presample=4)


def test_measurement_error_share():
    reference = Reference("asymmetric_nk")
    data = reference.data[:50]
    by_hand = reference.model.likelihood(data)({f"stderr_{y}": (0.25 * data[y].var()) ** 0.5 for y in data})
    assert reference.model.likelihood(data, measurement_error_share=0.25)() == pytest.approx(by_hand)


def test_too_many_observables_are_judged_period_by_period():
    model = model_of(TWO_SERIES)
    data = pd.DataFrame(
        {"x": [1, np.nan, 0.5], "y": [np.nan, 2, np.nan]}, pd.period_range("1990Q1", periods=3, freq="Q")
    )
    assert model.likelihood(data)() == pytest.approx(dense_log_likelihood(model, data))
    data.iloc[2, 1] = 1.0
    with pytest.raises(UserError, match=r"period 1990Q3 there are 2 observables.*1 shock"):
        model.likelihood(data)()


def test_column_order_and_other_columns_do_not_matter():
    reference = Reference("an_schorfheide")
    shuffled = reference.data[["ffr", "ygr", "infl"]].assign(note="text")[::-1]
    assert reference.model.likelihood(shuffled)() == reference.model.likelihood(reference.data)()
