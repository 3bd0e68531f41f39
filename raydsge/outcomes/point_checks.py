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
        if "converged" in outcome.headline:
            outcome.headline["converged"] = False
        outcome.warnings.append(
            f"The second-order search maximised the Laplace approximation, which misleads here: {checks.objection}. "
            f"So do not rely on its estimates. {remedy}"
        )
