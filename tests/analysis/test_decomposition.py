import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import raydsge
from raydsge.analysis.decomposition import METHODS, forecast_error_variances
from raydsge.analysis.moments import moments
from raydsge.errors import UserError
from raydsge.model.loading import load
from raydsge.solvers.perturbation import Solver
from tests.studies.running import data_file, outcome_of, table
from tests.support import AR1, REFERENCE, model_of, with_gaps

MODEL = raydsge.load_model("an_schorfheide")
DATA = with_gaps(raydsge.load_data(REFERENCE / "an_schorfheide.csv")[:24])
EPISODES = st.tuples(st.integers(0, 23), st.integers(0, 23)).map(sorted)


def wide(frame):
    return frame.pivot_table("value", ["date", "variable"], "component", sort=False)


def test_smoothed_shocks_and_the_whole_decomposition_match_dynare(reference):
    shocks = reference.model.smooth(reference.data).shocks
    assert shocks.to_numpy() == pytest.approx(
        pd.DataFrame(reference.dynare["smoothed_shocks"])[shocks.columns].to_numpy(), abs=1e-7
    )
    found = wide(reference.model.decompose(reference.data, method="DC2", variables=reference.model.observables))
    for name, parts in reference.dynare["shock_decomposition"].items():
        assert found.xs(name, level=1).to_numpy() == pytest.approx(
            pd.DataFrame(parts)[found.columns].to_numpy(), abs=1e-6
        )


@pytest.mark.parametrize("drifts", [False, True])
def test_the_smoother_matches_a_dense_gaussian_calculation(drifts):
    """a and b are tied, so the states' covariance is singular. With a unit root, k starts from a flat prior."""
    rho = 1.0 if drifts else 0.9
    model = model_of(f"""
        var a b k y1 y2; varexo e u;
        model; a = 0.6*a(-1) + e; b = 2*a; k = {rho}*k(-1) + u; y1 = a + 0.3*b(-1) + 1; y2 = k - b; end;
        varobs y1 y2;
        shocks; var e = 1; var u = 0.25; corr e, u = 0.4; var y1 = 0.1; end;
    """)
    data = with_gaps(pd.DataFrame(np.random.default_rng(0).standard_normal((12, 2)), columns=["y1", "y2"]))
    # Every quantity is a linear map of (a[0], k[0], the shocks, the errors).
    size, shocks = 2 + 36, np.array([[1, 0.2], [0.2, 0.25]])
    prior, unit = np.zeros((size, size)), np.eye(size)
    prior[:2, :2] = [[1 / 0.64, 0], [0, 1e8]] if drifts else shocks / (1 - np.outer([0.6, rho], [0.6, rho]))
    prior[2:26, 2:26], prior[26:, 26:] = np.kron(np.eye(12), shocks), 0.1 * np.eye(12)
    a, k, rows, states = unit[0], unit[1], [], []
    for t in range(12):
        before, a, k = a, 0.6 * a + unit[2 + 2 * t], rho * k + unit[3 + 2 * t]
        rows += [a + 0.6 * before + unit[26 + t], k - 2 * a]
        states.append([a, k])
    gaps = (data - [1, 0]).to_numpy().ravel()
    seen = np.array(rows)[~np.isnan(gaps)]
    expected = prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T, gaps[~np.isnan(gaps)])
    found = model.smooth(data)
    assert found.shocks.to_numpy().ravel() == pytest.approx(expected[2:26], abs=1e-6)
    assert found.measurement_errors["y1"].to_numpy() == pytest.approx(expected[26:], abs=1e-6)
    assert found.variables[["a", "k"]].to_numpy() == pytest.approx(np.array(states) @ expected, abs=1e-6)
    assert found.initial[["a(-1)", "b(-1)", "k(-1)"]].to_numpy() == pytest.approx(
        expected[[0, 0, 1]] * [1, 2, 1], abs=1e-6
    )


@given(EPISODES, st.sampled_from(METHODS), st.floats(0.1, 0.9))
def test_each_methods_components_sum_to_its_series(rows, method, rho):
    params, (first, last) = {"rho_z": rho}, rows
    # A period with no data before the sample changes nothing, and shows the series there.
    longer = DATA.reindex(pd.period_range(DATA.index[0] - 1, DATA.index[-1]))
    series = (MODEL.smooth(longer, params).variables - MODEL.solve(params=params).steady_state).to_numpy()
    expected = series[first + 1 : last + 2] - (method == "DC3") * series[first]
    found = wide(MODEL.decompose(DATA, (DATA.index[first], DATA.index[last]), method, params))
    assert found.sum(axis=1).to_numpy() == pytest.approx(expected.ravel(), abs=1e-8)


@given(st.integers(0, 23))
def test_dc1_and_dc2_coincide_for_an_episode_that_starts_in_the_first_period(last):
    first, second = (MODEL.decompose(DATA, (str(DATA.index[0]), str(DATA.index[last])), m) for m in METHODS[:2])
    pd.testing.assert_frame_equal(first, second)


@given(st.integers(1, 10), st.integers(1, 8), st.floats(-3, 3))
def test_dc1_gives_an_earlier_shock_to_initial_alone(when, later, size):
    model, shocks = model_of(AR1.replace("var y; stderr 0.3;", "")), np.zeros(20)
    shocks[when] = size
    data, start = model.solve().simulate(shocks=pd.DataFrame({"e": shocks})), when + later
    own, cut = (wide(model.decompose(data, (start, 19), method)) for method in METHODS[:2])
    effect = size * 0.7 ** np.arange(later, 20 - when)
    assert own.to_numpy() == pytest.approx(np.column_stack([0 * effect, effect]), abs=1e-9)
    assert cut.to_numpy() == pytest.approx(np.column_stack([effect, 0 * effect]), abs=1e-9)


def test_variance_shares_run_from_the_impacts_to_the_unconditional_ones():
    model = load("an_schorfheide")
    rule = Solver(model, 1).solve(model.calibration)
    impact, limit = forecast_error_variances(rule, model.observed, [1, 600])
    assert impact == pytest.approx(rule.loading[model.observed] ** 2)
    assert 100 * limit / limit.sum(axis=1, keepdims=True) == pytest.approx(moments(rule).shares[model.observed])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"episode": ("1900Q1", "1951Q1")}, "1900Q1 is outside the sample"),
        ({"episode": (DATA.index[5], DATA.index[2])}, "runs backwards"),
        ({"variables": ["ygrr"]}, "no variable 'ygrr'. Did you mean 'ygr'"),
        ({"groups": {"a": ["e_g", "e_z"], "b": "e_z"}}, "'e_z' is in both 'a' and 'b'"),
        ({"groups": {"initial": ["e_g"]}}, "two components would be called 'initial'"),
        ({"method": "DC4"}, "no decomposition 'DC4'"),
        ({"order": 3}, "must be 1 or 2"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(UserError, match=message):
        MODEL.decompose(DATA, **arguments)


def test_the_experiment_agrees_with_python_and_gives_bands_over_the_posterior(tmp_path):
    file = data_file(tmp_path, str(DATA.index[0]), **DATA)
    span, groups = (str(DATA.index[8]), str(DATA.index[15])), {"=demand": ["e_g", "e_r"]}
    words = ["experiment=episodes", "model=an_schorfheide", file, "scale=smoke", "report.variables=[y,infl]"]
    words += [f"episodes.periods.slump={span[0]}:{span[1]}", "episodes.groups.demand=[e_g,e_r]"]
    outcome = outcome_of(*words, "at=calibration")
    found = table(outcome, "decomposition.csv", None)
    assert list(found.columns) == ["episode", "method", "date", "variable", "component", "value"]
    expected = pd.concat(
        [MODEL.decompose(DATA, span, method, variables=["y", "infl"], groups=groups) for method in METHODS]
    )
    assert found["value"].to_numpy() == pytest.approx(expected["value"].to_numpy())
    compared = table(outcome, "contributions.csv", [1, 2])
    assert compared.loc[("y", "demand"), "DC3"] == pytest.approx(
        found.query("method == 'DC3' and variable == 'y' and component == 'demand'")["value"].mean()
    )
    banded = table(outcome_of(*words, "report.variables=y"), "decomposition.csv")
    assert ((banded["q05"] < banded["value"]) & (banded["value"] < banded["q95"])).mean() > 0.95
