"""A file's own `estimation` command, and the checks before an estimation."""

import json
import shutil
import warnings

import numpy as np
import pytest

import raydsge
from raydsge import UserError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from tests.studies.running import data_file, study
from tests.support import AR1, REFERENCE, model_of

OPTIONS = REFERENCE / "options"
PRIOR = "estimated_params; rho, beta_pdf, 0.7, 0.1; end;"

pytestmark = pytest.mark.filterwarnings("ignore:.*'estimation' sets", "ignore:.*empty row")


@pytest.fixture
def posed(tmp_path):
    def write_and_open(text, *words):
        shutil.copy(OPTIONS / "sample.csv", tmp_path)
        (tmp_path / "m.mod").write_text(text)
        return study("experiment=estimate", f"model.file={tmp_path / 'm.mod'}", *words)

    return write_and_open


def log_likelihood(opened):
    problem = opened.estimation.problem
    return Likelihood(problem.model, problem.data, Method())(problem.values, None).log_likelihood


@pytest.mark.parametrize("case", json.loads((OPTIONS / "dynare.json").read_text()), ids=lambda case: case["options"])
def test_the_likelihood_is_dynares_under_each_option(posed, case):
    text = (OPTIONS / f"{case['model']}.mod").read_text() + case["added"]
    text += f"estimation({case['options']}, datafile=sample, mh_replic=5, optim=('MaxIter', 2)) y;"
    defines = [f"model.defines.{name}={value}" for name, value in case["defines"].items()]
    assert log_likelihood(posed(text, *defines)) == pytest.approx(case["log_likelihood"], abs=1e-6)


def test_a_diffuse_random_walk_has_the_likelihood_of_its_changes():
    data = raydsge.load_data(OPTIONS / "sample.csv")
    walk = model_of("var y; varexo e; model; y = y(-1) + e; end; shocks; var e = 2; end; varobs y;")
    changes = np.diff(data["y"])
    expected = -(len(data) * np.log(2 * np.pi) + len(changes) * np.log(2) + changes @ changes / 2) / 2
    assert walk.likelihood(data, lik_init=3)() == pytest.approx(expected)


def test_a_particle_filter_follows_the_trends():
    data, model = raydsge.load_data(OPTIONS / "sample.csv"), model_of(AR1 + "observation_trends; y (mu/10); end;")
    expected = model_of(AR1).likelihood(data - 0.2 * np.arange(1, 31)[:, np.newaxis])({"mu": 2})
    assert model.likelihood(data, "guided", particles=1)({"mu": 2}) == pytest.approx(expected)


def test_settings_override_the_file(posed, tmp_path):
    text = AR1 + PRIOR + "estimation(datafile='sample.csv', first_obs=3, nobs=10, presample=2, order=2);"
    opened = posed(text)
    assert (
        len(opened.estimation.problem.data.values),
        opened.estimation.problem.data.presample,
        opened.estimation.method.order,
    ) == (10, 2, 2)
    opened = posed(text, "data.window=1:20", "data.presample=0", "model.order=1")
    assert (
        len(opened.estimation.problem.data.values),
        opened.estimation.problem.data.presample,
        opened.estimation.method.order,
    ) == (20, 0, 1)
    assert posed(text, data_file(tmp_path, y=np.arange(40.0))).estimation.problem.data.periods[0] == "1900Q3"
    with pytest.warns(UserWarning, match="has presample=2"), pytest.warns(UserWarning, match="has order=2, but"):
        model_of(text).likelihood(raydsge.load_data(OPTIONS / "sample.csv"))


@pytest.mark.parametrize(
    ("added", "message"),
    [
        ("estimation(datafile=sample, dsge_var=1);", "line 7: the option dsge_var=1"),
        ("estimation(datafile=sample, endogenous_prior);", "endogenous_prior"),
        ("options_.prior_trunc = 0.7;\nestimation(datafile=sample);", "prior_trunc"),
        ("estimation(datafile=sample, lik_init=4);", "Set filter.lik_init"),
        ("estimation(datafile=sample, nobs=[10:20]);", "Set data.nobs"),
        ("estimation(datafile=sample, nobs=31);", "beyond the 30 rows"),
        ("estimated_params; mu, normal_pdf, f(1), 1; end;", "line 7: this is skipped: 'f'"),
        ("estimation(datafile=other);", "no data file"),
        ("estimation(datafile=sample, prefilter=1);", "y has a steady state of 1"),
        ("estimation(datafile=sample, loglinear);", "column 'y': loglinear takes the log"),
        ("stoch_simul; irf_calibration; y, e, +; end; estimation(datafile=sample);", "irf_calibration"),
    ],
)
def test_what_cannot_be_followed_stops_an_estimation_and_no_solution(posed, added, message):
    with pytest.raises(UserError, match=message):
        posed(AR1 + PRIOR + added)
    assert model_of(AR1 + PRIOR + added).solve().steady_state["y"] == pytest.approx(1)


def remarks(posed, folder, text, scale=1.0, *words):
    y = model_of(AR1).solve().simulate(200, seed=1)["y"].to_numpy()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posed(text, data_file(folder, y=scale * y), *words).check()
    return " ".join(str(warning.message) for warning in caught)


def test_units_far_from_the_models(posed, tmp_path):
    assert remarks(posed, tmp_path, AR1 + PRIOR) == ""
    assert "percent against fractions" in remarks(posed, tmp_path, AR1 + PRIOR, 0.01)
    assert "annual against quarterly" in remarks(posed, tmp_path, AR1 + PRIOR, 4)


def test_parameters_that_the_likelihood_cannot_tell(posed, tmp_path):
    text = "parameters a b idle;" + AR1.replace("+ e;", "+ a*b*e;") + PRIOR
    text += "estimated_params; a, gamma_pdf, 1, 0.2; idle, normal_pdf, 0, 1; b, gamma_pdf, 1, 0.2; end;"
    said = remarks(posed, tmp_path, text)
    assert "does not move with idle" in said
    assert " a, b move the likelihood only together" in said
    assert "together" not in remarks(posed, tmp_path, text, 1, "model.params.b=1")


def test_a_prior_that_is_largely_indeterminate(posed, tmp_path):
    text = AR1.replace("y(-1)", "y(+1)") + "estimated_params; rho, 0.5, uniform_pdf, , , 0, 2; end;"
    assert "50% indeterminate" in remarks(posed, tmp_path, text)


@pytest.mark.parametrize(
    ("identity", "period", "names"), [("y + c", "1900Q3", "y, c, z"), ("y - y(-1)", "1900Q3", "y, z")]
)
def test_dependent_observables_are_named_in_the_first_period_that_has_them_all(
    posed, tmp_path, identity, period, names
):
    text = f"""var y c z w; varexo e u v; parameters rho; rho = 0.5;
        model; y = rho*y(-1) + e; c = 0.3*c(-1) + u; w = v; z = {identity}; end;
        shocks; var e = 1; var u = 1; var v = 1; end; varobs y c z; {PRIOR}"""
    y, c, z = np.random.default_rng(0).normal(size=(3, 12))
    z[:2] = np.nan
    with pytest.raises(UserError, match=f"period {period} .*dependent: a combination of {names} is"):
        posed(text, data_file(tmp_path, y=y, c=c, z=z)).check()
    y[2:] = np.nan
    assert posed(text, data_file(tmp_path, y=y, c=c, z=z)).check()
