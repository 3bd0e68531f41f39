"""From the decompositions to their tables and figures."""

import math
import re

import numpy as np
import pandas as pd

from raydsge.analysis import decomposition
from raydsge.analysis.decomposition import METHODS, long_table
from raydsge.analysis.pruned_history import LEVELS, quantiles
from raydsge.filters.paths import Tally
from raydsge.numerics.jit import Floats
from raydsge.outcomes.outcome import Outcome
from raydsge.outcomes.replication import Statistic, add_replication, estimates
from raydsge.outcomes.smoothed import draw_bands
from raydsge.report import episode_figures
from raydsge.settings.shared import WithPaper
from raydsge.stages.jobs import Rows
from raydsge.studies.episodes.draws import Decomposer
from raydsge.studies.episodes.paths import Blocks
from raydsge.text import free_name

_MOST_DRAWN = 4  # variables
_CUT = "The bands rest on {} draws, to bound the memory. Fewer report.variables allow more."
_TITLES = {
    "DC1": "DC1: the episode's own shocks",
    "DC2": "DC2: all shocks so far",
    "DC3": "DC3: DC2's change since the start",
}


def _summary(draws: Floats, mean: Floats, name: str) -> dict[str, Floats]:
    bands = dict(zip(("q05", "q95"), np.quantile(draws, [0.05, 0.95], axis=0), strict=True)) if len(draws) > 1 else {}
    return {name: mean, **bands}


def describe(outcome: Outcome, decomposer: Decomposer, means: Rows, draws: Rows, settings: WithPaper) -> Outcome:
    model, dates, variables, labels = (
        decomposer.likelihood.model,
        np.array(decomposer.likelihood.data.periods),
        decomposer.variables,
        decomposer.groups.labels,
    )
    groups = labels[: draws["shares"].shape[-1]]
    columns, tables, start = _summary(draws["episodes"], means["episodes"], "value"), {}, 0
    drawn, figures = list(enumerate(variables[:_MOST_DRAWN])), {}
    titles = {name: model.description.labels.get(name, ("", ""))[1][:60] or name for name in variables}
    for number, (episode, rows) in enumerate(decomposer.episodes.items(), start=1):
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
        decomposition.compare_methods(table) if groups else pd.DataFrame(columns=["sign_differs", "rank_differs"])
    )
    shares = long_table(
        [*decomposer.horizons, "unconditional"],
        variables,
        groups,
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
        "decomposition": table,
        "disagreements": compared[compared["sign_differs"] | compared["rank_differs"]],
        "contributions": compared,
        "whole_sample": long_table(dates, variables, labels, value=means["whole"]),
        "impacts": long_table(dates, variables, labels[:-1], value=means["impacts"]),
        "variance_decomposition": shares,
        "variance_shares": pd.DataFrame(draws["shares"].mean(axis=0)[-1].T, groups, variables).reset_index(
            names="shock or group"
        ),
        "smoothed": smoothed.reset_index(names="date" if "date" not in smoothed else "date_"),
    }
    # An episode's name is the user's text, so only its letters and digits reach a path.
    taken: set[str] = set()
    safe = {free_name(re.sub("[^A-Za-z0-9]+", "_", name)[:100], taken): figure for name, figure in figures.items()}
    outcome.tables, outcome.figures = found | outcome.tables, safe | outcome.figures
    own = {
        "Where the methods disagree: mean contributions, and ranks by size": "disagreements",
        "Variance shares, %": "variance_shares",
    }
    outcome.shown = own | outcome.shown
    outcome.headline = {"signs_that_differ": int(compared["sign_differs"].sum()), **outcome.headline}
    if len(draws["episodes"]) < len(draws["shares"]):
        outcome.notes.append(_CUT.format(len(draws["episodes"])))
    if decomposer.likelihood.data.logged:
        outcome.notes.append("In smoothed.csv the observables are in levels, like the data. All else is in logs.")
    if len(variables) > _MOST_DRAWN:
        outcome.notes.append(f"The figures show the first {_MOST_DRAWN} variables. report.variables chooses them.")
    _replicate(outcome, decomposer, draws["shares"][:, -1], settings)
    return outcome


def describe_paths(
    outcome: Outcome,
    decomposer: Decomposer,
    means: Rows,
    draws: Rows,
    settings: WithPaper,
    blocks: Blocks,
    particles: int,
) -> Outcome:
    """The same at order 2, where the bands are over the smoothed paths."""
    model, data, variables = decomposer.likelihood.model, decomposer.likelihood.data, decomposer.variables
    levels, is_observed = means["steady"] + means["whole"].sum(axis=2), np.isin(variables, model.observables)
    levels[:, is_observed] = data.in_data_units(levels[:, is_observed])
    describe(outcome, decomposer, means | {"steady": levels - means["whole"].sum(axis=2)}, draws, settings)
    bands = dict(zip([*variables, *model.shocks], quantiles(draws["smoothed"]).transpose(1, 0, 2), strict=True))
    columns = {f"{name} {level}": band[:, i] for name, band in bands.items() for i, level in enumerate(LEVELS)}
    outcome.tables["smoothed"] = pd.concat([outcome.tables["smoothed"], pd.DataFrame(columns)], axis=1)
    outcome.figures["smoothed"] = draw_bands(model, data, bands, variables[:_MOST_DRAWN])
    outcome.shown = {
        f"{title}, at first order" if name == "variance_shares" else title: name
        for title, name in outcome.shown.items()
    }
    outcome.notes.append(
        "At order 2 a contribution is the effect of that shock or group alone, and 'interaction' is the rest. The "
        "bands are over smoothed paths, so they include the uncertainty about the shocks. The variance shares are "
        "those of the first-order solution."
    )
    if len(draws["shares"]) <= len(draws["episodes"]) < blocks.number * blocks.paths:
        outcome.notes.append(_CUT.format(len(draws["episodes"])))
    tally = Tally(*means["tally"] * blocks.number)
    said = tally.describe(particles, "The decompositions")
    if tally.is_noisy:
        remedy = "Check that the parameters fit the data, and raise scale.posterior_draws or the measurement errors."
        outcome.warnings.append(f"{said} So the means are unreliable, and the bands too narrow. {remedy}")
    elif tally.is_few:
        outcome.warnings.append(f"{said} So the means and the bands are rough. Raise scale.posterior_draws.")
    else:
        outcome.notes.append(said)
    return outcome


def _replicate(outcome: Outcome, decomposer: Decomposer, shares: Floats, settings: WithPaper) -> None:
    found = estimates(outcome.tables["summary"]) if outcome.draws else {}
    for i, k in np.ndindex(shares.shape[1:]):
        values = shares[:, i, k]
        interval = np.quantile(values, [0.05, 0.95]) if len(values) > 1 else ()
        found[f"share/{decomposer.variables[i]}/{decomposer.groups.labels[k]}"] = Statistic(
            values.mean(), values.std() / math.sqrt(len(values)), *interval
        )
    add_replication(outcome, settings, found)
