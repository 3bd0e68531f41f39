"""Diffuse and wide starts, drifts, and roots that crowd near one: against closed forms and the twin."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import raydsge
from raydsge import UserError
from raydsge.analysis.decomposition import History
from raydsge.analysis.forecasts import last_state
from raydsge.filters.binding import observe
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from tests.generated import KINDS, generate
from tests.support import ROOT, dsge, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*not unique")
RNG = np.random.default_rng(0)
WALK = pd.DataFrame({"y": 500 + np.cumsum(0.5 + 0.2 * RNG.standard_normal(40))})
CHANGES = np.diff(WALK["y"])


def test_a_transition_far_from_normal():
    model = raydsge.load_model(ROOT / "tests" / "cases" / "lopsided.mod")
    data = raydsge.load_data(ROOT / "tests" / "cases" / "lopsided.csv")
    assert model.likelihood(data)() == pytest.approx(-464.5846, abs=1e-4)


@pytest.mark.parametrize("roots", [[0.99999], [0.9999] * 2, [0.999] * 3, [0.99] * 4, [-0.999] * 3])
def test_roots_that_crowd_near_one(roots):
    """Given its first values, an autoregression has the density of its shocks."""
    polynomial, shocks = np.poly(roots), np.random.default_rng(1).standard_normal(300)
    lags = " + ".join(f"({-float(c)!r})*y(-{k + 1})" for k, c in enumerate(polynomial[1:]))
    model = model_of(f"var y; varexo e; model(linear); y = {lags} + e; end; shocks; var e = 1; end; varobs y;")
    data, known = pd.DataFrame({"y": signal.lfilter([1], polynomial, shocks)}), len(roots)
    assert model.likelihood(data, presample=known)() == pytest.approx(stats.norm.logpdf(shocks[known:]).sum(), abs=1e-4)
    assert_allclose(model.smooth(data).shocks["e"][known:], shocks[known:], atol=1e-5)
    variance = np.sum(signal.lfilter([1], polynomial, np.eye(1, 2_000_000)[0]) ** 2)
    assert model.likelihood(data[:1] * 0)() == pytest.approx(-np.log(2 * np.pi * variance) / 2, abs=1e-4)
    assert model.solve().moments()["sd"]["y"] == pytest.approx(variance**0.5, rel=1e-4)


@pytest.mark.parametrize("seed", range(24))
def test_each_start_matches_the_twin(seed):
    rng = np.random.default_rng(seed)
    lik_init, roots = (2, seed % 2) if seed % 3 == 0 else (3, 1 + seed % 3)
    generated = generate(rng, int(rng.integers(5, 16)), KINDS[seed % 4], unit_roots=roots)
    model, data = dsge(generated.text()), generated.sample(2000 if seed == 1 else 40, rng, 0.25)
    likelihood = Likelihood(model, observe(model, data, "", seed % 5, lik_init), Method())
    values, outputs = model.calibration, np.arange(len(model.variables))
    assert likelihood(values, None)[0] == pytest.approx(likelihood.plain(values).log_likelihood, abs=1e-5)
    ours, twin = (History(likelihood, values, outputs, by_twin) for by_twin in (False, True))
    assert_allclose(ours.levels, twin.levels, rtol=1e-5, atol=1e-5)
    assert_allclose(ours.smoothed.shocks, twin.smoothed.shocks, atol=1e-5)
    fitted = ours.levels[:, model.observed] + ours.smoothed.errors
    assert_allclose(np.where(data.isna(), np.nan, fitted), data, atol=1e-7)
    ours, twin = (last_state(likelihood, values, None, by_twin).moments(outputs, 2) for by_twin in (False, True))
    assert_allclose(ours[0], twin[0], rtol=1e-5, atol=1e-5)
    assert_allclose(ours[1], twin[1], rtol=1e-5, atol=1e-5)


def test_the_wide_start_in_the_smoother():
    model = model_of("var y; varexo e; model; y = 0.5*y(-1) + e; end; shocks; var e = 1; var y = 2; end; varobs y;")
    found = model.smooth(pd.DataFrame({"y": [6.0]}), lik_init=2)
    assert (found.variables["y"][0], found.measurement_errors["y"][0]) == pytest.approx((5, 1))
    assert (found.initial["y(-1)"], found.shocks["e"][0]) == pytest.approx((10, 0))


def walk(equations, variables="y", rest="", linear="(linear)"):
    return model_of(f"""var {variables}; varexo e; parameters mu k; mu = 0.5; k = 1;
        model{linear}; {equations} end; shocks; var e; stderr 0.2; end; varobs y; {rest}""")


@pytest.mark.parametrize(
    "model",
    [
        lambda: walk("y = y(-1) + mu + e;"),
        lambda: walk("y = y(-1) + mu + e;", rest="steady_state_model; y = 0; end;"),
        lambda: walk("y = y(-1) + mu + e;", rest="initval; y = 1e6; end; steady(nocheck);"),
        lambda: walk("y = y(-1) + g; g = mu + e;", "y g"),
        lambda: walk("y - y(-1) = g; g = mu + e;", "y g", "steady_state_model; y = 0; g = 0; end; steady(nocheck);"),
        lambda: walk("x = x(-1) + k*(mu + e); y = x/k; big = k*y; dbig = big - big(-1);", "y x big dbig"),
        lambda: walk("t = t(-1) + 1; y = mu*t + x; x = x(-1) + e;", "y x t"),
        lambda: walk("y = y(-1) + log(g); g = exp(mu + e);", "y g", "initval; g = 1; end;", ""),
        lambda: walk("exp(y - y(-1)) = g; log(g) = mu + e;", "y g", "initval; g = 1; end;", ""),
        lambda: walk("[static] y = 0; [dynamic] y = y(-1) + mu + e;"),
        lambda: walk("p = 0.9*p(+1) + 0.1*y; y = y(-1) + mu + e;", "y p"),
    ],
)
def test_a_random_walk_with_drift(model):
    model = model()
    loglik = model.likelihood(WALK, lik_init=3)
    for mu, k in [(0.5, 1), (0, 1), (-0.1, 1e6), (0.4, 1e-6)]:
        expected = stats.norm(mu, 0.2).logpdf(CHANGES).sum() - np.log(2 * np.pi) / 2
        with warnings.catch_warnings(action="ignore"):  # k is idle in most.
            assert loglik({"mu": mu, "k": k}) == pytest.approx(expected, abs=1e-6)
    smoothed = model.smooth(WALK, lik_init=3)
    assert_allclose(smoothed.variables["y"], WALK["y"])
    assert_allclose(smoothed.shocks["e"][1:], CHANGES - 0.5, atol=1e-7)
    if "p" in model.variables:
        assert_allclose(smoothed.variables["p"], WALK["y"] + 9 * 0.5)


def test_a_small_drift_is_kept_beside_a_large_level():
    model = walk("y = y(-1) + 1e-9*(mu + e); z = 3e6 + 0.5*z(-1);", "y z")
    expected = stats.norm(0.5e-9, 0.2e-9).logpdf(1e-9 * CHANGES).sum()
    assert model.likelihood(1e-9 * WALK, lik_init=3, presample=1)() == pytest.approx(expected)


def test_a_local_linear_trend_has_the_likelihood_of_its_second_differences():
    expected = stats.norm(0, 0.2).logpdf(np.diff(CHANGES)).sum() - np.log(2 * np.pi)
    model = walk("y = y(-1) + slope(-1); slope = slope(-1) + e;", "y slope")
    assert model.likelihood(WALK, lik_init=3)() == pytest.approx(expected)
    assert_allclose(model.smooth(WALK, lik_init=3).variables["slope"][:-1], CHANGES)


def test_a_diffuse_start_keeps_a_mean_that_the_given_steady_state_misses():
    text = "y = mu + 0.5*y(-1) + e;"
    wrong = walk(text, rest="steady_state_model; y = 0; end; estimation(diffuse_filter);")
    assert wrong.likelihood(WALK, lik_init=3)() == pytest.approx(walk(text).likelihood(WALK)())
    with pytest.warns(UserWarning, match="not checked, and it does not solve equation 1"):
        wrong.solve()


def test_what_a_drift_cannot_do_is_named():
    with pytest.raises(UserError, match=r"(?s)no steady state.*drift in y.*lik_init=3"):
        walk("y = y(-1) + mu + e;").solve()
    with pytest.warns(UserWarning, match=r"(?s)-inf.*drift in y"):
        assert walk("y = y(-1) + mu + e;").likelihood(WALK)() == -np.inf
    with pytest.warns(UserWarning, match=r"-inf.*unit root in y, x,"):
        assert walk("y = x; x = x(-1) + e; z = e;", "y x z").likelihood(WALK)() == -np.inf
    in_levels = walk("y = y(-1)*exp(mu + e);", rest="initval; y = 1; end; steady_state_model; y = 1; end;", linear="")
    with pytest.raises(UserError, match="write a trend in logs"):
        in_levels.smooth(WALK, lik_init=3)
    with pytest.warns(UserWarning, match="drift in y"):
        solution = walk("y = y(-1) + mu + e;", rest="estimation(diffuse_filter);").solve()
    assert_allclose(solution.simulate(shocks=pd.DataFrame({"e": [0, 1, 0]}))["y"], [0.5, 2, 2.5])
    assert_allclose(solution.irf("e", 2, 1.0)["y"], [1, 1])


@pytest.mark.parametrize("lags", [[0, 0, 0, 1], [-1], [2, -1], [1, 0, 0, 1, -1], [1.5, -0.5]])
def test_seasonal_and_repeated_unit_roots(lags):
    terms = " + ".join(f"({c})*y(-{k + 1})" for k, c in enumerate(lags))
    shocks = signal.lfilter(np.append(1, np.negative(lags)), [1], WALK["y"])[len(lags) :]
    loglik = walk(f"y = {terms} + e;").likelihood(WALK, lik_init=3, presample=len(lags))
    assert loglik() == pytest.approx(stats.norm(0, 0.2).logpdf(shocks).sum(), rel=1e-8)


def test_a_smoother_says_when_it_passes_over_a_tied_observable():
    model = model_of("""var x y z; varexo e u; model; x = 0.5*x(-1) + e; y = x(-1); z = u; end;
        shocks; var e = 1; var u = 1; end; varobs x y;""")
    with pytest.warns(UserWarning, match="linearly dependent"):
        found = model.smooth(pd.DataFrame({"x": [1.0, 2, 3], "y": [0.0, 1, 2]}))
    assert_allclose(found.shocks["e"], [1, 1.5, 2])


@pytest.mark.parametrize("root", [1, 1 - 1e-9, 1 - 1e-7, 1 + 1e-7, 1 - 5e-7, 0.999999, 1 - 2e-6])
def test_the_change_in_a_level_near_a_unit_root_reveals_nothing_of_it(root):
    model = walk(f"x = {root}*x(-1) + e; y = x - x(-1);", "y x")
    data = pd.DataFrame({"y": CHANGES - 0.5})
    assert model.likelihood(data, lik_init=3)() == pytest.approx(stats.norm(0, 0.2).logpdf(data).sum(), abs=1e-3)
    assert model.solve().moments()["sd"]["y"] == pytest.approx(0.2, rel=1e-5)
