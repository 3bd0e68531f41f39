"""Forecasts from a model's last state: exact at order 1, and with exact means at order 2."""

from typing import NamedTuple

import numpy as np
from scipy import special

from raydsge.errors import SolutionError, Verdict
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.plain import kalman as plain
from raydsge.numerics.jit import Floats, Integers
from raydsge.numerics.linalg import pivoted_root
from raydsge.solvers.rule import Rule

LEVELS = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}


class Forecast(NamedTuple):
    """By horizon from 1, then by variable."""

    mean: Floats
    covariance: Floats
    quantiles: Floats  # at LEVELS, in the last axis

    @classmethod
    def normal(cls, mean: Floats, covariance: Floats) -> "Forecast":
        sd = np.sqrt(np.einsum("hii->hi", covariance).clip(0))
        return cls(mean, covariance, mean[..., None] + sd[..., None] * special.ndtri(list(LEVELS.values())))

    def exponentiated(self, chosen: np.ndarray) -> "Forecast":
        """A normal forecast, with the chosen variables taken from logs to levels, where they are lognormal."""
        mean = self.mean.copy()
        mean[:, chosen] = np.exp((mean + np.einsum("hii->hi", self.covariance) / 2)[:, chosen])
        covariance, quantiles, sizes = self.covariance.copy(), self.quantiles.copy(), np.where(chosen, mean, 1.0)
        both = np.outer(chosen, chosen)
        covariance[:, both], quantiles[:, chosen] = np.expm1(covariance[:, both]), np.exp(quantiles[:, chosen])
        return Forecast(mean, covariance * sizes[:, :, None] * sizes[:, None], quantiles)

    @classmethod
    def simulated(cls, mean: Floats, paths: Floats) -> "Forecast":
        """`paths` is (paths, horizons, variables)."""
        gaps = (paths - mean).transpose(1, 0, 2)
        quantiles = np.moveaxis(np.quantile(paths, list(LEVELS.values()), axis=0), 0, 2)
        return cls(mean, gaps.transpose(0, 2, 1) @ gaps / len(paths), quantiles)


class Origin(NamedTuple):
    """The states after the last period: the first-order parts x, and the means of the second-order parts c.

    Its forecasts have the data's means and trends, and stay in logs under loglinear.
    """

    likelihood: Likelihood
    rule: Rule
    errors: Floats
    mean: Floats
    covariance: Floats
    particles: tuple[Floats, Floats] | None = None  # equally weighted rows of x, and of c
    effective_sizes: Floats | None = None

    def _errors(self, outputs: Integers) -> Floats:
        """An observable is forecast as it will be measured."""
        picks = 1.0 * (outputs[:, None] == self.likelihood.model.observed)
        return picks @ self.errors @ picks.T

    def _baseline(self, outputs: Integers, horizon: int) -> Floats:
        return self.likelihood.baseline(self.rule, outputs, len(self.likelihood.data.values) + np.arange(horizon))

    def moments(self, outputs: Integers, horizon: int) -> tuple[Floats, Floats]:
        """The exact means, and the covariances of the first-order part."""
        rule, nb = self.rule, len(self.rule.states)
        z, joint = np.append(self.mean, np.zeros(len(rule.shock_root))), np.zeros((rule.first.shape[1],) * 2)
        joint[:nb, :nb], joint[nb:, nb:] = self.covariance, rule.shock_root @ rule.shock_root.T
        curved = np.zeros(nb) if self.particles is None else self.particles[1].mean(axis=0)
        means, covariances, step, seen = [], [], rule.first[rule.states], rule.first[outputs]
        for _ in range(horizon):
            extra = rule.first[:, :nb] @ curved
            if rule.second is not None:
                extra += rule.risk + np.tensordot(rule.second, joint + np.outer(z, z)) / 2
            means.append(seen @ z + extra[outputs])
            covariances.append(seen @ joint @ seen.T + self._errors(outputs))
            z[:nb], joint[:nb, :nb], curved = step @ z, step @ joint @ step.T, extra[rule.states]
        return self._baseline(outputs, horizon) + means, np.array(covariances)

    def paths(self, outputs: Integers, horizon: int, count: int, rng: np.random.Generator) -> Floats:
        """(count, horizon, outputs), pruned."""
        rule, nb = self.rule, len(self.rule.states)
        if self.particles is None:
            x, c = self.mean + rng.standard_normal((count, nb)) @ pivoted_root(self.covariance).T, np.zeros((count, nb))
        else:
            x, c = (part[np.linspace(0, len(part) - 1, count).astype(int)] for part in self.particles)
        rows, found = np.concatenate([rule.states, outputs]), []
        for _ in range(horizon):
            z = np.hstack([x, rng.standard_normal((count, len(rule.shock_root))) @ rule.shock_root.T])
            linear, extra = z @ rule.first[rows].T, c @ rule.first[rows, :nb].T
            if rule.second is not None and rule.risk is not None:
                extra += (
                    rule.risk[rows] + np.column_stack([np.einsum("ki,ki->k", z @ m, z) for m in rule.second[rows]]) / 2
                )
            x, c = linear[:, :nb], extra[:, :nb]
            found.append(linear[:, nb:] + extra[:, nb:])
        noise = rng.standard_normal((count, horizon, len(outputs))) @ pivoted_root(self._errors(outputs)).T
        return self._baseline(outputs, horizon) + np.stack(found, axis=1) + noise

    def forecast(self, outputs: Integers, horizon: int, paths: int, rng: np.random.Generator) -> Forecast:
        mean, covariance = self.moments(outputs, horizon)
        if self.rule.second is None:
            return Forecast.normal(mean, covariance)
        return Forecast.simulated(mean, self.paths(outputs, horizon, paths, rng))


def last_state(likelihood: Likelihood, values: Floats, rng: np.random.Generator, by_twin: bool = False) -> Origin:
    """From the Kalman filter, or from the likelihood's particle filter. It lasts until the next evaluation."""
    linear = likelihood.linear(values)
    if not likelihood.method.kind.particles:
        last = plain.infer(linear.system(), linear.gaps) if by_twin else linear.informed()
        return Origin(likelihood, linear.rule, linear.errors, last.mean, last.covariance)
    found = likelihood.last_particles(values, rng)
    if isinstance(found, Verdict):
        raise SolutionError(str(likelihood.solver.failure(found)))
    rule, x, c, sizes = found
    gaps = x - x.mean(axis=0)
    return Origin(likelihood, rule, linear.errors, x.mean(axis=0), gaps.T @ gaps / len(x), (x, c), sizes)
