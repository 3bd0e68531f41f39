"""What a cell reports of its particle filter: how it was chosen, and what the audit found."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from raydsge.filters.choice import Choice
from raydsge.filters.trials import Trial
from raydsge.outcomes.outcome import Outcome
from raydsge.stages.filter_audit import FilterAudit


def add_choices(outcome: Outcome, choices: Sequence[Choice], places: Sequence[str]) -> None:
    """The last choice is the one that holds. `places` say where each was made, as in "at the estimates"."""
    if not choices:
        return
    tables = [choice.table.assign(place=place) for choice, place in zip(choices, places, strict=True)]
    table = pd.concat(tables, ignore_index=True)
    outcome.tables["filter_choice"] = table[["place", *table.columns[:-1]]]
    outcome.notes.append(f"{choices[-1].reason} The trials were {places[-1]} (filter_choice.csv).")


def add_filter_audit(outcome: Outcome, audit: FilterAudit, place: str, choice: Choice | None = None) -> None:
    """`place` names the points, as in "6 posterior draws". `choice` is that of filter=auto."""
    own, unguided = audit.own, audit.unguided
    outcome.tables["filter_audit"] = pd.concat([_rows(trial, own) for trial in (own, *audit.others)], ignore_index=True)
    shown = audit.higher or next((t for t in audit.agreeing if not t.method.kind.is_guided), unguided)
    outcome.metrics.update({"audit/filter_gap": shown.lead(own), "audit/second_filter_sd": shown.variance**0.5})
    if audit.higher or audit.hidden:
        if "converged" in outcome.headline:
            outcome.headline["converged"] = False
        outcome.warnings.append(_too_low(audit, place, choice is not None))
        return
    said = f"Audit of the filter: at {place}, {_gap(shown, own)} (filter_audit.csv)."
    if any(trial is shown for trial in audit.agreeing):
        outcome.notes.append(f"{said} That confirms the level of {own.name}.")
        return
    said += f" It is too noisy to tell whether {own.name} is right."
    if audit.agreeing:
        outcome.notes.append(f"{said} But {_gap(audit.agreeing[0], own)}, though it shares the guide.")
    elif choice and not choice.doubt:
        outcome.notes.append(f"{said} The level rests on the trials of filter=auto.")
    elif choice:
        outcome.warnings.append(f"{choice.doubt} {said}")
    else:
        outcome.warnings.append(f"{said} With filter=auto, the trials go on until a precise filter has checked it.")


def _too_low(audit: FilterAudit, place: str, is_chosen: bool) -> str:
    own, higher = audit.own, audit.higher
    remedy = "Leave out the filter and its particles, so that filter=auto chooses them by trial"
    if not higher:
        return (
            f"The likelihood is too low away from the draws, so do not rely on these results. This cell used "
            f"{own.name}. It shows no gap at {place}, but {audit.hidden}. {remedy}."
        )
    if is_chosen:
        name = "robust" if higher.method.kind.is_local else higher.method.name
        remedy = f"Run again with filter={name} and filter.particles={higher.method.particles}, or more"
    return (
        f"The likelihood is too low, so do not rely on these results. At {place}, {higher.name} gives "
        f"{higher.lead(own):,.1f} log points more than {own.name}, which this cell used (filter_audit.csv). "
        f"Both are unbiased, so the lower one is wrong, however small its spread. {remedy}."
    )


def _gap(trial: Trial, own: Trial) -> str:
    return f"{trial.name} has a gap of {trial.lead(own):+,.2f} log points, with a standard deviation of " + (
        f"{trial.variance**0.5:.2g} in each run"
    )


def _rows(trial: Trial, own: Trial) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "filter": trial.method.name,
            "particles": trial.method.particles,
            "point": np.arange(1, len(trial.logs) + 1),
            "log_likelihood": trial.levels,
            "sd": trial.logs.std(axis=1, ddof=1),
            "gap": trial.levels - own.levels,
        }
    )
