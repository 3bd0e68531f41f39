"""Correlations, and the notes on what a file says and does not get."""

import warnings

import numpy as np
import pytest
from scipy import stats

from raydsge import UserError
from raydsge.model.loading import logarithmic
from tests.support import AR1, dsge, model_of

PAIR = "var y z; varexo e u; model; y = e; z = u; end; varobs y z;\n"
CORRELATED = "shocks; var e = 1; var u = 1; corr e, u = 0.8; end;\n"


def notes(text):
    return " ".join(dsge(text).description.notes)


def said(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("lines", "params", "covariance"),
    [
        ("shocks; corr e, u = 0.8; end;", {"stderr_e": 2, "stderr_u": 1}, 1.6),
        ("shocks; corr e, u = 0.8; end; estimated_params; stderr e, 2; stderr u, 1; end;", {}, 1.6),
        ("shocks; corr u, e = 0.8; end; shocks; var e = 4; var u = 1; end;", {}, 1.6),
        (CORRELATED + "shocks; var e = 0; end; shocks; var e = 4; end;", {}, 1.6),
        (CORRELATED + "M_.Sigma_e(1, 1) = 4;", {}, 1.6),
        (CORRELATED + "M_.Sigma_e = 9*M_.Sigma_e;", {"stderr_e": 2, "stderr_u": 1}, 1.6),
        (CORRELATED + "M_.Sigma_e = [4 0.5; 0.5 1];", {}, 0.5),
        (CORRELATED + "shocks; var e, u = 0.1; end;", {"stderr_e": 2}, 0.1),
        (CORRELATED + "shocks(overwrite); var e = 4; var u = 1; end;", {}, 0),
        ("shocks; corr y, z = 0.8; end;", {"stderr_y": 2, "stderr_z": 1}, 1.6),
        ("shocks; var y = 1; var z = 1; corr y, z = 0.8; end;\nM_.H(1, 1) = 4;", {}, 1.6),
    ],
)
def test_a_correlation_stays_one(lines, params, covariance):
    data = model_of(PAIR + CORRELATED).solve().simulate(5, seed=0)
    expected = stats.multivariate_normal([0, 0], [[4, covariance], [covariance, 1]]).logpdf(data).sum()
    assert model_of(PAIR + lines).likelihood(data)(params) == pytest.approx(expected)


def test_a_note_says_where_dynares_stoch_simul_loses_a_correlation():
    assert "corr_e_u keeps its value" in notes(PAIR + CORRELATED + "shocks; var e = 4; end; stoch_simul;")
    assert notes(PAIR + CORRELATED + "stoch_simul;") == ""


@pytest.mark.parametrize(
    ("term", "kind", "expected"),
    [
        ("max(0, y(-1))", "", "'max' of y in equation 1 (line 4)"),
        ("abs(e) + (y(+1) > 2)", "", "'abs' and '>' of e, y in"),
        ("sign(y)", "(linear)", "'sign' of y"),
        ("y(-1)*e", "(linear)", "not linear in y, e in equation 1"),
        ("rho/y", "(linear)", "not linear in y"),
        ("exp(y)", "(linear)", "not linear in y"),
        ("max(rho, 0)*y + abs(steady_state(y))", "", ""),
        ("exp(rho)*y^1/mu + steady_state(y)*y + 0*y*y", "(linear)", ""),
    ],
)
def test_kinks_and_models_that_are_not_linear(term, kind, expected):
    found = notes(AR1.replace("+ e;", f"+ e + {term};").replace("model;", f"model{kind};"))
    assert expected in found if expected else not found


IDLE = """var y; varexo e; parameters k half rho sd idle; k = 3; half = 0.25; rho = 2*half; sd = 1;
model; y = k + rho*y(-1) + e; end; steady_state_model; y = 2; k = (1 - rho)*y; end; shocks; var e; stderr sd; end;"""


@pytest.mark.parametrize(
    ("name", "reason"),
    [("k", "steady_state_model overwrites k"), ("half", "half only feeds rho"), ("sd", "sd only feeds stderr_e")],
)
def test_a_parameter_without_effect_is_named_with_the_cause(name, reason):
    assert f"{name} is estimated, but {reason}" in notes(f"{IDLE} estimated_params; {name}, 1; end;")
    assert f"params.{name} has no effect: {reason}" in said(lambda: dsge(IDLE).warn_unused([name], "params"))


def test_parameters_with_an_effect_pass_in_silence():
    assert notes(IDLE + "estimated_params; rho, 0.5; end;") == ""
    assert said(lambda: dsge(IDLE).warn_unused(["rho", "stderr_e"], "params")) == ""
    assert "do not use idle" in said(lambda: dsge(IDLE).warn_unused(["idle"], "params"))


def test_leftover_lines_are_passed_over():
    text = AR1 + "estimated_params; rho, 0.5; end; estimated_params_init; mu, 3; stderr e, 1; rho, 0.4; end;"
    text += "estimated_params_bounds; mu, 0, 1; end;"
    assert [(line.name, line.start) for line in dsge(text).description.estimated] == [("rho", 0.4)]
    assert "mu, stderr_e is not estimated, so its start" in notes(text)
    assert "mu is not estimated, so its bounds" in notes(text)


def test_a_block_that_repeats_a_name_replaces_the_earlier_one():
    text = AR1 + "estimated_params; rho, 0.5; mu, 1; end; identification; estimated_params; rho, 0.2; end;"
    assert [(line.name, line.start) for line in dsge(text).description.estimated] == [("rho", 0.2)]
    assert "replaces the earlier one" in notes(text)


def test_a_file_that_makes_its_own_data():
    assert "makes its own data, sim," in notes(AR1 + "stoch_simul;\nsave('sim.mat', 'y');\nestimation(datafile=sim);")
    assert "own data" not in notes(AR1 + "stoch_simul;\nsave simulated y;\nestimation(datafile=sim);")


CURVED = AR1.replace("+ e;", "+ e + e^2;")


@pytest.mark.parametrize(
    ("text", "order", "expected"),
    [
        (AR1 + "stoch_simul(loglinear, hp_filter=1600);", 1, "loglinear, hp_filter=1600, which"),
        (AR1 + "options_.hp_filter = 100;\nstoch_simul;", 1, "hp_filter=100"),
        (AR1 + "stoch_simul(bandpass_filter=[6 32]);", 1, "bandpass_filter=[6 32]"),
        (CURVED + "stoch_simul(order=2);", 1, "order=2"),
        (CURVED + "stoch_simul(order=3);", 2, "order=3"),
        (CURVED + "stoch_simul(order=2, pruning);", 2, ""),
        (AR1 + "stoch_simul(order=2, hp_filter=0, irf=40, nograph, periods=100, ar=2);", 1, ""),
    ],
)
def test_options_of_stoch_simul_that_change_the_numbers_are_named(text, order, expected):
    found = said(lambda: model_of(text).solve(order))
    assert expected in found if expected else not found


@pytest.mark.parametrize(
    "steady", ["initval; y = 5; end;", "steady_state_model; a = 0; y = 5; end;", "steady(nocheck);"]
)
def test_loglinear_names_a_variable_that_rests_at_zero(steady):
    text = "var y a; varexo e; parameters m; m = 0; model; a = 0.6*a(-1) + e; y = 5*exp(a); end;"
    with pytest.raises(UserError, match=r"not positive for a \(0\)\."):
        logarithmic(dsge(text + steady))


def test_loglinear_waits_for_given_values_that_could_help():
    data = model_of(AR1).solve().simulate(5, seed=0).abs()
    at_zero = model_of(AR1.replace("mu = 1;", "mu = 0;")).likelihood(data, loglinear=True)
    assert np.isclose(at_zero({"mu": 1}), model_of(AR1).likelihood(data, loglinear=True)())
