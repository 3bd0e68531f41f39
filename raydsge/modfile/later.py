"""Reading on past the first `stoch_simul`, to the state in which a file meets its data.

Nothing here may stop a solution. What cannot be evaluated becomes unknown, and a mistake stops only an estimation.
"""

import re
from contextlib import suppress

from raydsge.errors import UserError
from raydsge.matlab.machine import ScriptEnd, assigned_names
from raydsge.matlab.script import Node, ScriptError, Statement, Unknown, leaves
from raydsge.modfile.commands import DECLARES_ESTIMATION, OUT_OF_SCOPE, Command
from raydsge.modfile.reader import Reader
from raydsge.modfile.source import NeedsFile, Source
from raydsge.modfile.workspace import NOT_COMPUTED

# These simulate or report, and leave the parameters and the shocks' distribution as they are.
_WITHOUT_EFFECT = re.compile(
    r"simul|perfect_foresight_\w+|extended_path|mshocks|det_cond_forecast|(evaluate_)?planner_objective"
)
_USES_MODEL = ("stoch_simul", "calib_smoother", "identification", "dynare_sensitivity")
_SETS_STATE = ("shocks", "initval", "endval", "load_params_and_steady_state", "set_param_value", "m_")


def horizon(nodes: list[Node]) -> int:
    """The offset of the last statement that can count for an estimation.

    A file without `estimation` is read as if one stood where the model is next used, or else at the end, once
    the observables and the priors are declared.
    """
    statements = list(leaves(nodes))
    commands = [s for s in statements if isinstance(s, Command) and not s.is_assignment]
    if estimations := [command.offset for command in commands if command.keyword == "estimation"]:
        return estimations[-1]  # The first one that runs counts.
    declarations = [command.offset for command in commands if DECLARES_ESTIMATION.fullmatch(command.keyword)]
    smoothers = [command.offset for command in commands if command.keyword == "calib_smoother"]
    last = max(declarations + smoothers[:1], default=-1)
    for statement in (s for s in statements if s.offset >= last >= 0):
        if statement.keyword in _USES_MODEL:
            return statement.offset
        if statement.keyword in _SETS_STATE or (isinstance(statement, Command) and statement.is_assignment):
            last = statement.offset
    return last


class LaterReader(Reader):
    """It stops at the first `estimation` that runs, or at the `horizon`."""

    def __init__(self, source: Source, nodes: list[Node]) -> None:
        super().__init__(source, nodes)
        self.horizon = horizon(nodes)
        self.obeyed: set[int] = set()

    def _run_statements(self) -> None:
        for node in self.nodes:
            first = next(leaves([node]))
            if self.last is not None or first.offset > self.horizon:
                break
            try:
                with suppress(ScriptEnd):  # A `return` is passed over, since the user asks for what follows it.
                    self.values.run([node])
            except ScriptError as error:
                self._fail(self.source.error(*error.args), first)
            except RecursionError:
                self._fail(self.source.error(first.offset, "an expression is nested too deeply. Split it."), first)
            except NeedsFile as needed:
                # The digest of a model covers what a plain assignment loads, and stored runs hold that digest.
                needed.later = self.solved is not None and not (first is node and assigned_names(first))
                raise
        if self.last is None:
            self._switch_on()

    def _switch_on(self) -> None:
        """If the file's own conditions pass over its estimation, that is still the one to follow."""
        passed = [
            command
            for command in self.commands
            if DECLARES_ESTIMATION.fullmatch(command.keyword)
            and command.keyword != "varobs"
            and command.offset > (self.solved or 0)
            and command.offset not in self.obeyed
        ]
        if self.model.estimated or all(command.keyword != "estimated_params" for command in passed):
            passed = [command for command in passed if command.keyword == "estimation"]
        with suppress(ScriptEnd):
            for command in passed:
                self._obey(command, None)

    def _obey(self, command: Command, doubt: Unknown | None) -> None:
        self.obeyed.add(command.offset)
        if self.solved is None:
            return super()._obey(command, doubt)
        try:
            super()._obey(command, None if DECLARES_ESTIMATION.fullmatch(command.keyword) else doubt)
        except UserError as error:
            self._fail(error, command, doubt)
        if command.offset == self.horizon and command.keyword in _USES_MODEL:
            self.last = command
            raise ScriptEnd

    def _fail(self, error: UserError, statement: Statement, doubt: Unknown | None = None) -> None:
        reason = str(error).partition("\n")[0].removeprefix(f"{self.source.place(statement.offset)}: ").rstrip(".")
        why = doubt or Unknown(reason, statement.offset)
        if isinstance(statement, Command) and statement.is_assignment:
            self.values.set_parameter(statement.word, why)
            self.values.variables[statement.word] = why
            return
        if isinstance(statement, Command) and statement.keyword == "shocks":
            named = {word for line in statement.body for word in re.findall(r"\w+", line.text)}
            disturbed = [*self.model.shocks, *self.model.observables]
            self.values.doubtful |= {f"stderr_{name}": why for name in disturbed if name in named or statement.rest}
            if doubt:
                return
        self.model.estimation.unread.append(str(error))

    def _refuse(self, command: Command) -> None:
        keyword, why = command.keyword, Unknown(f"{command.keyword} is not run", command.offset)
        if self.solved is None:
            super()._refuse(command)
        elif keyword == "endval":  # Later commands start from these values, and take the shocks' means from them.
            self._initval(command)
        elif keyword == "osr":
            listed = " ".join(c.rest for c in self.commands if c.keyword == "osr_params")
            for name in set(re.findall(r"\w+", listed)) & set(self.model.parameters):
                self.values.set_parameter(name, why)
        elif keyword == "method_of_moments":
            self.values.doubt_model(why)
        elif not _WITHOUT_EFFECT.fullmatch(keyword):
            kind = next(kind for kind, pattern in OUT_OF_SCOPE.items() if pattern.fullmatch(keyword))
            self._refuse_estimation(command.offset, f"'{command.word}' asks for {kind}, which is not supported")

    def _solve(self, command: Command) -> None:
        if command.keyword == "estimation":
            return super()._solve(command)
        self.solved = command.offset if self.solved is None else self.solved
        why = Unknown(NOT_COMPUTED, command.offset)
        self.values.settle(command.offset, self._set_outside())
        self.values.has_solved = True
        self.values.unseen = self.values.unseen or why  # It leaves responses and simulations in the workspace.
        self.values.variables.update({name: why for name in self.model.variables if self.values.holds(name)})
