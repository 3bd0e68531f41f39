"""Finding the steady state: from `steady_state_model`, or by solving the static equations."""

import numpy as np
from scipy import linalg, optimize

from raydsge.errors import SolutionError, listing
from raydsge.model.dsge import Dsge
from raydsge.model.graph import Evaluator
from raydsge.model.rescue import candidates
from raydsge.numerics.jit import Floats, kernel, leaf
from raydsge.numerics.linalg import solve_in_place

# Dynare's limit on the residuals of a given steady state, and ours on those of a computed one.
_GIVEN = 1e-5
_SOLVED = 1e-9


class SteadyState:
    """After a successful `find`, `point`, `levels` and `slopes` describe the steady state.

    A search starts from the steady state of the calibration, then from `initval`, but never from the
    previous draw's: a likelihood must depend on the parameters alone.
    """

    def __init__(self, model: Dsge) -> None:
        self.model = model
        self._size = len(model.variables)
        self._guess = Evaluator(model.graph.guess)
        self.point = self._guess.results[0]
        self._first = Evaluator(model.graph.first, self.point)
        self._static = Evaluator(model.graph.static, self.point)
        self._residuals, self.levels, self.slopes = self._first.results
        self._given = model.description.steady_state_model is not None
        self._tolerance = _GIVEN if model.description.check_steady_state else np.inf
        self._anchor: Floats | None = None
        self._needed = [name in model.inputs for name in model.description.parameters]
        self._rescued = False
        if not self._given and self.find(model.calibration):
            self._anchor = self.point[: self._size].copy()

    def find(self, values: Floats) -> bool:
        self._guess.argument[:] = values[: len(self._guess.argument)]
        self._guess.run()
        self._first.run()
        worst = _largest(self._residuals)
        if self._given:
            return worst <= self._tolerance and _largest(self.levels) < np.inf
        if worst < 1e-14:
            return True
        with np.errstate(all="ignore"):
            found = self._search(self.point[: self._size].copy())
        if not found and self._tolerance == np.inf:  # With nocheck, the guess stands.
            self._guess.run()
        self._first.run()
        if self._tolerance == np.inf:
            return _largest(self.levels) < np.inf
        return found and (not self.model.description.static_equations or _largest(self._residuals) <= _GIVEN)

    def failure(self) -> SolutionError:
        """Why the last `find` failed."""
        model = self.model
        sizes = np.nan_to_num(np.abs(self._residuals), nan=np.inf)
        limit = _GIVEN if self._given else _SOLVED
        lines = [
            f"    {model.graph.equation_labels[i]}: residual {self._residuals[i]:.3g}"
            for i in np.argsort(-sizes, kind="stable")[:6]
            if sizes[i] > limit or sizes[i] == sizes.max() > 0
        ]
        undefined = [name for name, x in zip(model.variables, self.point, strict=False) if not np.isfinite(x)]
        if not self._given:
            remedy = "Give better guesses in 'initval', or check these equations and the parameters."
        elif undefined:
            remedy = f"'steady_state_model' gives no number for {listing(undefined)}. Check the parameters."
        else:
            remedy = "Correct 'steady_state_model', or these equations."
        return SolutionError("\n".join([f"{model.name}: no steady state. Left unsolved:", *lines, remedy]))

    def _search(self, initval: Floats) -> bool:
        if self._anchor is not None and self._newton(self._anchor):
            return True
        if self._newton(initval):
            return True
        if np.isfinite(self._evaluate(initval)[0]).all():
            # Levenberg-Marquardt is slower, but copes with poor guesses and with a singular Jacobian.
            result = optimize.root(self._finite, initval, jac=True, method="lm", options={"maxiter": 500})
            if self._newton(result.x):
                return True
        return self._anchor is None and self._rescue(initval)

    def _rescue(self, initval: Floats) -> bool:
        """If it fails too, the point stays where it was, for the message."""
        last = self.point[: self._size].copy()
        has_values = bool(np.isfinite(self.point[self._size :][self._needed]).all())
        self._rescued = has_values and any(
            map(self._newton, candidates(self._evaluate, initval, self.model.graph.pattern))
        )
        if not self._rescued:
            self._evaluate(last)
        return self._rescued

    def doubt(self, stationary: bool) -> str | None:
        """Why Dynare could find another steady state than the last `find`."""
        if self._given:
            return None
        found = self.point[: self._size].copy()
        guess = self.model.graph.guess(self.point[self._size :]).full().ravel()[: self._size]
        if np.allclose(found, guess, atol=1e-6):
            return None
        if self._rescued:
            return f"{self.model.name}: only a wide search found a steady state. Check that it is the one meant."
        jacobian = self._evaluate(found)[1]
        if not stationary or len(_newton_step(jacobian, found)) == 0:
            return f"{self.model.name}: the steady state is not unique. Give the one that is meant in initval."
        return None

    def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
        self.point[: self._size] = x
        self._static.run()
        return self._static.results[0], self._static.results[1].reshape(self._size, self._size)

    def _finite(self, x: Floats) -> tuple[Floats, Floats]:
        residuals, jacobian = self._evaluate(x)
        return np.nan_to_num(residuals, nan=1e10).clip(-1e10, 1e10), np.nan_to_num(jacobian).clip(-1e10, 1e10)

    def _newton(self, x: Floats) -> bool:
        """Damped Newton steps from x. Leaves the last iterate in `point`."""
        residuals, jacobian = self._evaluate(x)
        for _ in range(60):
            if not _largest(residuals) + _largest(jacobian.ravel()) < np.inf:
                return False
            step = _newton_step(jacobian, residuals)
            if not len(step):  # A unit root leaves the steady state undetermined; stay near the guess.
                step = linalg.lstsq(jacobian, residuals, cond=1e-12, lapack_driver="gelsy")[0]
            # Small residuals alone do not suffice: exp(x) = 0 gets them as x runs away.
            settled = _largest(step) <= 1e-7 * (1 + _largest(x))
            before = residuals @ residuals
            for _ in range(25):
                residuals, jacobian = self._evaluate(x - step)
                if settled or residuals @ residuals < before:
                    break
                step /= 2
            else:
                self._evaluate(x)
                return False
            x = x - step
            if settled and _largest(residuals) <= _SOLVED * (1 + _largest(x)):
                return True
        return False


@leaf
def _largest(values: Floats) -> float:
    """The largest absolute value, or infinity if any is not a number."""
    largest = 0.0
    for value in values:
        largest = max(largest, abs(value)) if value == value else np.inf
    return largest


@kernel
def _newton_step(jacobian: Floats, residuals: Floats) -> Floats:
    """The solution of jacobian @ step = residuals, or an empty array if the Jacobian is singular."""
    n = len(residuals)
    system = np.empty((n, n + 1))
    for i in range(n):
        scale = 1.0 / max(_largest(jacobian[i]), 1e-300)
        for j in range(n):
            system[i, j] = jacobian[i, j] * scale
        system[i, n] = residuals[i] * scale
    step = np.empty(n if solve_in_place(system) > 1e-12 else 0)
    for i in range(len(step)):
        step[i] = system[i, n]
    return step
