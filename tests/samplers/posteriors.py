"""A posterior known in closed form, with bounds, skewness and correlation."""

import math

import numpy as np
from scipy import special, stats

from raydsge.errors import Verdict
from raydsge.model.priors import Prior
from raydsge.samplers.diagnostics import effective_size
from raydsge.samplers.target import Target
from tests.support import assert_within_error, dsge


def prior_of(**lines):
    listed = "".join(f"{name}, {line};" for name, line in lines.items())
    return Prior(dsge(f"var y; parameters {' '.join(lines)}; model; y = 0; end; estimated_params; {listed} end;"))


def conjugate_likelihood(x):
    p, rate, a, b = x
    return 2 * math.log(p) + 10 * math.log1p(-p) + 2 * math.log(rate) - 4 * rate - 2 * (a + b - 1) ** 2


def conjugate(noise=0.0):
    """Beta-binomial, gamma-Poisson, and one observation of the sum of two normals.

    `noise` is the standard deviation of the log of an unbiased estimate of the likelihood.
    """
    prior = prior_of(
        p=f"beta_pdf, 0.5, {0.05**0.5}", rate="gamma_pdf, 1, 1", a="normal_pdf, 0, 1", b="normal_pdf, 0, 1"
    )

    def likelihood(x, rng):
        return conjugate_likelihood(x) + (noise * rng.standard_normal() - noise**2 / 2 if noise else 0.0), Verdict.OK

    return Target(prior, likelihood, noisy=noise > 0)


MARGINALS = [stats.beta(4, 12), stats.gamma(3, scale=1 / 5), *[stats.norm(4 / 9, math.sqrt(5) / 3)] * 2]
LOG_EVIDENCE = special.betaln(4, 12) - special.betaln(2, 2) + math.log(2 / 125) + math.log(1 / 3) - 2 / 9


def assert_mean(series, expected):
    """Within four Monte Carlo standard errors. `series` is (chains, draws)."""
    series = np.asarray(series, dtype=float)
    assert_within_error(
        series.mean(), expected, series.std() / math.sqrt(effective_size(series)), cap=0.1 * series.std()
    )


def assert_conjugate(draws):
    for series, marginal in zip(np.moveaxis(draws, 2, 0), MARGINALS, strict=True):
        assert_mean(series, marginal.mean())
        assert_mean((series - marginal.mean()) ** 2, marginal.var())
        assert_mean(series < marginal.ppf(0.1), 0.1)
