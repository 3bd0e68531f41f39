"""The checks before an estimation at order 2."""

import warnings

import numpy as np
import pytest

import raydsge
from raydsge.analysis.simulation import simulate
from raydsge.filters.binding import observe
from raydsge.model.priors import Prior
from raydsge.problems.characteristic import log_characteristic
from raydsge.problems.preflight import review
from raydsge.problems.problem import Problem

PRIORS = {
    "rho": "beta_pdf, 0.7, 0.15",
    "a": "gamma_pdf, 0.5, 0.1",
    "b": "normal_pdf, 0, 0.3",
    "stderr u": "gamma_pdf, 0.3*{s}, 0.03*{s}",
    "stderr e": "gamma_pdf, 1, 0.1",
    "stderr v": "gamma_pdf, 1, 0.1",
    "corr u, e": "normal_pdf, 0, 0.2",
}


def model_with(observable, estimated=("rho",), s=1.0, y=1.0):
    """S stands for the state, whose unit is `s`. Nothing observed depends on w."""
    priors = " ".join(f"{name}, {PRIORS[name].format(s=s)};" for name in estimated)
    return raydsge.load_model(
        f"""var s q w y; varexo u e v; parameters rho a b; rho = 0.7; a = 0.5; b = 0;
        model; s = rho*s(-1) + u; q = (s/{s})^2; w = a*w(-1) + b*q + v;
        y = {y}*({observable.replace("S", f"(1/{s})*s")}); end;
        steady_state_model; s = 0; q = 0; w = 0; y = 0; end; varobs y;
        shocks; var u; stderr 0.3*{s}; var e = 1; var v = 1; var y; stderr 0.01*{y}; end;
        estimated_params; {priors} end;"""
    )


def remarks(model, factor=1.0):
    dsge = model._model
    data, prior = observe(dsge, factor * model.solve(2).simulate(200, seed=1), "data", 0), Prior(dsge, frozenset())
    values = dsge.parameters.changed(dsge.calibration, dict(zip(prior.names, prior.start, strict=True)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        review(Problem(dsge, data, prior, values, 0), 2)
    return [str(warning.message).split(", so")[0] for warning in caught]


@pytest.mark.parametrize("units", [{}, {"s": 1e-6, "y": 1e6}, {"s": 1e6, "y": 1e-6}])
@pytest.mark.parametrize(
    ("observable", "estimated", "expected"),
    [
        ("exp(S)*e", ["rho", "stderr u", "stderr e", "corr u, e"], []),
        ("S*e", ["rho", "stderr u"], []),
        ("q", ["rho", "stderr u"], []),
        ("S + b*q", ["rho", "b", "stderr u"], []),
        ("e + a*q(-12)", ["rho", "a", "stderr e"], []),
        ("exp(S)*e", ["rho", "a", "stderr v"], ["The likelihood does not move with a, stderr_v"]),
        ("exp(a*S)*e", ["rho", "a", "stderr u", "stderr e"], ["a, stderr_u move the likelihood only together"]),
        ("q + e + v", ["rho", "stderr e", "stderr v"], ["stderr_e, stderr_v move the likelihood only together"]),
    ],
)
def test_just_what_the_data_cannot_tell_is_reported_in_any_units(observable, estimated, expected, units):
    assert remarks(model_with(observable, estimated, **units)) == expected


@pytest.mark.parametrize("observable", ["q", "S*e"])
def test_wrong_units_are_found_in_an_observable_of_second_order(observable):
    (remark,) = remarks(model_with(observable), 100)
    assert "percent against fractions" in remark


def test_the_characteristic_function_is_that_of_simulated_data():
    model = raydsge.load_model(
        """var x k y z; varexo u e;
        model; x = 0.5*x(-1) + u; k = 0.6*k(-1) + x(+1)^2 + x*e; y = 1 + k + e; z = exp(x) + k(-1); end;
        steady_state_model; x = 0; k = 0; y = 1; z = 1; end; varobs y z;
        shocks; var u = 0.3; var e = 0.5; corr u, e = 0.4; end;"""
    )
    rule, observed, rng = model.solve(2)._rule, model._model.observed, np.random.default_rng(0)
    weights, errors = np.zeros((6, 30, 2)), np.diag([0.1, 0.2])  # The start is forgotten before they begin.
    weights[:, -3:] = rng.normal(0, 0.4, (6, 3, 2))
    path = (rule.steady + simulate(rule, rng.standard_normal((200_000, 2)) @ rule.shock_root.T))[:, observed]
    path += rng.standard_normal(path.shape) @ np.sqrt(errors)
    sums = np.einsum("tip,spi->ts", np.lib.stride_tricks.sliding_window_view(path, 3, axis=0), weights[:, -3:])
    found = np.exp(2 * log_characteristic(rule, observed, errors, weights))
    np.testing.assert_allclose(found, np.exp(1j * sums).mean(axis=0) ** 2, atol=0.015)
    assert np.abs(found).max() > 0.3
