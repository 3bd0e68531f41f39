"""What a linear rule implies for its observables' second moments, by frequency. Unit roots are allowed."""

import numpy as np

from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.linalg import stationary_covariance
from raydsge.solvers.rule import Rule


def frequencies(count: int) -> Floats:
    """Midpoints between 0 and pi."""
    return (np.arange(count) + 0.5) * np.pi / count


def spectrum(rule: Rule, observed: Integers, errors: Floats, angles: Floats) -> np.ndarray:
    """(frequencies, observables, observables), scaled so that its mean over the circle is their covariance."""
    nb, loading = len(rule.states), rule.loading
    shifts = np.exp(1j * angles)[:, np.newaxis, np.newaxis] * np.eye(nb) - rule.transition
    responses = loading[observed] + rule.first[observed, :nb] @ np.linalg.solve(
        shifts, loading[np.newaxis, rule.states]
    )
    return responses @ responses.conj().transpose(0, 2, 1) + errors


def change_deviations(rule: Rule, observed: Integers, errors: Floats) -> Floats:
    """The standard deviation of each observable's first difference, by a rough quadrature."""
    angles = frequencies(12)
    return np.sqrt((2 - 2 * np.cos(angles)) @ spectrum(rule, observed, errors, angles).real.diagonal(0, 1, 2) / 12)


def mean_deviations(rule: Rule, observed: Integers, errors: Floats, periods: int) -> Floats:
    """About the standard deviation of each observable's sample mean."""
    if not rule.stationary:
        return np.full(len(observed), np.inf)
    gain, loading = rule.first[observed, : len(rule.states)], rule.loading
    states = stationary_covariance(np.ascontiguousarray(rule.transition), loading[rule.states] @ loading[rule.states].T)
    variances = (gain @ states @ gain.T + loading[observed] @ loading[observed].T + errors).diagonal()
    return np.sqrt(np.minimum(variances, spectrum(rule, observed, errors, np.zeros(1))[0].real.diagonal() / periods))
