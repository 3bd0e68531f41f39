"""The stage that finds a model's Galerkin solution."""

from functools import partial

from raydsge.model.dsge import Dsge
from raydsge.numerics.jit import Floats
from raydsge.numerics.streams import stream
from raydsge.settings.shared import ProjectionSettings, WithProjection
from raydsge.solvers import chebyshev
from raydsge.solvers.functional import Functional
from raydsge.solvers.projection import Projection, project
from raydsge.stages.contract import Record, Runner, Stage
from raydsge.stages.jobs import BlockJob, Rows


async def solve_by_projection(
    runner: Runner, model: Dsge, values: Floats, settings: WithProjection
) -> tuple[Projection, str]:
    """The policy, and its stage's key."""
    options, seed = settings.projection, settings.seed * (settings.projection.expectation == "monte_carlo")
    job = BlockJob(partial(_solve, model, values, options, seed), 1)
    stage = Stage(
        "projection", {"model": model.digest, "values": values, "options": options.model_dump(), "seed": seed}, [job]
    )
    state = (await runner.run(stage))[0].state
    return Projection(*(state[field] for field in Projection._fields)), stage.key


def _solve(model: Dsge, values: Floats, options: ProjectionSettings, seed: int, *_: object) -> tuple[Record, Rows]:
    shocks = len(model.shocks)
    if options.expectation == "monte_carlo":
        rule = chebyshev.monte_carlo_rule(shocks, options.draws, stream(seed, "expectations"))
    else:
        rule = chebyshev.monomial_rule(shocks, 5 if shocks <= 8 else 3)
    return project(Functional(model, values), options.degree, options.width, rule)._asdict(), {}


def convergence_warnings(policy: Projection) -> list[str]:
    text = (
        f"The projection did not converge: its largest projected residual is {policy.residual:.2g}. Its best point is "
        "kept. Lower projection.width or projection.degree."
    )
    return [] if policy.converged else [text]
