"""`experiment=episodes`: which shocks drove each episode, by three methods."""

import math
import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from raydsge.analysis import decomposition
from raydsge.analysis.decomposition import METHODS, Groups, History, long_table
from raydsge.analysis.moments import moments
from raydsge.errors import UserError
from raydsge.filters.kinds import Method
from raydsge.filters.likelihood import Likelihood
from raydsge.filters.observations import Observations
from raydsge.numerics.jit import Floats
from raydsge.outcomes.estimation import Evaluation
from raydsge.outcomes.replication import Figure, add_replication, estimates
from raydsge.problems.model import shown_variables
from raydsge.report import episode_figures
from raydsge.report.tables import to_csv
from raydsge.settings.sections import Settings
from raydsge.stages.contract import Outcome, Record, Runner, Stage
from raydsge.stages.jobs import Rows, draw_jobs
from raydsge.stages.rechecks import first_block
from raydsge.text import free_name

_PER_JOB = 100  # draws
_MOST_VALUES = 10_000_000  # kept for the bands. The means use every draw.
_MOST_DRAWN = 4  # variables
_TITLES = {
    "DC1": "DC1: the episode's own shocks",
    "DC2": "DC2: all shocks so far",
    "DC3": "DC3: DC2's change since the start",
}


@dataclass(frozen=True)
class Plan:
    likelihood: Likelihood
    variables: list[str]
    episodes: dict[str, range]
    groups: Groups
    horizons: list[int]

    def draw(self, banded: int, values: Floats, first: int, state: Record, number: int) -> tuple[Record, Rows]:
        """The state sums over the draws. The first `banded` of all draws are also kept one by one."""
        outputs, matrix = self.likelihood.model.variable_positions(self.variables, ""), self.groups.matrix
        history = History(self.likelihood, values[number], outputs)
        parts = [history.episode(rows, method) for rows in self.episodes.values() for method in METHODS]
        found = {
            "episodes": np.concatenate(parts) @ matrix,
            "whole": history.whole @ matrix,
            "impacts": history.impacts() @ matrix[:-1, :-1],
        }
        found |= {
            "shocks": history.smoothed.shocks,
            "errors": history.smoothed.errors,
            "steady": _baseline(history, self.likelihood.data),
        }
        variances = decomposition.forecast_error_variances(history.rule, outputs, self.horizons)
        with np.errstate(invalid="ignore"):
            shares = np.concatenate(
                [
                    100 * variances / variances.sum(axis=2, keepdims=True),
                    moments(history.rule).shares[np.newaxis, outputs],
                ]
            )
        rows = {
            "shares": (shares @ matrix[:-1, :-1])[np.newaxis],
            "episodes": found["episodes"][np.newaxis][: first + number < banded],
        }
        return {name: state.get(name, 0.0) + value for name, value in found.items()}, rows


def _baseline(history: History, data: Observations) -> Floats:
    """What the contributions add to, to give the smoothed variables. It is usually the same in every period."""
    is_flat = not data.identity and history.rule.growth is None
    return history.rule.steady[history.outputs] if is_flat else history.levels - history.whole.sum(axis=2)


class Episodes:
    def __init__(self, settings: Settings) -> None:
        if settings.model.order == 2 or settings.filter.name not in ("auto", "kalman"):
            raise UserError(decomposition.SECOND_ORDER)
        self.source = source = Evaluation(settings)
        self.settings, self.hashes, options = source.settings, source.hashes, settings.episodes
        model, periods = source.model, source.data.periods
        spans = options.periods or {"whole sample": f"{periods[0]}:{periods[-1]}"}
        named = spans if isinstance(spans, dict) else {span: span for span in spans}
        for name, span in named.items():
            if span.count(":") != 1:
                raise UserError(f"The episode '{name}' is not of the form FIRST:LAST, such as 1979Q3:1987Q3.")
        episodes = {
            name: decomposition.find_episode(periods, *span.partition(":")[::2], f"The episode '{name}'")
            for name, span in named.items()
        }
        groups = decomposition.group_shocks(model, options.groups or {}, "episodes.groups")
        variables = list(dict.fromkeys(shown_variables(model, settings.report, model.observables)))
        self.plan = Plan(
            Likelihood(model, source.data, Method()), variables, episodes, groups, sorted(set(options.horizons))
        )
        self.count = settings.scale.posterior_draws if source.at == "posterior" else 1

    def check(self) -> dict[str, float]:
        return self.source.check() | {"decompositions": self.count * len(self.source.data.values) * 1e-4}

    async def run(self, runner: Runner) -> Outcome:
        plan, (values, outcome) = self.plan, await self.source.run(runner, self.count)
        size = len(METHODS) * sum(map(len, plan.episodes.values())) * len(plan.variables) * len(plan.groups.labels)
        jobs = draw_jobs(partial(plan.draw, max(_MOST_VALUES // size, 20)), values, _PER_JOB)
        inputs = {
            "values": values,
            "data": self.source.data.values,
            "trends": self.source.data.times,
            "model": self.source.model.digest,
            "groups": plan.groups.matrix,
            "variables": plan.variables,
            "episodes": [[r.start, r.stop] for r in plan.episodes.values()],
            "horizons": plan.horizons,
        }
        inputs |= {"options": self.source.data.identity} if self.source.data.identity else {}
        results = await runner.run(Stage("decompositions", inputs, jobs, recheck=first_block))
        means = {
            name: np.sum([result.state[name] for result in results], axis=0) / len(values) for name in results[0].state
        }
        draws = {name: np.concatenate([result.rows(name) for result in results]) for name in ("episodes", "shares")}
        return await runner.call("report", partial(_describe, outcome, plan, means, draws, self.settings))


def _summary(draws: Floats, mean: Floats, name: str) -> dict[str, Floats]:
    bands = dict(zip(("q05", "q95"), np.quantile(draws, [0.05, 0.95], axis=0), strict=True)) if len(draws) > 1 else {}
    return {name: mean, **bands}


def _describe(outcome: Outcome, plan: Plan, means: Rows, draws: Rows, settings: Settings) -> Outcome:
    model, dates, variables, labels = (
        plan.likelihood.model,
        np.array(plan.likelihood.data.periods),
        plan.variables,
        plan.groups.labels,
    )
    columns, tables, start = _summary(draws["episodes"], means["episodes"], "value"), {}, 0
    drawn, figures = list(enumerate(variables[:_MOST_DRAWN])), {}
    titles = {name: model.description.labels.get(name, ("", ""))[1][:60] or name for name in variables}
    for number, (episode, rows) in enumerate(plan.episodes.items(), start=1):
        parts = {}
        for method in METHODS:
            part, start = (
                {name: values[start : start + len(rows)] for name, values in columns.items()},
                start + len(rows),
            )
            tables[episode, method], parts[_TITLES[method]] = (
                long_table(dates[rows], variables, labels, **part),
                part["value"],
            )
        for i, variable in drawn:
            panels = {title: pd.DataFrame(values[:, i], dates[rows], labels) for title, values in parts.items()}
            figures[f"episode_{number}_{episode}_{variable}"] = episode_figures.stacked(
                panels, f"{titles[variable]}: {episode}"
            )
    for i, variable in drawn:
        whole, impacts = (
            pd.DataFrame(means[name][:, i], dates, labels[: means[name].shape[2]]) for name in ("whole", "impacts")
        )
        figures[f"whole_sample_{variable}"] = episode_figures.stacked(
            {"": whole}, f"{titles[variable]}: the whole sample"
        )
        figures[f"impacts_{variable}"] = episode_figures.stacked(
            {"": impacts}, f"{titles[variable]}: the impact of each period's shocks", False
        )
    table = pd.concat(tables, names=["episode", "method"]).reset_index(level=[0, 1])
    compared = (
        decomposition.compare_methods(table)
        if len(labels) > 1
        else pd.DataFrame(columns=["sign_differs", "rank_differs"])
    )
    shares = long_table(
        [*plan.horizons, "unconditional"],
        variables,
        labels[:-1],
        **_summary(draws["shares"], draws["shares"].mean(axis=0), "share"),
    )
    shares = shares.rename(columns={"date": "horizon"})
    levels = means["steady"] + means["whole"].sum(axis=2)
    smoothed = pd.DataFrame(
        np.hstack([levels, means["shocks"], means["errors"]]),
        dates,
        [*variables, *model.shocks, *(f"{name} error" for name in model.observables)],
    )
    found = {
        "decomposition.csv": table,
        "disagreements.csv": compared[compared["sign_differs"] | compared["rank_differs"]],
        "contributions.csv": compared,
        "whole_sample.csv": long_table(dates, variables, labels, value=means["whole"]),
        "impacts.csv": long_table(dates, variables, labels[:-1], value=means["impacts"]),
        "variance_decomposition.csv": shares,
        "variance_shares.csv": pd.DataFrame(draws["shares"].mean(axis=0)[-1].T, labels[:-1], variables).reset_index(
            names="shock or group"
        ),
        "smoothed.csv": smoothed.reset_index(names="date" if "date" not in smoothed else "date_"),
    }
    # An episode's name is the user's text, so only its letters and digits reach a path.
    taken: set[str] = set()
    pictures = {
        f"figures/{free_name(re.sub(r'[^A-Za-z0-9]+', '_', name)[:100], taken)}.png": picture
        for name, picture in figures.items()
    }
    outcome.files = {**{name: to_csv(frame) for name, frame in found.items()}, **pictures, **outcome.files}
    own = {
        "Where the methods disagree: mean contributions, and ranks by size": "disagreements.csv",
        "Variance shares, %": "variance_shares.csv",
    }
    outcome.tables = own | outcome.tables
    outcome.headline = {"signs_that_differ": int(compared["sign_differs"].sum()), **outcome.headline}
    if len(draws["episodes"]) < len(draws["shares"]):
        outcome.notes.append(
            f"The bands rest on {len(draws['episodes'])} draws, to bound the memory. Fewer report.variables allow more."
        )
    if plan.likelihood.data.logged:
        outcome.notes.append("In smoothed.csv the observables are in levels, like the data. All else is in logs.")
    if len(variables) > _MOST_DRAWN:
        outcome.notes.append(f"The figures show the first {_MOST_DRAWN} variables. report.variables chooses them.")
    _replicate(outcome, plan, draws["shares"][:, -1], settings)
    return outcome


def _replicate(outcome: Outcome, plan: Plan, shares: Floats, settings: Settings) -> None:
    figures = estimates(outcome.summary()) if "posterior.nc" in outcome.files else {}
    for i, k in np.ndindex(shares.shape[1:]):
        values = shares[:, i, k]
        interval = np.quantile(values, [0.05, 0.95]) if len(values) > 1 else ()
        figures[f"share/{plan.variables[i]}/{plan.groups.labels[k]}"] = Figure(
            values.mean(), values.std() / math.sqrt(len(values)), *interval
        )
    add_replication(outcome, settings, figures)
