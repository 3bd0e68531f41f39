"""The filters where the guide misleads, against the exact likelihood on a grid; and filter="auto" in Python."""

import pickle

import numpy as np
import pytest

import raydsge
from experiments.benchmarks.references import on_a_grid
from raydsge.filters import robust
from raydsge.filters.outlook import find_outlook
from tests.support import ROOT, Reference, assert_within_error, mean_likelihood

EXACT = {"vol": -226.00, "sign": -207.88}


def case(name):
    return raydsge.load_model(ROOT / f"tests/cases/{name}.mod"), raydsge.load_data(ROOT / f"tests/cases/{name}.csv")


def exact(name, model, data):
    return on_a_grid(name, model.calibration.to_dict(), data["y"].to_numpy())


@pytest.mark.parametrize("name", EXACT)
def test_the_grid_gives_the_known_values(name):
    assert exact(name, *case(name)) == pytest.approx(EXACT[name], abs=0.006)


@pytest.mark.parametrize("filter", ["robust", "local"])
@pytest.mark.parametrize("name", EXACT)
def test_gaps_and_a_presample(name, filter):
    model, data = case(name)
    data = data[:50].mask(np.arange(50)[:, None] % 7 == 3)
    loglik = model.likelihood(data, filter, particles=512, presample=6)
    estimate, error = mean_likelihood([loglik(seed=seed) for seed in range(40)])
    # A presample makes the estimate a ratio, with a bias of the presample's variance.
    assert_within_error(estimate, exact(name, model, data) - exact(name, model, data[:6]), error, 0.08, slack=0.02)


def test_a_guide_for_other_data_costs_precision_and_nothing_else():
    model, data = case("sign")
    system, other = (
        model.likelihood(table, "robust")._likelihood.quadratic(model._model.calibration)[1]
        for table in (data[:30], data[100:130])
    )
    wrong, rng = find_outlook(other), np.random.default_rng(0)
    logs = [robust.RobustCloud(system, wrong, 256, rng).advance(0, 30, 1.0)[0].sum() for _ in range(100)]
    estimate, error = mean_likelihood(logs)
    assert_within_error(estimate, exact("sign", model, data[:30]), error, cap=0.06)


@pytest.mark.parametrize("name", EXACT)
def test_auto_passes_over_the_guided_filter_where_that_is_low(name):
    model, data = case(name)
    loglik, guided = model.likelihood(data, order=2), model.likelihood(data, "guided")
    logs = [loglik(seed=seed) for seed in range(20)]
    estimate, error = mean_likelihood(logs)
    assert_within_error(estimate, EXACT[name], error, cap=0.35)
    assert np.std(logs) < 1.5 and guided(seed=0) < EXACT[name] - 5
    assert "the guided filter with 32 particles is" in loglik.choice and "too low" in loglik.choice
    assert guided.choice is None and pickle.loads(pickle.dumps(loglik))(seed=3) == logs[3]


def test_auto_keeps_the_guided_filter_where_that_is_right_and_repeats_its_choice():
    model, data = case("sign")
    first, second = (model.likelihood(data[:60], "auto", order=2, params={"b": 0.02}) for _ in range(2))
    assert first.choice.startswith("filter=auto chose the guided filter") and first.choice == second.choice
    assert first() == pytest.approx(on_a_grid("sign", {**model.calibration, "b": 0.02}, data["y"][:60].values), abs=0.3)
    assert "chose the guided filter" in first._repr_html_()


def test_auto_takes_the_users_particles_and_is_kalman_at_order_1():
    model, data = case("vol")
    assert (
        "robust filter · order 2 · 300 particles"
        in model.likelihood(data, order=2, particles=300)._repr_html_().lower()
    )
    reference = Reference("an_schorfheide")
    assert reference.model.likelihood(reference.data, "auto")() == reference.model.likelihood(reference.data)()


def test_auto_names_a_mistake_before_it_tries_anything():
    model, data = case("vol")
    with pytest.raises(raydsge.UserError, match="needs a measurement error"):
        model.likelihood(data, order=2, params={"stderr_y": 0.0})
    with pytest.raises(raydsge.UserError, match="Blanchard"):
        model.likelihood(data, order=2, params={"rho": 1.5})
