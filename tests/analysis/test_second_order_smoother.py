"""The second-order smoother, against a grid, the Kalman smoother and a plain filter."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import raydsge
from raydsge import UserError, memory
from raydsge.filters import paths
from tests.filters.genealogy import trace_paths
from tests.support import AR1, ROOT, model_of, with_gaps

CASES = ROOT / "tests" / "cases"
LINEAR = """
var a b y w p; varexo u v; parameters g; g = 0.05;
model; a = 0.8*a(-1) + u; b = 0.5*b(-1) + 0.3*a(-1) + v; y = 2 + a + b; w = 3 + a - b + 0.5*u; p = p(-1) + b; end;
steady_state_model; a = 0; b = 0; y = 2; w = 3; p = 0; end;
shocks; var u; stderr 0.2; var v; stderr 0.1; corr u, v = 0.5;
var y; stderr 0.2; var w; stderr 0.3; corr y, w = 0.6; end;
varobs y w;
"""


def case(name, periods=None):
    return raydsge.load_model(CASES / f"{name}.mod"), raydsge.load_data(CASES / f"{name}.csv")[:periods]


def on_a_grid(name, y):
    """The state's mean, standard deviation and distribution function in each period, by forward and backward sums."""
    rho, sd = (0.9, 0.25) if name == "vol" else (0.8, 1.0)
    spread = sd / np.sqrt(1 - rho**2)
    grid, y = np.linspace(-6, 6, 601) * spread, y.to_numpy()[:, np.newaxis]
    law = stats.norm(0, np.hypot(1 + grid, 0.1)) if name == "vol" else stats.norm(grid + 0.25 * grid**2, 0.3)
    fits, moves = np.where(np.isnan(y), 1.0, law.pdf(y)), stats.norm.pdf(grid, rho * grid[:, np.newaxis], sd)
    shares, ahead, behind = np.empty(fits.shape), stats.norm.pdf(grid, 0, spread), np.ones(len(grid))
    for t, fit in enumerate(fits):
        shares[t] = ahead * fit / (ahead @ fit)
        ahead = shares[t] @ moves
    for t in reversed(range(len(fits))):
        shares[t] *= behind / (shares[t] @ behind)
        behind = moves @ (fits[t] * behind) / (fits[t] @ behind)
    mean = shares @ grid
    return mean, np.sqrt(shares @ grid**2 - mean**2), grid, shares.cumsum(axis=1) - shares / 2


def errors_on_a_grid(name, data, smoothed):
    """The root mean squares of the means' errors in standard deviations, and of each quantile's in probability."""
    state, (mean, sd, grid, below) = smoothed.variables.columns[0], on_a_grid(name, data["y"])
    levels = np.array(
        [np.interp(band, grid, row) for band, row in zip(smoothed.bands[state].values, below, strict=True)]
    )
    misses = np.column_stack([(smoothed.variables[state] - mean) / sd, levels - [0.05, 0.5, 0.95]])
    return np.sqrt((misses**2).mean(axis=0))


def monte_carlo_errors(runs):
    """Of the same, if each run gave a single draw, and unequal weights left half of them."""
    return np.sqrt(np.array([1, 0.05 * 0.95, 0.25, 0.05 * 0.95]) / (runs / 2))


@pytest.mark.parametrize("name", ["vol", "sign"])
def test_means_and_bands_are_the_grids(name):
    model, data = case(name, 30)
    data = with_gaps(data)
    assert (errors_on_a_grid(name, data, model.smooth(data, order=2)) < monte_carlo_errors(250)).all()
    mean, sd = on_a_grid(name, data["y"])[:2]
    linear = (model.smooth(data).variables.iloc[:, 0] - mean) / sd
    assert np.sqrt((linear**2).mean()) > 4 * monte_carlo_errors(250)[0]


@pytest.mark.long
@pytest.mark.parametrize("name", ["vol", "sign"])
def test_the_whole_samples_are_the_grids(name):
    model, data = case(name)
    errors = errors_on_a_grid(name, data, model.smooth(data, order=2))
    print(f"\n{name}: {errors.round(3)}")
    assert (errors < monte_carlo_errors(250)).all()


def test_weighing_the_runs_mends_a_filter_with_too_few_particles(monkeypatch):
    """Here a run's paths are close to the prior's, and only the weights bring in the data."""
    monkeypatch.setattr(paths, "trace_paths", trace_paths)
    model, data = model_of(AR1), pd.DataFrame({"y": [1.9, 1.6]})
    with pytest.warns(UserWarning, match="unreliable.*Raise particles="):
        found = model.smooth(data, order=2, draws=8000, particles=2)
    np.testing.assert_allclose(found.variables, model.smooth(data).variables, atol=4 * 0.27 / np.sqrt(300))


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {"presample": 3}),
        ("observation_trends; y (g); end;", {"prefilter": True}),
        ("", {"lik_init": 3}),
    ],
)
def test_a_linear_model_gets_the_kalman_smoothers_means(extra, options):
    """With correlated shocks and errors, missing values, and a unit root that no observable depends on."""
    model = model_of((LINEAR.replace("= 2", "= 0").replace("= 3", "= 0") if "prefilter" in options else LINEAR) + extra)
    data = with_gaps(model.solve().simulate(12, seed=1)[["y", "w"]] + 0.2)
    exact, found = model.smooth(data, **options), model.smooth(data, order=2, **options)
    sd = (found.bands.xs("q95", axis=1, level=1) - found.bands.xs("q05", axis=1, level=1)) / 3.29
    error = 4 * monte_carlo_errors(250)[0]
    for mine, theirs in ((found.variables.drop(columns="p"), exact.variables), (found.shocks, exact.shocks)):
        assert ((mine - theirs[mine.columns]).abs() < error * sd[mine.columns]).all(axis=None)
    np.testing.assert_allclose(found.variables["p"].diff()[1:], found.variables["b"][1:], atol=1e-12)
    np.testing.assert_allclose(found.measurement_errors, exact.measurement_errors, atol=error * 0.15)
    np.testing.assert_allclose(found.initial[:2], exact.initial[:2], atol=error * 0.2)
    for method in ("DC1", "DC3"):
        one, two = (
            model.decompose(data, (int(method == "DC1") * 4, 9), method, variables=["y", "w"], order=order, **options)
            for order in (1, 2)
        )
        is_rest = two["component"] == "interaction"
        np.testing.assert_allclose(two["value"][is_rest], 0, atol=1e-12)
        np.testing.assert_allclose(two["value"][~is_rest], one["value"], atol=error * 0.2)


def test_a_plain_filters_paths_agree_on_a_model_with_many_states(monkeypatch):
    model, keywords = raydsge.load_model("asymmetric_nk"), {"order": 2, "measurement_error_share": 0.5}
    data = with_gaps(model.solve(2).simulate(10, seed=3))
    found = model.smooth(data, **keywords)
    monkeypatch.setattr(paths, "trace_paths", trace_paths)
    plain = model.smooth(data, particles=500, **keywords)
    sd = (found.bands.xs("q95", axis=1, level=1) - found.bands.xs("q05", axis=1, level=1)) / 3.29
    gaps = pd.concat([found.variables - plain.variables, found.shocks - plain.shocks], axis=1) / sd
    assert np.sqrt((gaps**2).mean(axis=None)) < np.sqrt(2) * monte_carlo_errors(250)[0]


def test_logged_observables_come_back_as_levels():
    text = """var y x; varexo e; model; log(y/5) = 0.7*log(y(-1)/5) + e; x = y^2; end;
    steady_state_model; y = 5; x = 25; end; shocks; var e; stderr 0.1; var y; stderr 0.05; end; varobs y;"""
    model, data = model_of(text), pd.DataFrame({"y": [5.5, 4.8, np.nan, 6.0]})
    exact, found = (model.smooth(data, order=order, loglinear=True) for order in (1, 2))
    np.testing.assert_allclose(found.variables, exact.variables, rtol=4 * 0.08 * monte_carlo_errors(250)[0])
    np.testing.assert_allclose(found.bands["x"], 2 * np.log(found.bands["y"]), rtol=1e-5)


def test_units_change_nothing():
    text = """var x y; varexo e; model; x = 0.8*x(-1) + {0}*e; y/{1} = x/{0} + 0.25*(x/{0})^2; end;
    steady_state_model; x = 0; y = 0; end; shocks; var e; stderr 1; var y; stderr 0.3*{1}; end; varobs y;"""
    data, sizes = case("sign", 15)[1], {"order": 2, "draws": 200, "particles": 200}
    usual, scaled = model_of(text.format(1, 1)), model_of(text.format(1e6, 1e-5))
    expected, found = usual.smooth(data, **sizes), scaled.smooth(data * 1e-5, **sizes)
    np.testing.assert_allclose(found.bands / np.repeat([1e6, 1e-5, 1], 3), expected.bands, atol=1e-6)
    expected, found = usual.decompose(data, None, "DC3", **sizes), scaled.decompose(data * 1e-5, None, "DC3", **sizes)
    np.testing.assert_allclose(
        found["value"] / found["variable"].map({"x": 1e6, "y": 1e-5}), expected["value"], atol=1e-6
    )


def test_a_model_without_states_has_each_periods_own_posterior():
    model = model_of("var y; varexo e; model; y = e + 0.3*e^2; end; shocks; var e = 1; var y = 0.25; end; varobs y;")
    y, grid = np.array([1.5, -0.5, 0.2]), np.linspace(-8, 8, 2001)
    shares = stats.norm.pdf(grid) * stats.norm.pdf(y[:, np.newaxis], grid + 0.3 * grid**2, 0.5)
    found = model.smooth(pd.DataFrame({"y": y}), order=2).shocks["e"]
    np.testing.assert_allclose(found, shares @ grid / shares.sum(axis=1), atol=4 * 0.8 * monte_carlo_errors(250)[0])


def test_the_result_still_unpacks_and_is_repeatable():
    (model, data), sizes = case("sign", 8), {"order": 2, "draws": 200}
    found = model.smooth(data, **sizes)
    variables, shocks, errors, initial = found
    assert (len(found), found._fields[0], list(initial.index)) == (4, "variables", ["x(-1)"])
    np.testing.assert_allclose(variables["y"] + errors["y"], data["y"])
    assert list(found.bands["e"]) == ["q05", "q50", "q95"] and found.bands.index.equals(shocks.index)
    assert pickle.loads(pickle.dumps(found)).bands.equals(found.bands)
    assert model.smooth(data, **sizes).bands.equals(found.bands)
    assert not model.smooth(data, seed=1, **sizes).bands.equals(found.bands)
    assert "x q05" in found._repr_html_() and "50 run(s)" in found._repr_html_()
    assert model.smooth(data).bands is None and "bands" not in model.smooth(data)._repr_html_()


def test_few_runs_get_a_warning_at_the_users_line():
    model, data = case("sign", 8)
    for method in (model.smooth, model.decompose):
        with pytest.warns(UserWarning, match="rough. Raise draws=") as caught:
            method(data, order=2, draws=1)
        assert caught[0].filename == __file__


def test_the_pilot_raises_the_particles_until_the_runs_agree(monkeypatch):
    def filter_with_noise(system, particles, count, rng, outlook):
        return rng.normal(0, np.sqrt(1000 / particles)), np.zeros((count, 1)), np.zeros((count, 8, 1))

    monkeypatch.setattr(paths, "trace_paths", filter_with_noise)
    model, data = case("sign", 8)
    likelihood = model.likelihood(data)
    sampler, values = paths.PathSampler(model._model, likelihood._likelihood.data), likelihood._values[np.newaxis]
    chosen = [sampler.choose_particles(values, np.random.default_rng(seed)) for seed in range(20)]
    assert np.median(chosen) == 1024 and min(chosen) >= 256 and max(chosen) <= 4096
    assert sampler.choose_particles(values, np.random.default_rng(0), most=200) == 200


def test_rare_heavy_runs_that_the_pilot_missed_raise_the_particles(monkeypatch):
    calls = []

    def filter_with_a_tail(system, particles, count, rng, outlook):
        calls.append(particles)
        return 8.0 * (len(calls) == 40), np.zeros((count, 1)), np.zeros((count, 8, 1))

    monkeypatch.setattr(paths, "trace_paths", filter_with_a_tail)
    model, data = case("sign", 8)
    assert "512 particles. Those are worth 50 " in model.smooth(data, order=2, draws=200)._repr_html_()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"params": {"stderr_y": 0}}, "measurement error on every observable, and y has none"),
        ({"params": {"rho": 1}}, "unit root"),
        ({"params": {"rho": 1.5}}, "explosive"),
        ({"lik_init": 2}, "starts from the stationary distribution"),
        ({"draws": 0}, "draws must be"),
        ({"particles": 2.5}, "particles must be"),
        ({"seed": -1}, "seed must be"),
        ({"order": 3}, "must be 1 or 2"),
        ({"draws": 10**13}, "draws=10000000000000 needs"),
        ({"particles": 10**13}, "particles=10000000000000 needs"),
    ],
)
def test_mistakes_are_named(keywords, message):
    model, data = case("sign", 8)
    for method in (model.smooth, model.decompose):
        with pytest.raises(UserError, match=message):
            method(data, **{"order": 2} | keywords)


def test_data_that_no_particle_can_explain_are_an_error():
    model, data = case("sign", 8)
    with pytest.raises(UserError, match="every particle has zero weight"):
        model.smooth(data * 1e200, order=2, draws=8, particles=64)


def test_a_long_sample_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 50_000_000)
    with pytest.raises(UserError, match=r"len\(data\)=20000 needs"):
        case("sign")[0].smooth(pd.DataFrame({"y": np.zeros(20_000)}), order=2)
