"""What a cell reports of the checks of its particle filter at estimates, or at the calibration."""

from collections.abc import Sequence

from raydsge.outcomes.filter_checks import add_choices, add_filter_audit
from raydsge.outcomes.outcome import Outcome
from raydsge.stages.point_checks import Checks


def add_checks(outcome: Outcome, checks: Checks, tried: Sequence[str], audited: str, remedy: str = "") -> None:
    """`tried` and `audited` name the places of the choices and of the audit. `remedy` is for an objection."""
    choices = checks.choices
    add_choices(outcome, choices, tried[: len(choices)])
    add_filter_audit(outcome, checks.audit, audited, choices[-1] if choices else None)
    if checks.objection:
        fault = f"the Laplace approximation, which misleads here: {checks.objection}"
    elif checks.searched and choices and choices[-1].rejects(checks.searched.name):
        fault = f"the {checks.searched.name} filter, which is too low here (filter_choice.csv)"
        remedy = f"With search.using=particles, name the filter to search on: filter={checks.method.name}."
    else:
        return
    if "converged" in outcome.headline:
        outcome.headline["converged"] = False
    outcome.warnings.append(f"The second-order search maximised {fault}. So do not rely on its estimates. {remedy}")
