"""A likelihood bound to a model and its data: parameter vector in, number out."""

import math
from typing import NamedTuple

import numpy as np

from raydsge.errors import UserError, Verdict, listing
from raydsge.filters.clouds import Steering, start_cloud
from raydsge.filters.guide import Guide, find_guide
from raydsge.filters.kinds import Method
from raydsge.filters.linear import Linear, ranking
from raydsge.filters.observations import Observations
from raydsge.filters.outlook import find_outlook, no_outlook
from raydsge.filters.plain.kalman import Twin
from raydsge.filters.quadratic import Quadratic, quadratic_system, split_particles
from raydsge.filters.shards import filter_in_shards, last_particles
from raydsge.model.dsge import Dsge
from raydsge.model.parameters import block_covariance
from raydsge.numerics.jit import Floats, Integers
from raydsge.solvers.perturbation import Solver
from raydsge.solvers.rule import Rule
from raydsge.solvers.unit_roots import drifting_variables, split_states, without_idle_roots

# The tolerance and the most steps of a search for the guide.
_ROUGH, _SMOOTH = (1.0, 20), (1e-5, 40)
_COLLAPSED = 2.0  # an effective sample size
_SHARE = "data.measurement_error_share=0.1 (measurement_error_share= in Python)"


class Evaluation(NamedTuple):
    log_likelihood: float
    verdict: Verdict = Verdict.OK
    effective_sizes: Floats | None = None  # by period, from a particle filter


def judged(value: float) -> Evaluation:
    """A Kalman filter's value, with its verdict."""
    if value > -math.inf:
        return Evaluation(value)
    return Evaluation(-math.inf, Verdict.NUMERICAL_FAILURE if value < 0 else Verdict.SINGULAR_FORECAST)


class Likelihood:
    def __init__(self, model: Dsge, data: Observations, method: Method) -> None:
        self.model, self.data, self.method, self._kind = model, data, method, method.kind
        self.solver = Solver(model, method.order, diffuse=data.lik_init != 1)
        self._rows = np.concatenate([model.graph.states, model.observed])
        self._errors, self._error_root = np.zeros((2, len(model.observed), len(model.observed)))
        if data.lik_init not in method.kind.starts:
            raise UserError(
                f"A particle filter starts from the stationary distribution, and not by lik_init={data.lik_init}."
                " Set filter.lik_init=1, or use order 1."
            )
        self._ranking = ranking(model)
        self._guided_at = b""
        self._latest: tuple[Quadratic, list[Steering]]

    def __reduce__(self) -> tuple:
        return Likelihood, (self.model, self.data, self.method)

    def __call__(self, values: Floats, rng: np.random.Generator) -> Evaluation:
        """A rejected point has a log-likelihood of -inf, and a verdict that says why."""
        if self._kind.is_linear:
            linear = self.attempt(values)
            return Evaluation(-math.inf, linear) if isinstance(linear, Verdict) else judged(linear.log_likelihood())
        return self.repeated(values, rng, 1)[0]

    def attempt(self, values: Floats) -> Linear | Verdict:
        """The first-order model with its data, or the reason why it has no likelihood."""
        rule = self._rule(values)
        return rule if isinstance(rule, Verdict) else self._linear(rule)

    def repeated(self, values: Floats, rng: np.random.Generator, count: int) -> list[Evaluation]:
        """Independent runs of a particle filter, which share the solution and the guide."""
        with np.errstate(all="ignore"):  # An overflow ends as zero weights, which are reported.
            if self._guided_at == values.tobytes():
                system, steering = self._latest
            elif isinstance(found := self._system(values), Verdict):
                return [Evaluation(-math.inf, found)] * count
            else:
                system, steering = found, self._steering(found)
            return [self._particles(system, steering, rng) for _ in range(count)]

    def laplace(self, values: Floats, smooth: bool = False, strict: bool = False) -> Evaluation:
        """A deterministic approximation, for searches and screens. It is never the reported likelihood.

        A `strict` one rejects a point where the search for the guide fails.
        """
        with np.errstate(all="ignore"):
            system = self._system(values)
        if isinstance(system, Verdict):
            return Evaluation(-math.inf, system)
        guides = self._guides(system, _SMOOTH if smooth else _ROUGH)
        if not smooth and self._kind.follows_guide:
            # Delayed acceptance filters at the same point next, and would find the very same guides.
            self._guided_at, self._latest = values.tobytes(), (system, [*guides])
        value = guides[0].laplace - sum(guide.laplace for guide in guides[1:])
        sound = math.isfinite(value) and not (strict and not all(guide.found for guide in guides))
        return Evaluation(value) if sound else Evaluation(-math.inf, Verdict.NUMERICAL_FAILURE)

    def last_particles(self, values: Floats, rng: np.random.Generator) -> tuple[Rule, Floats, Floats, Floats] | Verdict:
        """The rule, draws of its last first-order and second-order states, and each period's effective sample size."""
        method = self.method
        with np.errstate(all="ignore"):
            if isinstance(rule := self._rule(values), Verdict):
                return rule
            if isinstance(system := self._quadratic(rule), Verdict):
                return system
            guide = self._steer(system)
            results, states = last_particles(system, guide, method.particles, method.shards, method.resample_below, rng)
        return Verdict.ZERO_WEIGHTS if states is None else (rule, *split_particles(rule, states), results[1])

    def verdict(self, values: Floats) -> Verdict:
        """On the model alone, before it meets the data."""
        rule = self._rule(values)
        return rule if isinstance(rule, Verdict) else Verdict.OK

    def plain(self, values: Floats) -> Twin:
        """The linear likelihood by the textbook filter."""
        linear = self.attempt(values)
        return Twin() if isinstance(linear, Verdict) else linear.twin()

    def linear(self, values: Floats) -> Linear:
        """For a smoother or a forecast. These need no likelihood, so they take any unit root as diffuse."""
        rule = self.solver.solve(values)
        if not self._has_errors(values):
            raise self.solver.failure(Verdict.INVALID_COVARIANCE)
        return self._linear(rule)

    def quadratic(self, values: Floats) -> tuple[Rule, Quadratic]:
        """For a particle smoother: the rule less any idle unit roots, and its system. Raises if there is none."""
        self.model.require_values(values)
        self.check_noise(values)
        with np.errstate(all="ignore"):
            if isinstance(rule := self._rule(values), Verdict):
                raise self.solver.failure(rule)
            if isinstance(system := self._quadratic(rule), Verdict):
                raise self.solver.failure(system)
        return rule, system

    def baseline(self, rule: Rule, outputs: Integers, rows: Integers) -> Floats:
        """(rows, outputs): what the last rule's deviations are deviations from, with the data's means and trends."""
        offsets = self.data.offsets(self.solver.trend_slopes(), rows) @ np.equal.outer(self.model.observed, outputs)
        drift = 0.0 if rule.growth is None else np.outer(rows + 1, rule.growth[outputs])
        return rule.steady[outputs] + drift + offsets

    def detrended(self, rule: Rule) -> Observations:
        """The data less their trends and any drift, for the last rule."""
        if self.data.times is None and rule.growth is None:
            return self.data
        growth = None if rule.growth is None else rule.growth[self.model.observed]
        return self.data.detrended(self.solver.trend_slopes(), growth)

    def _linear(self, rule: Rule) -> Linear:
        rows = (
            self._rows
            if len(rule.states) == len(self.model.graph.states)
            else np.append(rule.states, self.model.observed)
        )
        return Linear(rule, rows, self._errors, self.detrended(rule), self._ranking)

    def _has_errors(self, values: Floats) -> bool:
        """Fill the measurement errors' covariance, and say whether it is valid."""
        block, fixed = self.model.parameters.error_block, self.model.parameters.error_covariances
        return block_covariance(values, block, fixed, self._errors, self._error_root)

    def _rule(self, values: Floats) -> Rule | Verdict:
        """A stationary start can pass over a unit root that feeds no observable."""
        if not self._has_errors(values):
            return Verdict.INVALID_COVARIANCE
        rule, observed = self.solver.attempt(values), self.model.observed
        if isinstance(rule, Verdict) or rule.stationary:
            return rule
        if not self._kind.particles and self.data.lik_init != 1:
            return rule
        if drifting_variables(rule, split_states(rule))[self.model.graph.feeding(observed)].any():
            return Verdict.UNIT_ROOT
        return (without_idle_roots(rule, observed) or Verdict.UNIT_ROOT) if self._kind.particles else rule

    def _system(self, values: Floats) -> Quadratic | Verdict:
        rule = self._rule(values)
        return rule if isinstance(rule, Verdict) else self._quadratic(rule)

    def _quadratic(self, rule: Rule) -> Quadratic | Verdict:
        system = quadratic_system(rule, self.model.observed, self._errors, self.detrended(rule))
        return system or Verdict.SINGULAR_FORECAST

    def _parts(self, system: Quadratic) -> list[Quadratic]:
        """A guided term looks ahead, so a presample's likelihood needs a guide and a filter of its own."""
        return [system, system.head(self.data.presample)] if self.data.presample else [system]

    def _guides(self, system: Quadratic, search: tuple[float, int]) -> list[Guide]:
        return [find_guide(part, *search) for part in self._parts(system)]

    def _steering(self, system: Quadratic) -> list[Steering]:
        return [self._steer(part) for part in (self._parts(system) if self._kind.is_guided else [system])]

    def _steer(self, system: Quadratic) -> Steering:
        if self._kind.is_local:
            return find_outlook(system) if self._kind.is_guided else no_outlook(system)
        return find_guide(system, *_ROUGH) if self._kind.is_guided else None

    def refuse_mistakes(self, values: Floats, verdict: Verdict) -> None:
        """Raise if a rejection comes from how the problem is set up, and not from one unlucky point."""
        self.model.require_values(values)
        if verdict is Verdict.SINGULAR_FORECAST:
            self.check_noise(values)
            if self._dependence(self.model.calibration) is not None:
                self.check_dependence(values)

    def _dependence(self, values: Floats) -> tuple[int, Integers] | None:
        linear = self.attempt(values)
        return None if isinstance(linear, Verdict) else linear.filtered().dependence

    def check_dependence(self, values: Floats) -> None:
        """Refuse observables of which the model makes one an exact function of the others and of the past."""
        if found := self._dependence(values):
            names = np.array(self.model.observables)[found[1]]
            raise UserError(
                f"{self.model.name}: in period {self.data.periods[found[0]]} the observables are linearly dependent: "
                f"{'a combination of ' * (len(names) > 1)}{listing(names)} is known exactly beforehand. "
                f"Drop {names[-1]} from varobs, give it a measurement error, or set {_SHARE}."
            )

    def _particles(self, system: Quadratic, guides: list[Steering], rng: np.random.Generator) -> Evaluation:
        particles, presample = self.method.particles, self.data.presample
        terms, sizes = self._filter(system, guides[0], rng)
        value = terms.sum()
        if presample:
            value -= (
                self._filter(system.head(presample), guides[1], rng)[0] if guides[1:] else terms[:presample]
            ).sum()
        if not math.isfinite(value):
            return Evaluation(-math.inf, Verdict.ZERO_WEIGHTS, sizes)
        if any(isinstance(guide, Guide) and not guide.found for guide in guides):
            return Evaluation(float(value), Verdict.PATH_NOT_FOUND, sizes)
        collapsed = sizes.min() < min(_COLLAPSED, particles / 32)
        return Evaluation(float(value), Verdict.WEIGHTS_COLLAPSED if collapsed else Verdict.OK, sizes)

    def _filter(self, system: Quadratic, guide: Steering, rng: np.random.Generator) -> Floats:
        method = self.method
        if method.shards > 1:
            return filter_in_shards(system, guide, method.particles, method.shards, method.resample_below, rng)
        return start_cloud(system, guide, method.particles, rng).advance(0, len(system.targets), method.resample_below)

    def check_noise(self, values: Floats) -> None:
        """Refuse too few shocks and measurement errors for this filter and these data."""
        model, parameters = self.model, self.model.parameters
        shocks = np.count_nonzero(values[parameters.shock_block :][: len(model.shocks)])
        noisy = values[parameters.error_block :][: len(model.observables)] != 0
        present = ~np.isnan(self.data.values)
        exact = np.array(model.observables)[present.any(axis=0) & ~noisy]
        if self._kind.needs_errors and len(exact):
            raise UserError(
                f"{model.name}: a particle filter needs a measurement error on every observable, and "
                f"{listing(exact)} has none. Add 'var {exact[0]}; stderr ...;' to the shocks block, or set "
                f"{_SHARE}."
            )
        excess = np.flatnonzero((present & ~noisy).sum(axis=1) > shocks)
        if len(excess):
            row = present[excess[0]]
            raise UserError(
                f"{model.name}: in period {self.data.periods[excess[0]]} there are {row.sum()} observables "
                f"({listing(np.array(model.observables)[row])}), but only {shocks} shock(s) and "
                f"{(row & noisy).sum()} measurement error(s) with a variance, so the likelihood is singular. "
                f"Observe fewer series, add shocks, or set {_SHARE}."
            )
