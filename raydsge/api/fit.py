"""What `Model.estimate` returns."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from raydsge.api.titles import titled
from raydsge.errors import UserError, suggest
from raydsge.keywords import named
from raydsge.outcomes.outcome import Outcome
from raydsge.report import notebook
from raydsge.samplers.netcdf import for_arviz
from raydsge.settings.cell import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {"ml": "Maximum likelihood estimate", "mode": "Posterior mode"}


class Fit:
    """A posterior or a point estimate.

    summary: A row for each estimated parameter: mean, sd, q05, q50, q95, ess and rhat. A point estimate is the mean.
    params: The posterior means or the point estimates, with the values that were held fixed, for `solve(params=...)`.
    log_evidence, log_evidence_error: The log marginal likelihood and its Monte Carlo error. None for a point estimate.
    log_likelihood: That of a point estimate. None for a posterior.
    converged: Whether the chains, or the search, passed their checks.
    warnings: Reasons not to trust the result. `notes` are routine remarks.
    """

    def __init__(self, name: str, settings: Settings, outcome: Outcome, fixed: Mapping[str, float]) -> None:
        self._name, self._settings, self._outcome = name, settings, outcome
        headline: dict[str, Any] = outcome.headline
        self.summary: pd.DataFrame = self.table("summary")
        self.params: dict[str, float] = {**fixed, **self.summary["mean"].to_dict()}
        self.log_evidence: float | None = headline.get("log_evidence")
        self.log_evidence_error: float | None = headline.get("log_evidence_error")
        self.log_likelihood: float | None = headline.get("log_likelihood")
        self.converged: bool = bool(headline["converged"])
        self.warnings: list[str] = list(outcome.warnings)
        self.notes: list[str] = list(outcome.notes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "posterior"}

    def __repr__(self) -> str:
        return f"<{self._title}: {', '.join(self._facts)}>"

    @notebook.shown
    def _repr_html_(self) -> str:
        is_point = self._outcome.draws is None
        return notebook.view(
            self._title,
            notebook.facts(*self._facts),
            notebook.table(self.table("estimates") if is_point else self.summary),
            notebook.warnings(self.warnings),
            notebook.folded(
                "Tables and figures", notebook.names("table", self.tables), notebook.names("figure", self.figures)
            ),
            notebook.notes(self.notes),
        )

    @property
    def _title(self) -> str:
        return titled(_TITLES.get(self._settings.sampler.name, "Posterior"), self._name)

    @property
    def _facts(self) -> list[str]:
        settings, draws = self._settings, self._outcome.draws
        facts = [f"order {settings.model.order}", f"{str(self._outcome.headline['likelihood']).capitalize()} filter"]
        if draws is None:
            facts.append(f"log-likelihood {self.log_likelihood:.2f}")
        else:
            chain, draw = ("SMC run", "particle") if settings.sampler.name == "smc" else ("chain", "draw")
            chains, length, _ = draws.values.shape
            facts.append(f"{notebook.count(chains, chain)} of {notebook.count(length, draw)}")
            facts.append(f"log marginal likelihood {self.log_evidence:.2f} ± {self.log_evidence_error:.2f}")
        return [*facts, "converged" if self.converged else "not converged"]

    @cached_property
    def posterior(self) -> Any:
        """The draws: ArviZ's InferenceData or, with ArviZ 1, the DataTree that replaced it. None for a point."""
        draws = self._outcome.draws
        return draws and for_arviz(draws.by_name, draws.stats)

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return list(self._outcome.tables)

    @property
    def figures(self) -> list[str]:
        """The names that `figure` takes."""
        return list(self._outcome.figures)

    @named
    def table(self, name: str) -> pd.DataFrame:
        """The table that a run would write as NAME.csv, indexed by its first column.

        name: One of `tables`, such as "irf".
        """
        if (frame := self._outcome.tables.get(name.removesuffix(".csv"))) is None:
            raise UserError(f"This fit has no table '{name}'. {suggest(name, self.tables)}")
        return frame.set_index(frame.columns[0]).copy()

    @named
    def figure(self, name: str) -> "Figure":
        """A new matplotlib figure, to show, restyle or save.

        name: One of `figures`, such as "impulse_responses".
        """
        if (drawing := self._outcome.figures.get(name.removesuffix(".png"))) is None:
            raise UserError(f"This fit has no figure '{name}'. {suggest(name, self.figures)}")
        return drawing.figure()
