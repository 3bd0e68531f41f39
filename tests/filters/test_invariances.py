"""Units, the order of declarations and idle variables change nothing, on generated models and on our own."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from raydsge.analysis.forecasts import last_state
from raydsge.filters.binding import observe
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from tests.generated import KINDS, generate
from tests.support import REFERENCE, Reference, dsge, model_of

pytestmark = pytest.mark.filterwarnings("ignore:.*not unique")
IDLE = {
    "a multiple": ("big dbig", "big = 20000*x0; dbig = big - big(-1);"),
    "a unit root": ("level", "level = level(-1) + 3*e0;"),
    "a forward sum": ("worth", "worth = 0.99*worth(+1) + 1e6*x0(-1);"),
}


def results(text, data, names, lik_init, scales=None):
    """The likelihood, and tables with a column for each of the `names`, in their first units."""
    scales = pd.Series(scales or {}, dtype=float).reindex(names, fill_value=1.0)
    data, model, inner = data * scales[data.columns], model_of(text), dsge(text)
    likelihood = Likelihood(inner, observe(inner, data, "", 0, lik_init), Method())
    mean, covariance = last_state(likelihood, inner.calibration, None).moments(inner.variable_positions(names, ""), 3)
    moments = model.solve().moments().loc[names]
    tables = {
        "smoothed": model.smooth(data, lik_init=lik_init).variables[names] / scales,
        "forecast": mean / scales.to_numpy(),
        "forecast sd": np.sqrt(np.einsum("hii->hi", covariance)) / scales.to_numpy(),
        "sd": moments["sd"] / scales,
        "autocorrelation": moments["autocorrelation"],
    }
    return model.likelihood(data, lik_init=lik_init)() + data.count() @ np.log(scales[data.columns]), tables


def same(found, expected, jacobian=0.0):
    assert np.isfinite(expected[0])
    assert found[0] - jacobian == pytest.approx(expected[0], abs=1e-5)
    for name, table in expected[1].items():
        assert_allclose(found[1][name], table, rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("seed", range(12))
def test_generated_models(seed):
    rng = np.random.default_rng(seed)
    roots, states = seed % 3, int(rng.integers(4, 11))
    model, lik_init = generate(rng, states, KINDS[seed % 4], 2, unit_roots=roots), 3 if roots else 1
    data, names = model.sample(30, rng, 0.15), [*(f"x{i}" for i in range(states)), "y0", "y1"]
    expected = results(model.text(), data, names, lik_init)
    same(results(model.text(order=seed), data, names, lik_init), expected)
    for extra in IDLE.values():
        same(results(model.text(extra=extra), data, names, lik_init), expected)
    scales = {name: 10.0 ** rng.choice([-6, 0, 6]) for name in [*names[:-2], "e0"]}
    same(results(model.text(scales), data, names, lik_init, scales), expected)
    # An observation that reveals an unknown level has no density, and so no Jacobian.
    for scale in (1e6, 1e-6):
        scales = {"y0": scale, "y1": scale}
        same(results(model.text(scales), data, names, lik_init, scales), expected, roots * np.log(scale))


def rescaled(name, scales, extra=("", "")):
    """A reference model with each named variable multiplied by a factor, and its steady state left to the solver."""
    text = re.sub(r"(//|%).*", "", (REFERENCE / f"{name}.mod").read_text())
    head, equations, rest = re.split(r"(?s)\bmodel;(.*?)\bend;", text, maxsplit=1)
    equations = re.sub(r"\[.*?\]", "", equations)
    for variable, scale in scales.items():
        equations = re.sub(rf"\b{variable}\b(\([+-]?\d\))?", rf"({variable}\1/{scale})", equations)
    steady = Reference(name).dynare["steady_state"]
    guesses = "".join(f"{variable} = {1.01 * value * scales.get(variable, 1)};" for variable, value in steady.items())
    rest = re.sub(r"(?s)steady_state_model;.*?\bend;", f"initval; {guesses} end;", rest)
    return f"{head} {f'var {extra[0]};' if extra[0] else ''} model; {equations} {extra[1]} end; {rest}"


@pytest.mark.parametrize("name", ["an_schorfheide", "pichler", "hansen"])
@pytest.mark.parametrize("seed", range(3))
def test_nonlinear_models_in_other_units(name, seed):
    reference, rng = Reference(name), np.random.default_rng(seed)
    model, data = reference.model, reference.data[:30]
    scales = {y: 10.0 ** rng.choice([-6, 0, 6]) for y in model.variables if y not in model.observables}
    other, factors = model_of(rescaled(name, scales)), pd.Series(scales).reindex(model.variables, fill_value=1.0)
    assert other.likelihood(data)() == pytest.approx(model.likelihood(data)(), abs=1e-5)
    assert_allclose(other.smooth(data).variables / factors, model.smooth(data).variables, rtol=1e-6, atol=1e-7)
    found, expected = other.solve(2).moments(), model.solve(2).moments()
    assert_allclose(found[["mean", "sd"]].div(factors, axis=0), expected[["mean", "sd"]], rtol=1e-6, atol=1e-8)
    assert_allclose(other.solve().variance_shares(), model.solve().variance_shares(), atol=1e-5)


@pytest.mark.parametrize("name", ["an_schorfheide", "hansen"])
def test_an_idle_unit_root_at_second_order(name):
    reference = Reference(name)
    model, data, shock = reference.model, reference.data[:20], reference.model.shocks[0]
    idle = model_of(rescaled(name, {}, ("level square", f"level = level(-1) + {shock}; square = level^2;")))
    moments = idle.solve(2).moments()
    assert_allclose(moments.loc[list(model.variables)], model.solve(2).moments(), rtol=1e-7, atol=1e-10)
    assert moments["mean"][["level", "square"]].isna().all()
    for filter in ("kalman", "guided", "bootstrap"):
        found, expected = (m.likelihood(data, filter, measurement_error_share=0.3)(seed=0) for m in (idle, model))
        assert found == pytest.approx(expected, abs=1e-6)
