"""Telling Dynare's statements from MATLAB's, and gathering its blocks.

As in Dynare, a statement that starts with neither a keyword nor a parameter is MATLAB, and so is the rest of its line.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from raydsge.matlab import script
from raydsge.matlab.script import STRING, Statement

#: These only print, draw or store something, or set up another command that does.
REPORTS = re.compile(
    r"check|model_info|model_diagnostics|model_local_variable|write_latex_\w+|collect_latex_files|rplot|forecast|"
    r"(plot_|realtime_|squeeze_)?shock_decomposition|initial_condition_decomposition|identification|calib_smoother|"
    r"dynare_sensitivity|(plot_)?conditional_forecast|dyna(save|type)|save_params_and_steady_state|periods|dsample|"
    r"(prior|posterior)_function|model_comparison|histval_file|smoother2histval|external_function|osr_params|"
    r"print_bytecode_\w+|set_time|bvar_(density|forecast)|compilation_setup|histval|shock_groups|init2shocks|"
    r"conditional_forecast_paths|optim_weights|osr_params_bounds|epilogue|generate_irfs|matched_moments"
)
#: What raydsge does not do.
OUT_OF_SCOPE = {
    "optimal policy": re.compile(r"ramsey_\w+|planner_objective|discretionary_policy|evaluate_planner_objective|osr"),
    "perfect foresight": re.compile(r"simul|perfect_foresight_\w+|extended_path|endval|mshocks|det_cond_forecast"),
    "occasionally binding constraints": re.compile(r"occbin_\w+"),
    "models with trend variables": re.compile(r"(log_)?trend_var|deterministic_trends"),
    "a feature": re.compile(
        r"change_type|homotopy_setup|initval_file|method_of_moments|(var|pac|trend_component|var_expectation)_model|"
        r"markov_switching|sbvar|svar(_identification)?|ms_(estimation|simulation)|model_(replace|remove)|var_remove"
    ),
}
#: Blocks that would change the posterior.
NOT_ESTIMATED = re.compile(r"(moment|irf)_calibration|filter_initial_state|heteroskedastic_shocks")
#: What is estimated, and from which data.
DECLARES_ESTIMATION = re.compile(
    f"varobs|estimated_params.*|estimation|observation_trends|data|{NOT_ESTIMATED.pattern}"
)
KEYWORDS = (
    *("var", "varexo", "varexo_det", "parameters", "varobs", "predetermined_variables", "unit_root_vars", "model"),
    *("steady_state_model", "initval", "shocks", "estimated_params", "estimated_params_init", "steady", "resid"),
    *("estimated_params_bounds", "observation_trends", "stoch_simul", "estimation", "load_params_and_steady_state"),
)
_BLOCKS = re.compile(
    r"model|steady_state_model|(init|end|hist)val|m?shocks|estimated_params(_init|_bounds)?|\w+_trends|shock_groups|"
    r"init2shocks|conditional_forecast_paths|optim_weights|osr_params_bounds|epilogue|generate_irfs|matched_moments|"
    rf"(ramsey|occbin)_constraints|homotopy_setup|svar_identification|model_replace|{NOT_ESTIMATED.pattern}"
)
_KEYWORD = re.compile(
    "|".join([*KEYWORDS, "data", *(kind.pattern for kind in (REPORTS, NOT_ESTIMATED, *OUT_OF_SCOPE.values()))])
)
_LEAD = re.compile(r"([A-Za-z_]\w*+)\s*+(=(?!=)|\.)?", re.ASCII)
_MATLAB_DATA = re.compile(r"data\b(?!\s*+\(\s*+\w++\s*+=(?!=))", re.IGNORECASE)  # a common name for a matrix
_QUOTED = rf"{STRING}|\$[^$\n]*+\$"
_TERMINATOR = re.compile(rf"{_QUOTED}|(?P<end>;|/\*)")
_DECLARED = re.compile(rf"{_QUOTED}|\((?:{_QUOTED}|[^()])*+\)|(\w+)")
_VERBATIM, _END = re.compile(r"verbatim\s*+;", re.IGNORECASE), re.compile(r"\bend\s*+;")
_OPTION = re.compile(rf"{STRING}|[()\[\],]")


@dataclass(frozen=True)
class Command(Statement):
    """A statement of Dynare's. A `flaw`, with its offset, is raised only if the statement counts."""

    body: tuple[Statement, ...] = ()
    flaw: tuple[int, str] | None = None

    @property
    def is_assignment(self) -> bool:
        return self.rest.startswith("=") or not _KEYWORD.fullmatch(self.keyword)

    def options(self) -> dict[str, str]:
        """Those in the parentheses after the keyword, each with the text of its value."""
        found, depth, start, rest = {}, 0, 1, self.rest
        for match in _OPTION.finditer(rest if rest.startswith("(") else ""):
            depth += (match.group() in ("(", "[")) - (match.group() in (")", "]"))
            if depth == 0 or (depth == 1 and match.group() == ","):
                name, _, value = rest[start : match.start()].partition("=")
                found[name.strip().lower()], start = value.strip().strip("'\""), match.end()
            if depth == 0:
                break
        return {name: value for name, value in found.items() if name}


def split(text: str) -> Iterator[Statement]:
    """Commands and MATLAB statements, in order."""
    text, position, native_until = script.blank_comments(text), 0, 0
    parameters: set[str] = set()
    while (start := script.next_start(text, position)) is not None:
        lead = _LEAD.match(text, start)
        if opening := _VERBATIM.match(text, start):
            closing = _END.search(text, opening.end())
            stop, position = closing.span() if closing else (len(text), len(text))
            inner = script.statements(text[opening.end() : stop])
            for statement in inner:  # MATLAB's `steady` is the command itself.
                yield (Command if statement.text == "steady" else Statement)(
                    statement.text, opening.end() + statement.offset
                )
        elif text.startswith("/*", start) or (
            lead
            and (
                (lead[1] in parameters and start >= native_until)
                or (not lead[2] and _KEYWORD.fullmatch(lead[1].lower()) and not _MATLAB_DATA.match(text, start))
            )
        ):
            command, position = _command(text, start)
            if command.keyword == "parameters":
                parameters.update(_DECLARED.findall(command.rest))
            yield command
        else:
            statement = script.statement_at(text, start)
            position = start + len(statement.text)
            if position >= native_until:
                native_until = text.find("\n", position) % (len(text) + 1)
            yield statement


def _piece(text: str, start: int) -> tuple[Command, int]:
    """The statement from `start` to its semicolon, and the position after that."""
    end = next((match for match in _TERMINATOR.finditer(text, start) if match["end"]), None)
    if end and end.group() == ";":
        return Command(text[start : end.start()].rstrip(), start), end.end()
    flaw = (len(text.rstrip()), "the last statement does not end. Add a ';'.")
    flaw = (end.start(), "this comment is never closed. Add '*/'.") if end else flaw
    return Command(text[start:].rstrip(), start, flaw=flaw), len(text)


def _command(text: str, start: int) -> tuple[Command, int]:
    opening, position = _piece(text, start)
    if opening.flaw or opening.is_assignment or not _BLOCKS.fullmatch(opening.keyword):
        return opening, position
    body: list[Statement] = []
    flaw = (start, f"this {opening.keyword} block is not closed. Add 'end;'.")
    while (found := script.next_start(text, position)) is not None:
        line, position = _piece(text, found)
        if line.text.lower() == "end":
            return Command(opening.text, start, tuple(body), line.flaw), position
        if line.flaw or line.text.lower() in KEYWORDS:
            return Command(opening.text, start, flaw=line.flaw or flaw), position
        script.require_few(len(body), found)
        body.append(line)
    return Command(opening.text, start, flaw=flaw), position
