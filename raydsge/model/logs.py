"""Dynare's `loglinear`: the same model, with each variable standing for its logarithm."""

import math
from dataclasses import replace

from raydsge.modfile.description import Description, Equation
from raydsge.modfile.expressions import Call, Symbol, substitute


def in_logs(model: Description) -> Description:
    variables = set(model.variables)

    def rewritten(equation: Equation) -> Equation:
        residual = substitute(equation.residual, lambda s: Call("exp", (s,)) if s.name in variables else s)
        return replace(equation, residual=residual)

    model.equations = list(map(rewritten, model.equations))
    model.static_equations = list(map(rewritten, model.static_equations))
    if model.steady_state_model is None:
        model.initval |= {y: math.log(x) if x > 0 else 0.0 for y, x in model.initval.items() if y in variables}
    else:
        model.steady_state_model += [(name, Call("log", (Symbol(name),))) for name in model.variables]
    return model
