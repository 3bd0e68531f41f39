"""Revisions of the methods, and what the corrections since an earlier one mean for a cell that it made."""

from dataclasses import replace

from raydsge.report.cells import CellRecord

#: Raise this with any correction that changes results, and say below which cells it concerns.
REVISION = 2

_USING_A_LIKELIHOOD = ("estimate", "maximise", "forecast", "episodes", "predictive", "contest", "arma_shocks")
#: The particle filters of the releases that had no audit of them.
EARLIER_FILTERS = ("guided", "bootstrap")
_REMAKE = "To have it made again, add remake=true to its command."


def is_outdated(cell: CellRecord) -> bool:
    """Whether it has results from an earlier revision, of a study that has been corrected since."""
    corrected = cell.settings["study"] in (*_USING_A_LIKELIHOOD, "solve")
    return cell.status == "finished" and cell.revision < REVISION and corrected


def uses_particles(cell: CellRecord) -> bool:
    """Whether its results rest on a particle filter that a run audits."""
    settings, study = cell.settings, cell.settings["study"]
    only_smooths = study == "arma_shocks" or (study == "episodes" and settings.get("at") == "calibration")
    return study in _USING_A_LIKELIHOOD and not only_smooths and settings.get("filter.name") != "kalman"


def is_unaudited(cell: CellRecord) -> bool:
    """Whether an earlier release finished it with a particle filter, which may have been wrong with no message."""
    is_earlier = cell.settings.get("filter.name") in EARLIER_FILTERS and "audit/filter_gap" not in cell.metrics
    return cell.status == "finished" and uses_particles(cell) and is_earlier


def unaudited_warning(subject: str) -> str:
    return (
        f"An earlier release of raydsge made {subject} with a particle filter that was never audited. In a strongly "
        "nonlinear model its likelihood can be far too low. Run the same command with the same output: that audits "
        "it from its checkpoints. If those are gone, add remake=true, which runs it afresh."
    )


def known_faults(cell: CellRecord) -> list[str]:
    """The results that the settings show to have been corrected, although the likelihood is the same."""
    settings, study = cell.settings, cell.settings["study"]
    options = [name for name in ("data.prefilter", "data.trends") if settings.get(name)]
    options += [f"filter.lik_init={start}" for start in (2, 3) if settings.get("filter.lik_init") == start]
    options += ["model.loglinear"] * bool(settings.get("model.loglinear") and not settings.get("data.logdata"))
    results = {"forecast": "forecasts", "episodes": "smoothed values"}
    if study in results and options:
        return [f"{results[study]} under {' and '.join(options)}"]
    return ["the contest's standard errors and p-values"] if study == "contest" else []


def _possible_faults(cell: CellRecord) -> list[str]:
    is_estimated = cell.settings.get("at") != "calibration"  # or else its tables were all computed again
    found = {
        "the verdict on the convergence of SMC": "tempering.csv" in cell.files,
        "the warning of a second peak": "linear_mode.csv" in cell.files,
        "the smoother, for variables of very unequal sizes": "smoothed.csv" in cell.files and is_estimated,
    }
    return [fault for fault, applies in found.items() if applies]


def with_caveats(cell: CellRecord, rechecked: bool) -> CellRecord:
    """The cell as it is shown. It is `rechecked` once a command has computed its stored points again."""
    if is_unaudited(cell):
        cell = replace(cell, warnings=list(dict.fromkeys([unaudited_warning("this cell"), *cell.warnings])))
    if not is_outdated(cell):
        return cell
    made, notes, warnings = "An earlier release of raydsge made this cell", [], []
    if not rechecked:
        warnings.append(
            f"{made}, and some results have been corrected since. Run its command again with the same output: "
            "that checks it, and makes it again if need be."
        )
    elif faults := known_faults(cell):
        warnings.append(f"{made}, and {' and '.join(faults)} have been corrected since. {_REMAKE}")
    elif faults := _possible_faults(cell):
        notes.append(
            f"{made}. Its stored values still hold, but it predates a change to {'; '.join(faults)}. {_REMAKE}"
        )
    return replace(cell, notes=[*notes, *cell.notes], warnings=[*warnings, *cell.warnings])
