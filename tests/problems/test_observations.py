"""A file's options mean the same in every study and Python method, and what they take out comes back."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import raydsge
from raydsge import UserError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.runtime.config.grid import expand
from raydsge.studies.catalogue import open_studies
from tests.studies.running import outcome_of, study, table

pytestmark = pytest.mark.filterwarnings("ignore:.*'estimation' sets", "ignore:.*not unique")

T, H = np.arange(1, 41), np.arange(1, 4)
X = 0.3 * np.random.default_rng(0).standard_normal(40)
AR = "y = rho*y(-1) + e;"
LOGS = "log(y/2) = rho*log(y(-1)/2) + e; end; steady_state_model; y = 2;"
TREND = "observation_trends; y (0.5); end;"
# The model, what follows it, its options, the data, and the line that the model's deviations are from.
CASES = {
    "prefilter": (AR, "", "prefilter=1", 10 + X, lambda t: 10 + X.mean() + 0 * t),
    "trend": (AR, TREND, "presample=2", 0.5 * T + X, lambda t: 0.5 * t),
    "later trend": (AR, TREND, "first_obs=6", 0.5 * T + X, lambda t: 0.5 * t),
    "both": (AR, TREND, "prefilter=1, first_obs=6", 7 + 0.5 * T + X, lambda t: 7 + X[5:].mean() + 0.5 * t),
    "loglinear": (LOGS, "", "loglinear", 2 * np.exp(X), lambda t: np.log(2) + 0 * t),
    "logdata": (LOGS, "", "loglinear, logdata", np.log(2) + X, lambda t: np.log(2) + 0 * t),
    "log trend": (LOGS, TREND, "loglinear", 2 * np.exp(X + 0.5 * T), lambda t: np.log(2) + 0.5 * t),
}


def project(folder, equations, rest, options, y, prior="rho, beta_pdf, 0.5, 0.2;"):
    pd.DataFrame({"y": y}).to_csv(folder / "obs.csv", index=False)
    (folder / "m.mod").write_text(
        f"""var y; varexo e; parameters rho; rho = 0.5; model; {equations} end; varobs y;
        shocks; var e; stderr 0.3; end; estimated_params; {prior} end; {rest}
        estimation(datafile=obs, {options});"""
    )
    return folder / "m.mod"


@pytest.mark.parametrize("name", CASES)
def test_every_route_follows_the_files_options(tmp_path, name):
    *text, y, line = CASES[name]
    file, logged = project(tmp_path, *text, y), text[2] == "loglinear"
    first, presample = 5 * ("first_obs" in text[2]), 2 * ("presample" in text[2])
    x = ((np.log(y) if logged else y) - line(T))[first:]
    terms = np.append(stats.norm(0, 0.3 / 0.75**0.5).logpdf(x[0]), stats.norm(0.5 * x[:-1], 0.3).logpdf(x[1:]))
    model, words = raydsge.load_model(file), [f"model.file={file}", "scale=smoke"]

    assert model.likelihood()() == pytest.approx(terms[presample:].sum())
    problem = study("experiment=estimate", *words).estimation.problem
    assert Likelihood(problem.model, problem.data, Method())(problem.values, None)[0] == pytest.approx(
        terms[presample:].sum()
    )
    target = study("experiment=arma_shocks", *words, "arma.max_p=1", "arma.max_q=0", "arma.hp=null").target
    ar1 = np.array([[1, 0]]), np.array([[[0.5], [0.0]]]), np.array([0.3])
    assert target.fit(target.structure(ar1[2]), *ar1)[0] == pytest.approx(terms[presample:].sum())

    smoothed = model.smooth()
    assert_allclose(smoothed.variables["y"], y[first:])
    assert_allclose(smoothed.shocks["e"][1:], x[1:] - 0.5 * x[:-1], atol=1e-9)
    assert list(smoothed.shocks.index) == list(T[first:])
    assert_allclose(model.decompose().groupby("date")["value"].sum(), x, atol=1e-9)
    if name in ("both", "log trend"):
        assert_allclose(
            table(outcome_of("experiment=episodes", *words, "at=calibration"), "smoothed.csv")["y"], y[first:]
        )

    found = table(outcome_of("experiment=forecast", *words, "at=calibration", "forecast.horizon=3"), "forecast.csv")
    centre, sd = line(40 + H) + 0.5**H * x[-1], 0.3 * np.sqrt(np.cumsum(0.25 ** (H - 1)))
    expected = stats.lognorm(sd, scale=np.exp(centre)) if logged else stats.norm(centre, sd)
    assert_allclose(found[["mean", "sd", "q95"]].T, [expected.mean(), expected.std(), expected.ppf(0.95)], rtol=1e-6)


def test_a_drift_is_forecast(tmp_path):
    file = project(tmp_path, "y = y(-1) + rho + e;", "", "diffuse_filter", 0.5 * T + X)
    outcome = outcome_of("experiment=forecast", f"model.file={file}", "at=calibration", "forecast.horizon=3")
    assert_allclose(table(outcome, "forecast.csv")["mean"], 20 + X[-1] + 0.5 * H)


def test_second_order_forecasts_come_back_in_the_datas_units(tmp_path):
    *text, y, _ = CASES["log trend"]
    words = ["experiment=forecast", f"model.file={project(tmp_path, *text, y)}", "at=calibration", "scale=smoke"]
    words += ["forecast.horizon=3", "model.params.stderr_y=0.05"]
    linear, particles = (table(outcome_of(*words, f"model.order={order}"), "forecast.csv") for order in (1, 2))
    assert_allclose(particles[["mean", "q50"]], linear[["mean", "q50"]], rtol=0.02)  # 20,000 paths: 0.003 each


def test_with_data_the_methods_take_the_same_keywords_and_warn_alike(tmp_path):
    *text, y, _ = CASES["prefilter"]
    model, data = raydsge.load_model(project(tmp_path, *text, y)), pd.DataFrame({"y": y}, T)
    for method in (model.likelihood, model.smooth, model.decompose):
        with pytest.warns(UserWarning, match="has prefilter=True") as caught:
            method(data)
        assert caught[0].filename == __file__
    assert model.likelihood(data, prefilter=True)() == model.likelihood()()
    assert model.likelihood(prefilter=False)() < model.likelihood()() - 100
    pd.testing.assert_frame_equal(model.smooth(data, prefilter=True).shocks, model.smooth().shocks)
    pd.testing.assert_frame_equal(model.decompose(data, prefilter=True), model.decompose())
    with pytest.raises(UserError, match="names no data"):
        raydsge.load_model("hansen").smooth()


def test_the_files_own_order_and_state_apply(tmp_path, monkeypatch):
    later = "stoch_simul(order=1); rho = 0.9; shocks; var y; stderr 0.1; end;"
    project(tmp_path, AR, later, "order=2", X)
    monkeypatch.chdir(tmp_path)
    with pytest.warns(UserWarning, match="later values of rho"):
        model = raydsge.load_model("m.mod")
    monkeypatch.chdir(tmp_path.parent)
    assert "guided" in repr(model.likelihood())
    expected = model.likelihood(pd.DataFrame({"y": X}), order=1)({"rho": 0.9, "stderr_y": 0.1})
    assert model.likelihood()() == pytest.approx(expected) == model.likelihood(order=1)()
    assert model.solve().irf("e", 2, 1.0)["y"][1] == pytest.approx(0.5)


def test_a_contest_on_data_restores_each_origins_mean_and_trend(tmp_path):
    *text, y, _ = CASES["both"]
    file = project(tmp_path, *text, y, "rho, 0.5, 0.499, 0.501;")
    words = ["experiment=forecast_contest", f"model.file={file}", "scale=smoke", "model.params.stderr_y=0.01"]
    outcome = outcome_of(*words, "contest.dgp=data", "contest.periods=32", "forecast.horizon=1")
    found = pd.read_csv(io.BytesIO(outcome.files["forecasts.csv"])).set_index("model")
    means = np.array([X[end - 32 : end].mean() for end in (37, 38, 39)])
    expected = 7 + 0.5 * T[37:] + means + 0.5 * (X[36:39] - means)
    for name in ("linear", "quadratic"):
        assert_allclose(found.loc[name, "mean"], expected, atol=0.005)
    assert_allclose(found.loc["linear", "actual"], y[37:])


def test_a_predictive_check_simulates_the_trend(tmp_path):
    *text, y, _ = CASES["later trend"]
    check = study(
        "experiment=asymmetry",
        f"model.file={project(tmp_path, *text, y)}",
        "model.order=1",
        "override=none",
    ).test
    simulated = check.simulate(np.array([[0.5]]), 0, {}, 0)[1]["statistics"][0]
    assert pd.Series(simulated, check.index)["y", "mean"] == pytest.approx(y[5:].mean(), abs=0.4)  # its sd is 0.1


def simulated(*words):
    cells = expand(["experiment=estimate", "data=simulated", "data.periods=30", *words]).cells
    return [opened.estimation.problem.data for opened in open_studies([cell.settings for cell in cells])]


def test_simulated_data_take_the_grids_highest_order():
    (linear,), (guided,), both = simulated(), simulated("filter=guided"), simulated("model.order=1,2")
    assert not np.array_equal(linear.values, guided.values)
    assert all(np.array_equal(data.values, guided.values) for data in both)
    assert all(np.array_equal(data.values, linear.values) for data in simulated("model.order=1,2", "data.order=1"))


@pytest.mark.parametrize("options", ["loglinear", "loglinear, logdata"])
def test_simulated_data_are_logged_once_and_have_their_trend(tmp_path, options):
    (data,) = simulated(f"model.file={project(tmp_path, LOGS, TREND, options, X)}")
    assert np.abs(data.values[:, 0] - np.log(2) - 0.5 * T[:30]).max() < 5 * 0.35


def test_a_predictive_check_starts_a_random_walk_where_the_data_do(tmp_path):
    y = 500 + 0.5 * T + X
    file = project(tmp_path, "y = y(-1) + rho + e;", "", "diffuse_filter", y)
    check = study("experiment=asymmetry", f"model.file={file}", "model.order=1", "override=none").test
    simulated = check.simulate(np.array([[0.5]]), 0, {}, 0)[1]["statistics"][0]
    assert pd.Series(simulated, check.index)["y", "mean"] == pytest.approx(y.mean(), abs=4.4)  # its sd is 1.1


def test_a_drift_is_estimated_under_a_start_that_only_a_setting_asks_for(tmp_path):
    y = np.cumsum(0.5 + X)
    file = project(tmp_path, "y = y(-1) + rho + e;", "", "order=1", y, "rho, 0.2;")
    outcome = outcome_of("experiment=estimate", f"model.file={file}", "filter.lik_init=3", "scale=smoke")
    found = table(outcome, "summary.csv").loc["rho"]
    assert (found["mean"], found["sd"]) == pytest.approx((np.diff(y).mean(), 0.3 / 39**0.5), rel=1e-3)


def test_a_file_loaded_after_stoch_simul_enters_the_models_hash(tmp_path):
    file, hashes = project(tmp_path, AR, "stoch_simul;\nx = load('later.txt');\nrho = x;\n", "order=1", X), set()
    for text in ("0.3", "0.4"):
        (tmp_path / "later.txt").write_text(text)
        opened = study("experiment=forecast", f"model.file={file}", "at=calibration")
        assert opened.source.values[0] == float(text)
        hashes.add(opened.hashes["model"])
    assert len(hashes) == 2
