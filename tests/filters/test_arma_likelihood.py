import numpy as np
import pytest
from scipy import linalg, stats

import raydsge
from raydsge.errors import UserError
from raydsge.filters import spectral
from raydsge.filters.arma_likelihood import ArmaLikelihood, lag_table
from raydsge.filters.binding import observe
from raydsge.model.loading import load
from raydsge.numerics.hp import hp_cycle
from raydsge.solvers.arma_shocks import find_processes, state_space
from tests.support import REFERENCE, ROOT, Reference, dsge, model_of, with_gaps

HANSEN = Reference("hansen_arma")
ORDERS = np.array([[3, 2]])
PARTIALS = np.array([[[HANSEN.model.calibration[f"pac{i}"] for i in (1, 2, 3)], [-1 / 3, -0.2, 0]]])


def bound(model, data, toeplitz, smoothing=None, names=None, presample=0):
    likelihood = ArmaLikelihood(
        model, observe(model, data, "", presample), find_processes(model, names), toeplitz, smoothing
    )
    return likelihood, likelihood.structure(model.calibration)


def test_the_sylvester_solution_matches_dynares_responses():
    model = load("hansen")
    likelihood, structure = bound(model, HANSEN.data, False)
    everything = np.arange(len(model.variables))
    system = state_space(*structure.endogenous[1:4], everything, *lag_table(1, likelihood.shocks, ORDERS, PARTIALS))
    size = len(system) - len(everything)
    now, path = 0.5873 * system[:, size], []
    for _ in range(20):
        path.append(now[size:])
        now = system[:, :size] @ now[:size]
    assert (
        pytest.approx(np.array([HANSEN.dynare["irf"]["e_z"][name][:20] for name in model.variables]), abs=1e-8)
        == np.array(path).T
    )


@pytest.mark.parametrize("toeplitz", [False, True])
def test_both_likelihoods_match_dynares(toeplitz):
    likelihood, structure = bound(load("hansen"), HANSEN.data, toeplitz)
    assert likelihood(structure, ORDERS, PARTIALS, np.array([0.5873]))[0] == pytest.approx(
        HANSEN.dynare["log_likelihood"], abs=1e-6
    )


@pytest.mark.parametrize("toeplitz", [False, True])
def test_several_processes_match_the_model_with_its_equations_rewritten(toeplitz):
    text = (
        (ROOT / "raydsge" / "library" / "an_schorfheide.mod").read_text().replace("+ 400*pie;", "+ 400*pie + 9*g(-2);")
    )
    rewritten = text.replace("rho_g*g(-1) + e_g/100", "(e_g - 0.5*e_g(-1))/100")
    rewritten = rewritten.replace("rho_z*z(-1) + e_z/100", "0.78*z(-1) - 0.3*z(-2) + (e_z + 0.4*e_z(-1))/100")
    data = raydsge.load_data(REFERENCE / "an_schorfheide.csv")[:60]
    data = data if toeplitz else with_gaps(data)
    likelihood, structure = bound(dsge(text), data, toeplitz, names=["e_z", "g"], presample=3)
    partials = np.array([[[0.6, -0.3], [-0.4, 0]], [[0, 0], [0.5, 0]]])
    expected = model_of(rewritten).likelihood(data, presample=3)({"stderr_e_z": 0.4, "stderr_e_g": 1.1})
    assert likelihood(structure, np.array([[2, 1], [0, 1]]), partials, np.array([0.4, 1.1]))[0] == pytest.approx(
        expected, abs=1e-7
    )


@pytest.mark.parametrize("rho", [0.95, 0.9999, -0.9999])
def test_the_hp_likelihood_matches_the_spectrums_fourier_transform_even_for_roots_near_one(rho):
    model, data = load("hansen"), HANSEN.data.apply(lambda y: hp_cycle(y.to_numpy(), 1600))
    rule = raydsge.load_model("hansen").solve(params={"rho": rho}).decision_rule().T
    z = np.exp(-2j * np.pi * np.arange(2**19 + 1) / 2**20)
    shock, gain = 0.712 / (1 - rho * z), 6400 * (1 - z.real) ** 2
    capital = rule.loc["k", "e_z"] * shock / (1 - rule.loc["k", "k(-1)"] * z)
    output = rule.loc["y_obs", "e_z"] * shock + rule.loc["y_obs", "k(-1)"] * z * capital
    covariances = np.fft.irfft(np.abs(output * gain / (1 + gain)) ** 2)[: len(data)]
    root = np.linalg.cholesky(linalg.toeplitz(covariances))
    expected = (
        stats.norm.logpdf(linalg.solve_triangular(root, data["y_obs"], lower=True)).sum()
        - np.log(root.diagonal()).sum()
    )
    likelihood, structure = bound(model, data, True, 1600.0)
    found = likelihood(structure, np.array([[1, 0]]), np.array([[[rho], [0]]]), np.array([0.712]))[0]
    # The filter passes a root near -1, which leaves a covariance matrix with a condition number of 1e12.
    assert found == pytest.approx(expected, rel=1e-3 if rho < 0 else 1e-9)


def test_unfiltered_the_two_likelihoods_agree_for_a_root_near_one():
    arguments = np.array([[2, 1]]), np.array([[[0.99999, -0.2], [0.3, 0]]]), np.ones(1)
    kalman, toeplitz = (f(s, *arguments)[0] for f, s in (bound(load("hansen"), HANSEN.data, t) for t in (False, True)))
    assert toeplitz == pytest.approx(kalman, abs=1e-5)


def test_hansens_filtered_variance_is_the_published_one():
    likelihood, structure = bound(load("hansen"), HANSEN.data, True, 1600.0)
    system = likelihood.system(structure, np.array([[1, 0]]), np.array([[[0.95], [0]]]), np.array([0.712]))
    assert spectral.autocovariances(system, 1, 0)[0, 0] == pytest.approx(3.2574, abs=5e-5)


@pytest.mark.parametrize(
    ("equations", "names", "message"),
    [
        ("a = 0.5*a(-1) + e; b = 0.5*b(-1) + u;", ["aa"], "no variable or shock 'aa'. Did you mean 'a'"),
        ("a = 0.5*a(-1) + e; b = 0.5*b(-1) + 0.1*a + u;", ["b"], "'b' is not an AR.1. process of its own.*among a"),
        ("a = 0.5*a(-1) + e; b = 0.5*b(-1) + u + e;", ["a"], "'a' is not an AR"),
        ("a = 0.5*a(-2) + e; b = 0.5*b(-1) + u;", ["a"], "'a' is not an AR"),
        ("a = 0.5*a(-1) + e + e(-1); b = 0.5*b(+1) + u;", None, "no AR.1. process"),
    ],
)
def test_other_processes_are_refused_by_name(equations, names, message):
    with pytest.raises(UserError, match=message):
        find_processes(dsge(f"var a b; varexo e u; model; {equations} end;"), names)
