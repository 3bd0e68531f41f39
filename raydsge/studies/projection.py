"""`experiment=projection`: a model's Galerkin solution, and its errors beside those of orders 1 and 2."""

from functools import partial

import numpy as np
import pandas as pd

from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.outcomes.outcome import Outcome
from raydsge.problems.inputs import Inputs
from raydsge.report import forecast_figures
from raydsge.settings.shared import WithProjection
from raydsge.solvers import chebyshev
from raydsge.solvers.functional import Functional
from raydsge.solvers.projection import Projection, check_size
from raydsge.stages.contract import Runner
from raydsge.stages.projection import convergence_warnings, solve_by_projection
from raydsge.studies.study import Study

_PATHS, _WARM_UP, _PERIODS = 40, 200, 250  # of the simulation on which the errors are measured
_EXACT = 1e-11  # An equation whose residual is below this in every solution holds by construction.


class Projecting(Study):
    name = "projection"
    settings: WithProjection

    def __init__(self, settings: WithProjection, inputs: Inputs) -> None:
        self.model = model = inputs.solved_model(settings)
        self.values = model.parameters.changed(model.calibration, settings.model.params)
        self.settings, self.hashes = settings.changed(filter={"shards": 1}), {"model": model.digest}

    def check(self) -> dict[str, float]:
        check_size(Functional(self.model, self.values), self.settings.projection.degree)
        return {"projection": 5.0, "report": 5.0}

    async def run(self, runner: Runner) -> Outcome:
        policy, _ = await solve_by_projection(runner, self.model, self.values, self.settings)
        return await runner.call("report", partial(_describe, self.model, self.values, policy, self.settings.seed))


def _describe(model: Dsge, values: Floats, policy: Projection, seed: int) -> Outcome:
    """All three solutions are judged at the same states, from the first-order rule, which cannot explode."""
    functional, graph = Functional(model, values), model.graph
    normals = stream(seed, "projection errors").standard_normal((_WARM_UP + _PERIODS, _PATHS, len(model.shocks)))
    policies = {"order 1": functional.perturbation(1), "order 2": functional.perturbation(2), "Galerkin": policy}
    with np.errstate(all="ignore"):
        own, variables = (
            array[_WARM_UP:].reshape(_PATHS * _PERIODS, -1) for array in functional.simulate(policy, normals)
        )
        states = functional.simulate(functional.perturbation(1), normals)[0][_WARM_UP::5].reshape(-1, own.shape[1])
        rule = chebyshev.monomial_rule(len(model.shocks), 5)
        errors = np.abs([functional.residuals(solution, states, rule) for solution in policies.values()])
    defined, euler = np.isfinite(errors.sum(axis=(0, 2))), np.abs(functional.lead).sum(axis=1) > 0
    errors, kept = errors[:, defined].clip(1e-17), euler | (errors[:, defined].max(axis=(0, 1), initial=0.0) > _EXACT)
    rows = [
        [
            graph.equation_labels[i],
            bool(euler[i]),
            name,
            np.log10(table[:, i].mean()),
            np.log10(table[:, i].max(initial=1e-17)),
        ]
        for i in np.flatnonzero(kept)
        for name, table in zip(policies, errors, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["equation", "has_expectation", "solution", "log10_mean", "log10_max"])
    main = errors[:, :, euler if euler.any() else slice(None)]
    overall = pd.DataFrame({"solution": list(policies), "log10_mean": np.log10(main.mean(axis=(1, 2)))})
    overall["log10_max"] = np.log10(main.max(axis=(1, 2), initial=1e-17))
    labels = [*(graph.state_labels[i] for i in functional.lags), *model.shocks]
    terms = ["T(" + ",".join(map(str, powers)) + ")" for powers in policy.powers]
    count, finite = len(model.variables), np.isfinite(variables).all(axis=1)
    with np.errstate(all="ignore"):
        simulated = pd.DataFrame(functional.rule.steady[:count] + variables[finite, :count], columns=model.variables)
        moments = pd.DataFrame(
            {"steady_state": functional.rule.steady[:count], "mean": simulated.mean(), "sd": simulated.std()}
        )
    outcome = Outcome(
        tables={
            "euler_errors": overall,
            "equation_errors": table,
            "moments": moments.rename_axis("variable").reset_index(),
            "coefficients": (pd.DataFrame(policy.coefficients, terms, graph.variables).reset_index(names="T(degrees)")),
            "box": pd.DataFrame(policy.into_box, labels).add_prefix("axis").reset_index(names="state"),
        },
        shown={"Errors in the equations with expectations": "euler_errors", "Simulated moments": "moments"},
        headline={
            **dict(
                zip(
                    ("euler_order_1", "euler_order_2", "euler_galerkin"), map(float, overall["log10_mean"]), strict=True
                )
            ),
            "outside_box": float(policy.outside(own).mean()),
            "converged": policy.converged,
        },
        warnings=convergence_warnings(policy),
    )
    if len(table):
        outcome.figures["equation_errors"] = forecast_figures.equation_errors(table)
    outcome.notes.append(
        f"The policies have {len(terms)} terms in {policy.into_box.shape[1]} states. A simulation is outside the box "
        f"in {outcome.headline['outside_box']:.2%} of its periods. The equations are undefined at "
        f"{1 - defined.mean():.2%} of the states on which the errors are measured."
    )
    if not finite.all():
        outcome.warnings.append(
            f"The simulation has exploded in {1 - finite.mean():.1%} of its periods. Raise projection.width."
        )
    if main[2].mean() > max(main[1].mean(), _EXACT * 100):
        outcome.warnings.append(
            "The projection is less accurate than the second-order rule. Try another degree or width."
        )
    return outcome
