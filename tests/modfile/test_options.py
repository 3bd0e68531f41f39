"""What a file says of its estimation: options, those that are carried over, and the data command."""

import json
from pathlib import Path

import pytest

import raydsge
from raydsge.api.model import Model
from raydsge.model.loading import load
from tests.support import AR1, dsge

MODEL = """
var y z x; varexo e u; parameters rho mu b; rho=0.5; mu=1; b=0.5;
model; y-mu=rho*(y(-1)-mu)+e; z=b*z(+1)+x; x=0.3*x(-1)+u; end;
steady_state_model; y=mu; z=0; x=0; end;
varobs y z;
shocks; var e=1; var u=1; end;
"""
DATA = """
y = [1.35, 1.33, 1.91, 0.46, 1.36, 1.03, 0.26, 0.52, 1.04, 0.22, 1.01, 2.29]';
z = [0.82, -1.3, 0.45, 0.58, 0.29, 0.55, -0.16, 0.6, -0.29, -0.26, -0.28, 1.01]';
"""
PRIORS = "estimated_params; rho, 0.5; stderr e, 2; end;"
# Dynare 5.3's likelihoods at the starting values, with mode_compute=0.
DYNARE = json.loads(Path(__file__).with_name("dynare_options.json").read_text())


def estimation(lines):
    return dsge(AR1 + lines).description.estimation


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", DYNARE, ids=lambda case: case["name"])
def test_the_likelihood_is_dynares(tmp_path, case):
    (tmp_path / "obs.m").write_text(DATA)
    (tmp_path / "m.mod").write_text(MODEL + case["added"].replace("PRIORS", PRIORS))
    model = load(tmp_path / "m.mod", estimating=True)
    found = model.description.estimation
    assert not (found.refusals or found.unread or found.unusable)
    options = dict(found.options)
    data = raydsge.load_data((tmp_path / options.pop("datafile")).with_suffix(".m"))
    data = data.iloc[options.pop("first_obs", 1) - 1 :].iloc[: options.pop("nobs", None)]
    starts = {line.name: line.start for line in model.description.estimated}
    assert Model(model).likelihood(data, **options)(starts) == pytest.approx(case["log_likelihood"], abs=1e-6)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        ("stoch_simul(loglinear, order=2, hp_filter=1600); estimation;", {"loglinear": True}),
        ("stoch_simul; stoch_simul(loglinear); stoch_simul; estimation;", {"loglinear": True}),
        ("stoch_simul(loglinear);\noptions_.loglinear = 0;\nestimation;", {"loglinear": False}),
        ("stoch_simul(loglinear);", {}),
        ("options_.order = 2;\nestimation;", {}),
        ("stoch_simul;\noptions_.nobs = 1234567;\nestimation(order=2);", {"nobs": 1234567, "order": 2}),
        ("options_.nobs = [];\nestimation;", {}),
        ("calib_smoother(datafile=a, diffuse_filter); estimation;", {"datafile": "a", "lik_init": 3}),
        ("identification(diffuse_filter); estimation;", {}),
        ("estimation(kalman_algo=4);", {"lik_init": 3}),
        ("options_.kalman_algo = 3;\nestimation;", {"lik_init": 3}),
        ("data(file='a.xlsx', xls_sheet=b, nobs=4);", {"datafile": "a.xlsx", "xls_sheet": "b", "nobs": 4}),
        ("data = [1 2];\ndata(1, 2) = 3;\ndata(data == 1) = 0;\nestimation;", {}),
    ],
)
def test_what_is_carried_to_the_estimation(lines, options):
    found = estimation(lines)
    assert (found.options, found.refusals, found.unusable) == (options, [], {})


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("stoch_simul(qz_criterium=1.1); estimation;", "qz_criterium=1.1, from an earlier line"),
        ("estimation(order=2, filter_algorithm=nlkf);", "filter_algorithm=nlkf"),
        ("estimation(prior_trunc=0.5);", "prior_trunc=0.5"),
        ("parameters dsge_prior_weight; estimation;", "DSGE-VAR"),
        ("options_.particle.initialization = 3;\nestimation;", "particle.initialization=3"),
        ("data(file='a.m'); estimation(datafile=b);", "names the data again"),
        ("stoch_simul;\nif oo_.var(1)\nstoch_simul(loglinear);\nend\nestimation;", "loglinear=?"),
    ],
)
def test_refusals(lines, message):
    assert message in estimation(lines).refusals[0]


@pytest.mark.parametrize(
    ("lines", "option"),
    [
        ("estimation(kalman_algo=3, lik_init=2);", "lik_init"),
        ("data(series=ts); estimation;", "datafile"),
        ("data(file='absent.csv', first_obs=1990Q1); estimation;", "first_obs"),
        ("data(file='absent.csv', last_obs=1990Q1); estimation;", "nobs"),
    ],
)
def test_what_needs_a_setting(lines, option):
    assert list(estimation(lines).unusable) == [option]


@pytest.mark.parametrize("options", ["kalman_tol=1e-3", "dr=logarithmic_reduction", "lik_init=2, fast_kalman_filter"])
def test_a_shortcut_that_moves_dynares_likelihood_is_named(options):
    (note,) = dsge(f"{AR1} estimation({options});").description.notes
    assert f"{options.split()[-1]} is not applied" in note


@pytest.mark.parametrize(
    ("dates", "sample", "expected"),
    [
        ("1989Q4 1990Q1 1990Q2 1990Q3", "first_obs=1990Q1, last_obs=1990Q2", {"first_obs": 2, "nobs": 2}),
        ("1989-11 1989-12 1990-01 1990-02", "last_obs=1990M1", {"nobs": 3}),
        ("1989 1990 1991 1992", "first_obs=1991Y, nobs=2", {"first_obs": 3, "nobs": 2}),
        ("1989Q4 1990Q1 1990Q2 1990Q3", "first_obs=1989Q1", {}),
        ("1989Q4 1990Q1 1990Q2 1990Q3", "first_obs=1990M1", {}),
    ],
)
def test_the_data_commands_dates_become_rows(tmp_path, dates, sample, expected):
    (tmp_path / "d.csv").write_text("date,y\n" + "".join(f"{date},0.5\n" for date in dates.split()))
    (tmp_path / "m.mod").write_text(f"{AR1} data(file='d.csv', {sample}); estimation;")
    found = load(tmp_path / "m.mod").description.estimation
    assert found.options == {"datafile": "d.csv", **expected}
    assert bool(found.unusable) == (not expected)


def test_a_file_of_prior_restrictions_is_refused(tmp_path):
    (tmp_path / "m.mod").write_text(AR1 + "estimation;")
    (tmp_path / "m_prior_restrictions.m").write_text("function x = m_prior_restrictions(varargin)")
    assert "m_prior_restrictions.m" in load(tmp_path / "m.mod").description.estimation.refusals[0]
