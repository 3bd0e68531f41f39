"""`experiment=solve`: the steady state, stability, moments and impulse responses."""

import numpy as np
import pandas as pd

from raydsge.analysis.simulation import unit_responses
from raydsge.analysis.tables import Solution, warn_unapplied
from raydsge.problems.model import read_model, shown_variables
from raydsge.report import figures
from raydsge.report.tables import to_csv
from raydsge.settings.sections import Settings
from raydsge.solvers.perturbation import Solver
from raydsge.stages.contract import Outcome, Runner

_MOST_DRAWN = 10


class Solve:
    def __init__(self, settings: Settings) -> None:
        self.model = model = read_model(settings.model)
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
        """This is quicker than starting a worker, so it runs in the driver."""
        model, solver = self.model, Solver(self.model, self.order)
        rule = solver.solve(self.values)
        solution, roots = Solution(model, rule, aloud=False), solver.roots()
        columns = [solution.steady_state, solution.risk_correction] if self.order == 2 else [solution.steady_state]
        moments = pd.concat([*columns, solution.moments()], axis=1)
        periods = self.settings.report.periods
        responses = unit_responses(rule, periods)[:, :, : len(model.variables)]
        index = pd.MultiIndex.from_product([model.shocks, range(periods), model.variables])
        irf = pd.Series(responses.ravel(), index.set_names(["shock", "period", "variable"]), name="value")
        tables = {
            "moments.csv": moments,
            "variance_shares.csv": solution.variance_shares(),
            "decision_rule.csv": solution.decision_rule(),
            "irf.csv": irf,
            "roots.csv": pd.Series(roots.moduli, name="modulus").rename_axis("root"),
        }
        outcome = Outcome(
            files={name: to_csv(table.reset_index()) for name, table in tables.items()},
            tables={"Steady state and moments": "moments.csv", "Variance shares, %": "variance_shares.csv"},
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
            outcome.files["figures/impulse_responses.png"] = figures.responses(
                drawn, model.shocks, self.shown, model.description.labels
            )
        return outcome
