"""A likelihood and a prior in the hands of code that knows only vectors and pickles."""

import copy
import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from ray import cloudpickle
from scipy import optimize, stats

import raydsge
from tests.support import AR1, REFERENCE, assert_within_error

NOISE = """
var y; varexo e; parameters unused mu;
unused = 3; mu = 0;
model; y = mu + e + 0*unused; end;
varobs y;
shocks; var e; stderr 1; end;
"""
BOUNDS = NOISE + "estimated_params; stderr e, 2, 0, 10; mu, 0.5; end;"
PRIORS = """estimated_params;
stderr e, inv_gamma_pdf, 0.5, 0.2; rho, 0.6, 0.4, 0.9, beta_pdf, 0.5, 0.2; mu, uniform_pdf, , , -1, 3;
end;"""
DATA = pd.DataFrame({"y": np.random.default_rng(0).normal(1.0, 0.7, 30)})
X = [0.4, 0.5, 1.2]
BY_NAME = {"stderr_e": 0.4, "rho": 0.5, "mu": 1.2}
COPIES = [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x)), lambda x: pickle.loads(cloudpickle.dumps(x))]


@pytest.fixture
def model():
    return raydsge.load_model(AR1 + PRIORS)


def test_every_kind_of_vector_is_in_the_files_order(model):
    frozen = np.array([X, X]).T.copy()[:, 0]
    frozen.flags.writeable = False
    labelled = pd.Series(BY_NAME).iloc[::-1]
    for function in (model.likelihood(DATA), model.log_prior, model.prior):
        expected = function(BY_NAME)
        assert math.isfinite(expected) and expected != function()
        for params in (X, tuple(X), np.array(X), frozen, np.array(X, dtype=object), pd.Series(X), labelled):
            assert function(params) == expected
    assert model.solve(params=X).moments().equals(model.solve(params=BY_NAME).moments())
    assert model.smooth(DATA, X).shocks.equals(model.smooth(DATA, BY_NAME).shocks)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (X[:2], "in this order: stderr_e, rho, mu. This has 2."),
        ([], "This has 0."),
        ([X, X], r"the shape \(2, 3\)"),
        ([0.4, None, 1], "vector of numbers, not"),
        ([0.4, [1, 2], 1], "vector of numbers, not"),
        ([0.4, 1j, 1], "vector of numbers, not"),
        ("0.4", "vector of numbers, not"),
    ],
)
def test_a_wrong_vector_is_explained(model, params, message):
    for function in (model.likelihood(DATA), model.log_prior, lambda x: model.solve(params=x)):
        with pytest.raises(raydsge.UserError, match=message):
            function(params)


def test_a_vector_needs_estimated_parameters():
    plain = raydsge.load_model(AR1)
    assert plain.estimated.empty
    with pytest.raises(raydsge.UserError, match="<text> has none"):
        plain.likelihood(DATA)([0.5])


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_a_vector_that_is_not_finite_is_a_rejected_draw(model, value):
    for function in (model.likelihood(DATA), model.likelihood(DATA, "guided"), model.log_prior):
        for i in range(3):
            assert function([*X[:i], value, *X[i + 1 :]]) == -math.inf


def test_a_vector_at_a_deviation_of_zero_is_rejected_but_a_singular_model_is_refused():
    assert raydsge.load_model(BOUNDS).likelihood(DATA)([0.0, 1.0]) == -math.inf
    singular = raydsge.load_model(NOISE.replace("stderr 1", "stderr 0") + "estimated_params; mu, 0.5; end;")
    with pytest.raises(raydsge.UserError, match="singular"):
        singular.likelihood(DATA)([1.0])


def test_scipy_finds_the_textbook_maximum_of_a_file_with_no_priors():
    model = raydsge.load_model(BOUNDS)
    loglik, table = model.likelihood(DATA), model.estimated
    assert table[["start", "lower", "upper"]].to_numpy().tolist() == [[2, 0, 10], [0.5, -math.inf, math.inf]]
    bounds = optimize.Bounds(table.lower, table.upper)
    found = optimize.minimize(lambda x: -loglik(x), table.start, method="Nelder-Mead", bounds=bounds, tol=1e-8)
    assert found.x == pytest.approx([DATA.y.std(ddof=0), DATA.y.mean()], abs=1e-6)


def test_the_priors_draws_have_its_truncated_marginals(model):
    table, draws = model.estimated, model.prior.sample(4000, seed=0)
    assert list(draws) == list(table.index) == list(BY_NAME)
    assert table.loc["mu"].tolist() == ["uniform", 1, pytest.approx(4 / 12**0.5), 1, -1, 3]
    assert table.loc["rho"].tolist() == ["beta", 0.5, 0.2, 0.6, 0.4, 0.9]
    beta = stats.beta(2.625, 2.625).cdf
    assert stats.kstest(draws.rho, lambda x: (beta(x) - beta(0.4)) / (beta(0.9) - beta(0.4))).pvalue > 0.01
    assert stats.kstest(draws.mu, stats.uniform(-1, 4).cdf).pvalue > 0.01
    assert np.isfinite([model.log_prior(x) for x in draws.to_numpy()]).all()
    assert draws.equals(model.prior.sample(4000, seed=0))
    with pytest.raises(MemoryError, match="draws"):
        model.prior.sample(10**13)


@pytest.mark.parametrize("copied", COPIES)
def test_copies_give_the_same_numbers(model, copied):
    solution, guided = model.solve(order=2), model.likelihood(DATA, "guided")
    for function in (model.likelihood(DATA, prefilter=False, presample=2), model.log_prior, model.prior):
        assert copied(function)(X) == function(X)
    assert copied(guided)(X, seed=1) == guided(X, seed=1)
    assert copied(model).solve(order=2).decision_rule().equals(solution.decision_rule())
    assert copied(solution).simulate(seed=1).equals(solution.simulate(seed=1))
    noisy = model.likelihood(DATA, "bootstrap", particles=50)
    assert len({copied(noisy)(X), copied(noisy)(X), noisy(X), noisy(X)}) == 4


def test_a_pool_of_new_processes_samples_a_known_posterior_and_runs_shards_without_ray(model, tmp_path):
    (file := tmp_path / "noise.mod").write_text(NOISE + "estimated_params; mu, normal_pdf, 0, 0.5; end;")
    known = raydsge.load_model(file)
    file.unlink()
    draws = known.prior.sample(4000, seed=0).to_numpy()
    sharded = model.likelihood(DATA, "bootstrap", particles=60, shards=3)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        logs = np.array(list(pool.map(known.likelihood(DATA[:8]), draws, chunksize=500)))
        assert pool.submit(known.log_prior, [0.3]).result() == pytest.approx(stats.norm(0, 0.5).logpdf(0.3))
        seeded = pool.submit(sharded, X, 1).result()
        assert len(set(pool.map(sharded, [X] * 3))) == 3
        assert not pool.submit(eval, "'ray' in __import__('sys').modules").result()
    values = model._model.parameters.changed(model._model.calibration, BY_NAME)
    assert seeded == sharded._likelihood(values, np.random.default_rng(1)).log_likelihood
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    mean = weights @ draws[:, 0]
    error = np.linalg.norm(weights * (draws[:, 0] - mean))
    assert_within_error(mean, DATA.y[:8].sum() / (8 + 4), error, cap=0.02)


def test_a_published_models_vector_gives_dynares_prior_and_the_mappings_likelihood():
    model = raydsge.load_model(REFERENCE / "an_schorfheide.mod")
    loglik = model.likelihood(raydsge.load_data(REFERENCE / "an_schorfheide.csv"))
    assert model.log_prior(model.estimated.start.to_numpy()) == pytest.approx(-4.550021414850124)
    for _, draw in model.prior.sample(20, seed=0).iterrows():
        assert loglik(draw.to_numpy()) == loglik(draw.to_dict())
