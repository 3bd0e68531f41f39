"""`experiment=solve`: the steady state, stability, moments and impulse responses."""

import numpy as np
import pandas as pd

from raydsge.analysis.footprints import FLOAT
from raydsge.analysis.simulation import unit_responses
from raydsge.analysis.tables import Solution, warn_unapplied
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.stored import StoredCell
from raydsge.problems.inputs import Inputs
from raydsge.problems.model import shown_variables
from raydsge.report import figures
from raydsge.settings.cell import Settings
from raydsge.solvers.perturbation import Solver
from raydsge.stages import sizes
from raydsge.stages.contract import Runner
from raydsge.stages.inline import InlineRunner, complete
from raydsge.stages.sizes import ROW, Needs, Place
from raydsge.studies.study import Study

_MOST_DRAWN = 10


class Solve(Study):
    name = "solve"
    uses_workers = False  # It is quicker than starting one.

    def __init__(self, settings: Settings, inputs: Inputs) -> None:
        self.model = model = inputs.solved_model(settings)
        self.order = settings.model.order or 1
        self.settings = settings.changed(model={"order": self.order}, filter={"shards": 1})
        self.hashes = {"model": model.digest}
        self.values = model.parameters.changed(model.calibration, settings.model.params)
        first = list(dict.fromkeys(model.observables + model.variables))[:_MOST_DRAWN]
        self.shown = shown_variables(model, settings.report, first)

    def check(self) -> dict[str, float]:
        Solver(self.model, self.order).solve_aloud(self.values)
        warn_unapplied(self.model, self.order)
        return {}

    async def run(self, runner: Runner) -> Outcome:
        model, solver = self.model, Solver(self.model, self.order)
        rule = solver.solve(self.values)
        solution, roots = Solution(model, rule, aloud=False), solver.roots()
        columns = [solution.steady_state, solution.risk_correction] if self.order > 1 else [solution.steady_state]
        moments = pd.concat([*columns, solution.moments()], axis=1)
        periods = self.settings.report.periods
        responses = unit_responses(rule, periods)[:, :, : len(model.variables)]
        index = pd.MultiIndex.from_product([model.shocks, range(periods), model.variables])
        irf = pd.Series(responses.ravel(), index.set_names(["shock", "period", "variable"]), name="value")
        tables = {
            "moments": moments,
            "variance_shares": solution.variance_shares(),
            "decision_rule": solution.decision_rule(),
            "irf": irf,
            "roots": pd.Series(roots.moduli, name="modulus").rename_axis("root"),
        }
        outcome = Outcome(
            tables={name: table.reset_index() for name, table in tables.items()},
            shown={"Steady state and moments": "moments", "Variance shares, %": "variance_shares"},
            headline={
                "blanchard_kahn": "unique stable solution",
                "unstable_roots": roots.unstable,
                "largest_stable_root": float(roots.moduli[: len(rule.states)].max(initial=0.0)),
            },
            metrics={
                f"{column}/{name}": float(value)
                for column in ("steady_state", "sd")
                for name, value in moments[column].dropna().items()
            },
        )
        if not rule.stationary:
            outcome.notes.append("The solution has a unit root, so some variables have no moments.")
        if model.shocks:
            drawn = responses[np.newaxis, :, :, [model.variables.index(name) for name in self.shown]]
            outcome.figures["impulse_responses"] = figures.responses(
                drawn, model.shocks, self.shown, model.description.labels
            )
        return outcome

    def needs(self, place: Place) -> Needs:
        model = self.model
        table = len(model.shocks) * (len(model.variables) * ROW + FLOAT * len(model.graph.variables))
        yield sizes.responses(self.settings, max(table, FLOAT))._replace(on_workers=False)

    def recheck(self, stored: StoredCell) -> str | None:
        return stored.recheck_tables(complete(self.run(InlineRunner())), unsteady=["roots"])  # Some are infinite.
