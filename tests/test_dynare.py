"""The public interface against Dynare 5.3's results for the five reference models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import raydsge
from tests.support import Reference, model_of


def close(ours, theirs):
    assert_allclose(np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float), rtol=0, atol=1e-7)


def test_steady_state(reference):
    steady = reference.model.solve().steady_state
    assert list(steady.index) == reference.dynare["variables"]
    close(steady, [reference.dynare["steady_state"][name] for name in steady.index])


def test_steady_state_from_guesses(reference):
    text = reference.file.read_text()
    start = text.index("steady_state_model;")
    guesses = "".join(f"{name} = {0.95 * value + 0.01};" for name, value in reference.dynare["steady_state"].items())
    model = model_of(f"{text[:start]} initval; {guesses} {text[text.index('end;', start) :]}")
    close(model.solve().steady_state, list(reference.dynare["steady_state"].values()))


@pytest.mark.parametrize("order", [1, 2])
def test_decision_rule(reference, order):
    dynare, solution = reference.dynare, reference.model.solve(order=order)
    rule, states, shocks = solution.decision_rule(), dynare["states"], dynare["shocks"]
    close(rule.loc[states].T, dynare["ghx"])
    close(rule.loc[shocks].T, dynare["ghu"])
    close(solution.risk_correction, np.array(dynare["ghs2"]) / 2 * (order - 1))

    def derivative(a, b):
        return rule.loc[f"{a}*{b}" if f"{a}*{b}" in rule.index else f"{b}*{a}"] * (2 if a == b else 1)

    blocks = {"ghxx": (states, states), "ghxu": (states, shocks), "ghuu": (shocks, shocks)}
    for key, (left, right) in blocks.items() if order == 2 else ():
        close(np.column_stack([derivative(a, b) for a in left for b in right]), dynare[key])


def test_impulse_responses(reference):
    solution = reference.model.solve()
    for shock, expected in reference.dynare["irf"].items():
        close(solution.irf(shock)[list(expected)], pd.DataFrame(expected))


def test_moments(reference):
    solution, dynare = reference.model.solve(), reference.dynare
    for key in ("sd", "autocorrelation"):
        close(solution.moments()[key][list(dynare[key])], list(dynare[key].values()))
    shares = pd.DataFrame(dynare["variance_decomposition"]).T
    close(solution.variance_shares().loc[shares.index, shares.columns], shares)


def test_pruned_simulation(reference):
    expected = reference.dynare["simulation"]
    path = reference.model.solve(order=2).simulate(shocks=pd.DataFrame(expected["shocks"]))
    close(path[list(expected["pruned"])], pd.DataFrame(expected["pruned"]))


def test_log_likelihood(reference):
    assert reference.model.likelihood(reference.data)() == pytest.approx(reference.dynare["log_likelihood"], abs=1e-7)


def test_log_prior(reference):
    if reference.dynare["log_prior"] is None:
        with pytest.raises(raydsge.UserError, match="no prior is given"):
            reference.model.log_prior()
    else:
        close(reference.model.log_prior(), reference.dynare["log_prior"])


def test_particle_likelihood():
    """Dynare's eight runs have mean -879.75 and deviation 0.67, from a start that differs a little."""
    reference = Reference("asymmetric_nk")
    loglik = reference.model.likelihood(reference.data, "bootstrap", particles=80_000)
    ours = [loglik(seed=seed) for seed in range(6)]
    assert np.mean(ours) == pytest.approx(-879.75, abs=4 * 0.8 * np.sqrt(1 / 8 + 1 / 6))


@pytest.mark.parametrize("name", ["an_schorfheide", "asymmetric_nk", "pichler", "hansen"])
def test_bundled_model_is_the_reference_model(name):
    bundled, reference = raydsge.load_model(name), Reference(name).model
    close(bundled.solve(order=2).decision_rule(), reference.solve(order=2).decision_rule())
    close(bundled.calibration, reference.calibration)


def test_asymmetric_nk_solves_with_symmetric_costs():
    ours = raydsge.load_model("asymmetric_nk").solve(order=2, params={"psi_p": 0, "psi_w": 0}).decision_rule()
    linex = Reference("asymmetric_nk").model
    either_side = [linex.solve(order=2, params={"psi_p": psi, "psi_w": psi}).decision_rule() for psi in (-1, 1)]
    close(ours, sum(either_side) / 2)
    with pytest.raises(raydsge.UserError, match="Price setting"):
        linex.solve(params={"psi_p": 0})
