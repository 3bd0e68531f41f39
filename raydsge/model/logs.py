"""Dynare's `loglinear`: the same model, with each variable standing for its logarithm."""

import math
from collections.abc import Iterable
from dataclasses import replace

from raydsge.errors import listing
from raydsge.modfile.description import Description, Equation
from raydsge.modfile.expressions import Call, Symbol, substitute

ZERO = 1e-12  # What a solver leaves of a steady state of zero is smaller.


def in_logs(model: Description) -> Description:
    variables = set(model.variables)

    def rewritten(equation: Equation) -> Equation:
        residual = substitute(equation.residual, lambda s: Call("exp", (s,)) if s.name in variables else s)
        return replace(equation, residual=residual)

    model.is_linear = False
    model.equations = list(map(rewritten, model.equations))
    model.static_equations = list(map(rewritten, model.static_equations))
    if model.steady_state_model is None:
        model.initval |= {y: math.log(x) if x > 0 else 0.0 for y, x in model.initval.items() if y in variables}
    else:
        model.steady_state_model += [(name, Call("log", (Symbol(name),))) for name in model.variables]
    return model


def without_logarithm(model: Description, levels: Iterable[float]) -> str | None:
    """A message that names the variables whose steady state, in `levels`, is not positive, if there are any."""
    pairs = zip(model.variables, levels, strict=False)
    found = [f"{name} ({x if x < -ZERO else 0:.3g})" for name, x in pairs if x <= ZERO]
    if not found:
        return None
    return (
        f"{model.source.name}: loglinear takes the log of every variable, but the steady state is not positive for "
        f"{listing(found)}. Rewrite the model in positive variables, as with exp(), or set model.loglinear=false."
    )
