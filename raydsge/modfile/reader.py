"""Running a .mod file's statements in order, to build its description."""

import math
import re
from collections.abc import Callable, Iterator

from raydsge.errors import UserError, listing, suggest
from raydsge.modfile.description import Covariances, Description, Equation
from raydsge.modfile.estimated import amend_estimated, read_estimated
from raydsge.modfile.expressions import Symbol, difference
from raydsge.modfile.scope import Scope, constant
from raydsge.modfile.shocks import read_shocks
from raydsge.modfile.source import Source, Statement, statements
from raydsge.modfile.syntax import parse

# Commands that only print or draw something in Dynare.
_REPORTS = re.compile(
    "check|resid|model_info|model_diagnostics|model_local_variable|write_latex_.*|collect_latex_files|"
    "shock_decomposition|identification|forecast|rplot|calib_smoother|close|clc"
)
# These declare what is estimated, so they count even after the first command that solves the model.
_DECLARES_ESTIMATION = re.compile("varobs|estimated_params.*|estimation|observation_trends")
_UNDECLARED = "is not declared. Add it to var, varexo or parameters."


def read(source: Source) -> Description:
    """The description of the model in `source`."""
    return _Reader(source).run()


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.model = Description(source)
        self.pending = statements(source)
        self.values: dict[str, float] = {}  # parameters, and the undeclared names that feed them
        self.solved = False
        self.model_offset = 0
        self.handlers: dict[str, Callable[[Statement], None]] = {
            "var": lambda s: self._declare(s, self.model.variables),
            "varexo": lambda s: self._declare(s, self.model.shocks),
            "parameters": lambda s: self._declare(s, self.model.parameters),
            "varobs": lambda s: self._select(s, self.model.observables),
            "predetermined_variables": lambda s: self._select(s, self.model.predetermined),
            "model": self._model,
            "steady_state_model": self._steady_state_model,
            "initval": self._initval,
            "shocks": self._shocks,
            "estimated_params": self._estimated_params,
            "estimated_params_init": self._estimated_params_init,
            "estimated_params_bounds": self._estimated_params_bounds,
            "steady": self._steady,
            "stoch_simul": self._solve,
            "estimation": self._solve,
        }

    def run(self) -> Description:
        skipped: list[Statement] = []
        for statement in self.pending:
            keyword = statement.keyword
            if _REPORTS.fullmatch(keyword) and not statement.is_assignment:
                continue
            if self.solved and not _DECLARES_ESTIMATION.fullmatch(keyword):
                skipped.append(statement)
            elif statement.is_assignment:
                self._assign(statement)
            elif keyword in self.handlers:
                self.handlers[keyword](statement)
            else:
                raise self._unsupported(statement)
        if skipped:
            self.model.notes.append(
                f"{self.source.place(skipped[0].offset)}: a file means its state at its first stoch_simul "
                f"or estimation, so {len(skipped)} later statement(s) are skipped."
            )
        return self._finish()

    def _finish(self) -> Description:
        model = self.model
        if not model.equations:
            raise UserError(f"{self.source.name} has no equations. Add a 'model; ... end;' block.")
        if len(model.equations) != len(model.variables):
            raise UserError(
                f"{self.source.place(self.model_offset)}: the model has {len(model.equations)} equations "
                f"for {len(model.variables)} variables. Add or remove equations, or names after 'var', "
                "until the counts are equal."
            )
        model.calibration = {name: self.values[name] for name in model.parameters if name in self.values}
        return model

    def _unsupported(self, statement: Statement) -> UserError:
        if statement.text.startswith("@"):
            message = "macros are not supported. Expand them with Dynare's 'savemacro onlymacro' options."
        else:
            hint = suggest(statement.word, self.handlers)
            remedy = hint if hint.startswith("Did") else "Remove it, or move it below stoch_simul."
            message = f"'{statement.word or statement.text[0]}' starts no supported statement. {remedy}"
        return self.source.error(statement.offset, message)

    def _names(self, statement: Statement) -> list[Symbol]:
        _, *declared = parse(self.source, statement, "declaration").children
        return [entry.children[0] for entry in declared]

    def _declare(self, statement: Statement, names: list[str]) -> None:
        model = self.model
        for symbol in self._names(statement):
            if symbol.name in ("var", "varexo", "parameters", "model", "end"):
                raise self.source.error(symbol.offset, "syntax error: a ';' is missing before this keyword.")
            if symbol.name in names:
                continue
            if symbol.name in (*model.variables, *model.shocks, *model.parameters):
                message = f"'{symbol.name}' is already declared as another kind of name. Rename one."
                raise self.source.error(symbol.offset, message)
            names.append(symbol.name)

    def _select(self, statement: Statement, names: list[str]) -> None:
        for symbol in self._names(statement):
            if symbol.name not in self.model.variables:
                hint = suggest(symbol.name, self.model.variables)
                raise self.source.error(symbol.offset, f"'{symbol.name}' is not a declared variable. {hint}")
            if symbol.name not in names:
                names.append(symbol.name)

    def _assign(self, statement: Statement) -> None:
        target, expression = parse(self.source, statement, "assignment").children
        value = constant(self.source, expression, self.values)
        if target.name in self.model.parameters and not math.isfinite(value):
            raise self.source.error(target.offset, f"{target.name} evaluates to {value}. Check its formula.")
        self.values[target.name] = value

    def _block(self, opening: Statement, *allowed: str) -> tuple[set[str], Iterator[Statement]]:
        """A block's options, and its statements up to `end`."""
        options = set(parse(self.source, opening, "command").children[1] or ())
        if options - set(allowed):
            message = f"the option {listing(sorted(options - set(allowed)))} is not supported. Remove it."
            raise self.source.error(opening.offset, message)

        def body() -> Iterator[Statement]:
            for statement in self.pending:
                if statement.text.lower() == "end":
                    return
                if statement.text.lower() in self.handlers:
                    break
                yield statement
            raise self.source.error(opening.offset, f"this {opening.keyword} block is not closed. Add 'end;'.")

        return options, body()

    def _model(self, opening: Statement) -> None:
        _, body = self._block(opening, "linear", "use_dll", "block", "bytecode", "no_static")
        model = self.model
        self.model_offset = opening.offset
        scope = Scope(self.source, model.parameters, model.variables + model.shocks)
        for statement in body:
            line = parse(self.source, statement, "model_line")
            if line.data == "local":
                target, expression = line.children
                if target.name in scope:
                    raise self.source.error(target.offset, f"'{target.name}' is already in use. Rename it.")
                scope.locals[target.name] = scope.resolve(expression, _UNDECLARED)
                continue
            tags, left, right = line.children
            tags = tags or {}
            if tags.keys() & {"static", "dynamic", "mcp", "bind", "relax"}:
                message = "static, dynamic and complementarity tags are not supported. Keep one equation."
                raise self.source.error(statement.offset, message)
            residual = scope.resolve(left if right is None else difference(left, right), _UNDECLARED)
            name = f" '{tags['name']}'" if "name" in tags else ""
            label = f"equation {len(model.equations) + 1}{name} (line {self.source.line(statement.offset)})"
            model.equations.append(Equation(residual, label))

    def _steady_state_model(self, opening: Statement) -> None:
        _, body = self._block(opening)
        scope = Scope(self.source, self.model.parameters + self.model.shocks)
        self.model.steady_state_model = []
        for statement in body:
            target, expression = parse(self.source, statement, "assignment").children
            remedy = "has no value here: it is undeclared, or not yet assigned. Assign it earlier in the block."
            self.model.steady_state_model.append((target.name, scope.resolve(expression, remedy)))
            scope.fixed.add(target.name)

    def _initval(self, opening: Statement) -> None:
        _, body = self._block(opening, "all_values_required")
        model = self.model
        model.initval = dict.fromkeys(model.variables + model.shocks, 0.0)
        for statement in body:
            target, expression = parse(self.source, statement, "assignment").children
            if target.name not in model.initval:
                hint = suggest(target.name, model.initval)
                raise self.source.error(target.offset, f"'{target.name}' is no variable or shock. {hint}")
            model.initval[target.name] = constant(self.source, expression, self.values | model.initval)

    def _shocks(self, opening: Statement) -> None:
        options, body = self._block(opening, "overwrite")
        if options:
            self.model.moments = Covariances()
        read_shocks(self.model, body, self.values)

    def _estimated_params(self, opening: Statement) -> None:
        read_estimated(self.model, self._block(opening)[1], self.values)

    def _estimated_params_init(self, opening: Statement) -> None:
        options, body = self._block(opening, "use_calibration")
        self.model.start_at_calibration |= bool(options)
        amend_estimated(self.model, body, self.values, ("start",))

    def _estimated_params_bounds(self, opening: Statement) -> None:
        amend_estimated(self.model, self._block(opening)[1], self.values, ("lower", "upper"))

    def _steady(self, statement: Statement) -> None:
        self.model.check_steady_state = "nocheck" not in statement.text.lower()

    def _solve(self, statement: Statement) -> None:
        self.solved = True
        if statement.keyword == "estimation" and "(" in statement.text:
            self.model.notes.append(
                f"{self.source.place(statement.offset)}: the options of 'estimation' are not read. Give "
                "the data, the window, the presample and the order as settings."
            )
