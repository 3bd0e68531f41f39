"""Models, data and slow obvious calculations that several test files share."""

import json
import os
from pathlib import Path

import numpy as np
from scipy import linalg, special, stats

import raydsge
from raydsge.api.model import Model
from raydsge.model.loading import from_text

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
SHARED_DATA = ROOT.parent / "shared" / "data"
NAMES = ["an_schorfheide", "asymmetric_nk", "pichler", "hansen", "hansen_arma"]

AR1 = """
var y; varexo e; parameters rho mu;
rho = 0.7; mu = 1;
model; y - mu = rho*(y(-1) - mu) + e; end;
varobs y;
shocks; var e; stderr 0.5; var y; stderr 0.3; end;
"""


class Reference:
    def __init__(self, name):
        self.name = name
        self.file = REFERENCE / f"{name}.mod"
        self.model = raydsge.load_model(self.file)
        self.data = raydsge.load_data(REFERENCE / f"{name}.csv")
        self.dynare = json.loads((REFERENCE / f"{name}.json").read_text())


def dsge(text, **defines):
    return from_text("test.mod", text, Path(os.devnull), defines)


def model_of(text, **defines):
    return Model(dsge(text, **defines))


def dense_log_likelihood(model, data, params=None, errors=None):
    """The normal density of all the observations at once, from the rule's moving-average form."""
    params, names = params or {}, list(model.observables)
    solution = model.solve(params=params)
    responses = np.stack([solution.irf(e, 3000, orthogonal=True)[names] for e in model.shocks], axis=2)
    periods, p = len(data), len(names)
    lags = [np.einsum("tik,tjk->ij", responses[h:], responses[: 3000 - h]) for h in range(periods)]
    covariance = np.block([[lags[s - t] if s >= t else lags[t - s].T for t in range(periods)] for s in range(periods)])
    if errors is None:
        errors = np.diag([params.get(f"stderr_{y}", model.calibration[f"stderr_{y}"]) ** 2 for y in names])
    covariance += linalg.block_diag(*[errors] * periods)
    values = (data[names] - solution.steady_state[names]).to_numpy().reshape(periods * p)
    seen = ~np.isnan(values)
    return stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)]).logpdf(values[seen])


def mean_likelihood(logs):
    """The log of the mean of likelihood estimates, and its standard error."""
    logs = np.asarray(logs)
    centre = special.logsumexp(logs) - np.log(len(logs))
    return centre, np.exp(logs - centre).std(ddof=1) / np.sqrt(len(logs))


def assert_within_error(estimate, expected, error, cap, slack=0.0, errors=4):
    """Within so many standard errors. These stay below `cap`, so that a noisier estimate cannot pass for its noise."""
    assert np.all(error < cap), f"the standard error {error} is not below {cap}"
    assert np.all(np.abs(estimate - expected) <= errors * error + slack), f"{estimate} is not {expected} +- {error}"


def with_gaps(data, seed=0):
    """A fifth of the values missing, and all of one period's."""
    gaps = np.random.default_rng(seed).random(data.shape) < 0.2
    gaps[3] = True
    return data.mask(gaps)


def assert_calibrated(name, pairs, low=0.8, high=1.25):
    """`pairs` has an estimate and its reported error from each of many independent runs, and perhaps more axes.

    The ratio of the reported error to the estimates' actual spread must be in the range, widened by three standard
    errors of that spread. `pytest -s` shows it.
    """
    estimates, errors = np.moveaxis(np.array(pairs, dtype=float), 1, 0)
    ratios = np.sqrt((errors**2).mean(axis=0)) / estimates.std(axis=0, ddof=1)
    margin = np.exp(3 / np.sqrt(2 * len(estimates)))
    print(f"\n{name}: reported over actual error {ratios.min():.2f} to {ratios.max():.2f} in {len(estimates)} runs")
    assert (low / margin < ratios).all() and (ratios < high * margin).all()
