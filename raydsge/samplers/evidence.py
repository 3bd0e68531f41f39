"""The marginal likelihood Z, the integral of the posterior's kernel k, by bridge sampling (Meng and Wong, 1996).

For any density g, and any c > 0,

    E_g[ k / (c k + Z g) ] = E_posterior[ Z g / (c k + Z g) ].

The best c is the number of the posterior's effective draws over the number of g's.

It compares the posterior's draws with fresh ones from a fitted distribution. Unlike a harmonic mean, it
is not misled where that distribution spills into a rejected region. It also holds for a noisy likelihood,
as long as each draw keeps the estimate that it was accepted with.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from raydsge.numerics.jit import Floats
from raydsge.samplers.diagnostics import effective_size


class Evidence(NamedTuple):
    log_value: float
    error: float  # the Monte Carlo standard error of the log


def bridge(posterior: Floats, fresh: Floats) -> Evidence:
    """Solves  mean expit(fresh + log c - log Z) = c mean expit(log Z - posterior - log c)  for log Z.

    Both arguments are values of log(k / g): `posterior` at the chains' draws, as (chains, draws), and `fresh` at draws
    from g. Fit g to other draws than these, or the estimate is biased.
    """
    if not np.isfinite(fresh).any():
        return Evidence(math.nan, math.nan)
    offset = math.log(effective_size(posterior) / len(fresh))  # log c

    def imbalance(log_value: float) -> float:
        toward = special.logsumexp(special.log_expit(fresh + offset - log_value)) - math.log(len(fresh))
        away = special.logsumexp(special.log_expit(log_value - posterior - offset)) - math.log(posterior.size)
        return float(toward - away - offset)

    finite = np.concatenate([posterior.ravel(), fresh[np.isfinite(fresh)]])
    log_value = optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50, maxiter=2000)
    # The relative variances of the two means add up (Fruhwirth-Schnatter, 2004).
    toward, away = (
        special.log_expit(fresh + offset - log_value),
        special.log_expit(log_value - posterior - offset),
    )
    variance = _relative_variance(toward) / len(fresh) + _relative_variance(away) / effective_size(away)
    return Evidence(log_value, math.sqrt(variance))


def _relative_variance(logs: Floats) -> float:
    values = np.exp(logs - logs.max())
    return float(values.var() / values.mean() ** 2)
