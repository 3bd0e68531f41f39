"""A sample's likelihood, smoother and forecasts against the textbook Kalman filter and smoother."""

import math
from collections.abc import Callable

import numpy as np

from experiments.collection import dense
from experiments.collection.samples import PERIODS, Sample
from experiments.collection.verdicts import TOLERANCE, Finding, Verdict
from raydsge.analysis.decomposition import History
from raydsge.analysis.forecasts import last_state
from raydsge.filters import spectral
from raydsge.filters.kinds import Method
from raydsge.filters.plain import kalman as plain
from raydsge.filters.state_space import Inference, StateSpace
from raydsge.numerics.jit import Floats

_HORIZON = 8
_JITTER = 2e-15  # some ten units in the last place, as in the twin's own `rounding`
_MOST_GUIDED = 60  # states. The particle filters carry a coefficient for each pair.


def likelihood(sample: Sample) -> Finding:
    return _judge_likelihood(sample, sample.likelihood()(sample.values, np.random.default_rng(0)).log_likelihood)


def guided(sample: Sample) -> Finding | None:
    """At order 1, one guided particle gives the Kalman likelihood."""
    if not (sample.stationary and sample.errors.all() and len(sample.model.graph.states) <= _MOST_GUIDED):
        return None
    one = sample.likelihood(method=Method("guided", 1, 1))
    return _judge_likelihood(sample, one(sample.values, np.random.default_rng(0)).log_likelihood)


def toeplitz(sample: Sample) -> Finding | None:
    if not sample.stationary or np.isnan(sample.data).any():
        return None
    linear = sample.likelihood().linear(sample.values)
    system = np.ascontiguousarray(np.hstack([linear.system().gain, linear.system().loading]))
    return _judge_likelihood(sample, spectral.log_likelihood(system, linear.gaps, 0))


def by_dense(sample: Sample, presample: int) -> float:
    linear = sample.likelihood().linear(sample.values)
    rule, rows = linear.rule, linear.rows
    gain = rule.first[rows, : len(rule.states)]
    return dense.log_likelihood(gain, rule.loading[rows], sample.errors, linear.gaps, presample)


def _judge_likelihood(sample: Sample, value: float) -> Finding:
    """Rounding explains a gap within the twin's `rounding`. If it has ruined the twin, the dense density decides."""
    twin = sample.likelihood().plain(sample.values)
    gap = abs(value - twin.log_likelihood) if math.isfinite(value + twin.log_likelihood) else math.inf
    if gap <= TOLERANCE:
        return Finding(Verdict.AGREES, gap)
    third = by_dense(sample, 0) if sample.stationary else math.nan
    explained = gap <= twin.rounding < math.inf or (twin.agrees(value) and abs(value - third) <= TOLERANCE)
    detail = f"ours {value:.6f}, twin {twin.log_likelihood:.6f} +- {twin.rounding:.0e}, dense {third:.6f}"
    return Finding(Verdict.ROUNDING if explained else Verdict.DIFFERS, gap, detail)


def smoother(sample: Sample) -> Finding:
    """The shocks and every declared variable. An empty period comes first, as in the smoother itself."""
    bound, outputs = sample.likelihood(), np.arange(len(sample.model.variables))
    history, linear = History(bound, sample.values, outputs), bound.linear(sample.values)
    rule, deviations = linear.rule, np.linalg.norm(linear.rule.shock_root, axis=1)
    ours = np.hstack([history.smoothed.shocks, history.levels - bound.baseline(rule, outputs, np.arange(PERIODS))])
    sizes = np.maximum(np.append(np.where(deviations > 0, deviations, 1.0), sample.sizes[outputs]), np.abs(ours))

    def results(found: Inference) -> Floats:
        states, rows = found.initial, []
        for shocks in np.array(found.normals)[:, : len(deviations)] @ rule.shock_root.T:
            variables = rule.first @ np.append(states, shocks)
            states = variables[rule.states]
            rows.append(np.append(shocks, variables[outputs]))
        return np.array(rows[1:]) / sizes

    padded = np.vstack([np.full(len(linear.observed), np.nan), linear.gaps])
    return _judge(ours / sizes, results, linear.system(), padded)


def forecast(sample: Sample) -> Finding:
    """The means and the covariances of every declared variable."""
    bound, outputs = sample.likelihood(), np.arange(len(sample.model.variables))
    means, covariances = last_state(bound, sample.values, np.random.default_rng(0)).moments(outputs, _HORIZON)
    linear, errors = bound.linear(sample.values), np.equal.outer(outputs, sample.model.observed) @ sample.errors**2
    rule, sizes = linear.rule, np.maximum(sample.sizes[outputs], np.sqrt(np.abs(covariances[-1].diagonal())))
    gain, noise = rule.first[:, : len(rule.states)], rule.loading @ rule.loading.T

    def standardised(means: Floats, covariances: Floats) -> Floats:
        return np.append(means / sizes, covariances / np.outer(sizes, sizes))

    def results(found: Inference) -> Floats:
        mean, covariance, moments = found.mean, found.covariance, []
        for _ in range(_HORIZON):
            ahead, joint = gain @ mean, gain @ covariance @ gain.T + noise
            moments.append((ahead[outputs], joint[np.ix_(outputs, outputs)] + np.diag(errors)))
            mean, covariance = ahead[rule.states], joint[np.ix_(rule.states, rule.states)]
        return standardised(*map(np.array, zip(*moments, strict=True)))

    means = means - bound.baseline(rule, outputs, PERIODS + np.arange(_HORIZON))
    return _judge(standardised(means, covariances), results, linear.system(), linear.gaps)


def _judge(ours: Floats, results: Callable[[Inference], Floats], system: StateSpace, data: Floats) -> Finding:
    """Results are in standard deviations, or relative where they are larger.

    Rounding explains ten times the most by which the twin moves when the system's last digits are disturbed.
    """
    try:
        expected, rng = results(plain.infer(system, data)), np.random.default_rng(0)
        gap = float(np.nan_to_num(np.abs(ours - expected), nan=math.inf).max())
        if gap <= TOLERANCE:
            return Finding(Verdict.AGREES, gap)
        others = [system._replace(gain=system.gain * rng.normal(1.0, _JITTER, system.gain.shape)) for _ in range(3)]
        rounding = 10 * max(np.abs(results(plain.infer(other, data)) - expected).max() for other in others)
    except np.linalg.LinAlgError:
        return Finding(Verdict.DIFFERS, math.inf, "the twin finds a singular covariance")
    return Finding(Verdict.ROUNDING if gap <= rounding else Verdict.DIFFERS, gap, f"rounding {rounding:.0e}")
