"""Running a .mod file's statements in order, to build its description."""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePath

from raydsge import limits
from raydsge.errors import UserError, listing, suggest
from raydsge.matlab.machine import ScriptEnd
from raydsge.matlab.script import Node, Statement, Unknown, leaves
from raydsge.modfile import external
from raydsge.modfile.carried import carry, fields
from raydsge.modfile.commands import NOT_ESTIMATED, OUT_OF_SCOPE, REPORTS, Command
from raydsge.modfile.declarations import declare, select
from raydsge.modfile.description import Covariances, Description, Routine
from raydsge.modfile.equations import read_equations, read_steady_state, read_trends
from raydsge.modfile.estimated import amend_estimated, read_estimated
from raydsge.modfile.estimation import read_options
from raydsge.modfile.shocks import read_shocks
from raydsge.modfile.source import Source
from raydsge.modfile.syntax import parse
from raydsge.modfile.workspace import Workspace, finite

# Dynare applies these to the model wherever they stand.
_REWRITES_MODEL = re.compile("ramsey_(model|policy)|discretionary_policy|change_type|model_(replace|remove)|var_remove")
_MODEL_OPTIONS = ("linear", "use_dll", "block", "bytecode", "no_static", "cutoff", "mfs", "differentiate_forward_vars")
_OPTIONS = {
    "model": (*_MODEL_OPTIONS, "parallel_local_files", "linear_decomposition", "balanced_growth_test_tol"),
    "initval": ("all_values_required",),
    "shocks": ("overwrite",),
    "estimated_params": ("overwrite",),
    "estimated_params_init": ("use_calibration",),
    **dict.fromkeys(("var", "steady_state_model", "estimated_params_bounds", "observation_trends"), ()),
}
_SOLVES = ("stoch_simul", "estimation")


class Reader:
    """It stops at the first command that solves the model."""

    def __init__(self, source: Source, nodes: list[Node]) -> None:
        self.source, self.nodes = source, nodes
        self.commands = [node for node in leaves(nodes) if isinstance(node, Command) and not node.is_assignment]
        self.model = model = Description(source)
        self.values = values = Workspace(model, self._obey)
        self.solved: int | None = None  # the offset of the first command that solves the model
        self.last: Statement | None = None  # the command at which it stops
        self.steady_file = f"{PurePath(source.name).stem}_steadystate"
        self.model_offset = 0
        self.deterministic: list[int] = []
        self.handlers: dict[str, Callable[[Command], object]] = {
            "var": lambda c: declare(model, c, model.variables, limits.VARIABLES),
            "varexo": lambda c: declare(model, c, model.shocks, limits.SHOCKS),
            "varexo_det": self._constants,
            "parameters": lambda c: declare(model, c, model.parameters, limits.PARAMETERS),
            "varobs": lambda c: select(model, c, model.observables, limits.SHOCKS),
            "predetermined_variables": lambda c: select(model, c, model.predetermined, limits.VARIABLES),
            "unit_root_vars": lambda c: model.estimation.options.update(lik_init=3),
            "model": self._model,
            "steady_state_model": lambda c: read_steady_state(model, c.body),
            "initval": self._initval,
            "shocks": self._shocks,
            "estimated_params": self._estimated_params,
            "estimated_params_init": self._estimated_params_init,
            "estimated_params_bounds": lambda c: amend_estimated(model, c.body, values, ("lower", "upper")),
            "observation_trends": lambda c: read_trends(model, c.body),
            "load_params_and_steady_state": self._load_values,
            "data": lambda c: None,  # Its options are carried to the estimation.
            **dict.fromkeys(("steady", "resid"), self._steady),
            **dict.fromkeys(_SOLVES, self._solve),
        }

    def run(self) -> Description:
        for command in (command for command in self.commands if _REWRITES_MODEL.fullmatch(command.keyword)):
            self._refuse(command)
        self._run_statements()
        self._check_counts()
        self._calibrate()
        self._observe_late()
        named = [command for command in self.commands if command.keyword == "data"]
        if named and not self.model.estimation.place:  # No estimation follows, and the data are still named.
            read_options(self.model, named[0], self.values.variables["options_"])
        return self.model

    def _run_statements(self) -> None:
        with suppress(ScriptEnd):
            self.values.run(self.nodes)

    def _observe_late(self) -> None:
        """Dynare takes `varobs` wherever it stands."""
        late = [command for command in self.commands if command.keyword == "varobs"]
        for command in late[:1] if self.solved is not None and not self.model.observables else ():
            try:
                self._obey(command, None)
            except UserError as error:
                self.model.estimation.unread.append(str(error))

    def _obey(self, command: Command, doubt: Unknown | None) -> None:
        keyword = command.keyword
        if command.flaw:
            raise self.source.error(*command.flaw)
        if not command.is_assignment:
            carry(command, self.values.variables, doubt)
        if command.is_assignment:
            target, expression = parse(self.source, command, "assignment").children
            value = doubt or finite(target.name, self.values.attempt(expression), target.offset)
            self.values.set_parameter(target.name, value)
            self.values.variables[target.name] = value
            self.values.record_use(expression, target.name)
        elif NOT_ESTIMATED.fullmatch(keyword):
            self._refuse_estimation(command.offset, f"{keyword} would change the posterior, and is not supported")
        elif keyword in self.handlers:
            if doubt and keyword not in (*_SOLVES, "steady", "resid"):
                raise self.source.error(command.offset, f"it is not known whether this runs. {self._explain(doubt)}")
            if others := sorted(command.options().keys() - set(_OPTIONS.get(keyword, command.options()))):
                raise self.source.error(command.offset, f"the option {listing(others)} is not supported. Remove it.")
            try:
                self.handlers[keyword](command)
            except Unknown as unknown:  # Only the blocks of estimation let one through.
                self.model.estimation.unread.append(self._explain(unknown))
        elif not REPORTS.fullmatch(keyword):
            self._refuse(command)

    def _refuse(self, command: Command) -> None:
        kind = next(kind for kind, pattern in OUT_OF_SCOPE.items() if pattern.fullmatch(command.keyword))
        raise self.source.error(command.offset, f"'{command.word}' asks for {kind}, which is not supported. Remove it.")

    def _refuse_estimation(self, offset: int, reason: str) -> None:
        self.model.estimation.refusals.append(f"{self.source.place(offset)}: {reason}. Remove it.")

    def _explain(self, unknown: Unknown) -> str:
        if unknown.mistake:
            return str(self.source.error(unknown.offset or 0, f"{unknown.reason}."))
        return str(self.source.error(unknown.offset or 0, f"this is skipped: {unknown.reason}."))

    def _check_counts(self) -> None:
        model, place = self.model, self.source.place(self.model_offset)
        if not model.equations:
            raise UserError(f"{self.source.name} has no equations. Add a 'model; ... end;' block.")
        if len(model.equations) != len(model.variables):
            raise UserError(
                f"{place}: the model has {len(model.equations)} equations for {len(model.variables)} variables. Add "
                "or remove equations, or names after 'var', until the counts are equal."
            )
        if len(model.static_equations) != sum(equation.dynamic_only for equation in model.equations):
            raise UserError(f"{place}: each equation tagged [static] needs one tagged [dynamic]. Add the other.")
        if self.deterministic and self.solved is None:
            message = "deterministic shocks are not supported. Give a 'stderr' or a variance."
            raise self.source.error(self.deterministic[0], message)

    def _calibrate(self) -> None:
        model, values = self.model, self.values
        found = {name: values.parameter(name) for name in model.parameters} | values.doubtful
        for name, value in found.items():
            if isinstance(value, Unknown):
                (model.mistakes if value.mistake else model.unknown)[name] = self._explain(value)
            elif value is not None:
                model.calibration[name] = float(value)
        if (outside := self._set_outside()) is not None:
            for name, place in outside.items():
                model.unknown[name] = f"{place}: this file is not run."
                model.mistakes.pop(name, None)
            route = "steady_state_model" if model.steady_state_model else "the equations, starting at initval"
            model.notes.append(f"{self.steady_file}.m is not run. The steady state comes from {route}, and may differ.")

    def _set_outside(self) -> dict[str, str] | None:
        """If there is a steady-state file: the parameters that it sets, each with the place."""
        code = external.read_code(self.source, self.steady_file)
        return None if code is None else external.parameters_set(code, self.model.parameters)

    def _constants(self, command: Command) -> None:
        """Deterministic exogenous variables keep their initval, so they are parameters."""
        known = len(self.model.parameters)
        declare(self.model, command, self.model.parameters, limits.PARAMETERS)
        self.values.parameters.update(dict.fromkeys(self.model.parameters[known:], 0.0))
        self.model.constants.update(self.model.parameters[known:])

    def _model(self, command: Command) -> None:
        self.model_offset = command.offset
        self.model.declared_linear |= "linear" in command.options()
        if sum(not line.text.startswith("#") for line in command.body) > 2 * limits.VARIABLES:
            raise self.source.error(
                command.offset, f"the limit is {limits.VARIABLES:,} equations. Use a smaller model."
            )
        read_equations(self.model, command.body)

    def _initval(self, command: Command) -> None:
        model = self.model
        model.initval = dict.fromkeys(model.variables + model.shocks, 0.0) | model.initval
        for statement in command.body:
            target, expression = parse(self.source, statement, "assignment").children
            if target.name not in model.initval and target.name not in model.constants:
                hint = suggest(target.name, model.initval)
                raise self.source.error(target.offset, f"'{target.name}' is no variable or shock. {hint}")
            value = self.values.attempt(expression, model.initval)
            if target.name in model.constants:
                self.values.set_parameter(target.name, value)
            elif not isinstance(value, Unknown):
                model.initval[target.name] = value
            elif target.name in model.shocks:
                raise UserError(f"The mean of {target.name} is not known. {self._explain(value)}")
            elif not any(note.startswith("Some guesses") for note in model.notes):
                said = f"Some guesses in initval are not known, and stay at zero. {self._explain(value)}"
                model.notes.append(Routine(said))

    def _shocks(self, command: Command) -> None:
        if command.options():
            self.model.moments = Covariances()
            self.values.doubtful.clear()
        self.deterministic += read_shocks(self.model, command.body, self.values)

    def _estimated_params(self, command: Command) -> None:
        if command.options():
            self.model.estimated.clear()
        read_estimated(self.model, command.body, self.values)

    def _estimated_params_init(self, command: Command) -> None:
        self.model.start_at_calibration |= bool(command.options())
        amend_estimated(self.model, command.body, self.values, ("start",))

    def _load_values(self, command: Command) -> None:
        name = command.rest.strip("()'\" ")
        words = (self.source.beside(name) or b"").decode("cp1252", "replace").split()
        try:
            found = dict(zip(words[::2], map(float, words[1::2]), strict=True))
        except ValueError:
            found = {}
        if not found:
            raise self.source.error(
                command.offset, f"{name} must lie beside the model, with a name and a number a line."
            )
        for key, value in found.items():
            if key in self.model.parameters:
                self.values.set_parameter(key, value)
            elif key in self.model.declared:
                self.model.initval[key] = value

    def _steady(self, command: Command) -> None:
        self.model.check_steady_state &= "nocheck" not in command.options()
        self.values.settle(command.offset, self._set_outside())

    def _solve(self, command: Command) -> None:
        if self.solved is None and "partial_information" in command.options():
            raise self.source.error(command.offset, "partial_information is not supported. Remove it.")
        if command.keyword == "estimation":
            read_options(self.model, command, self.values.variables["options_"])
        else:
            self.model.simulation = fields(self.values.variables["options_"]) | command.options()
            self.model.simulation["order"] = command.options().get("order", "")
        self.solved = command.offset if self.solved is None else self.solved
        self.last = command
        raise ScriptEnd
