"""The values that a file has built so far: its parameters, and the variables of its MATLAB lines."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from raydsge.errors import suggest
from raydsge.matlab.evaluator import guarded
from raydsge.matlab.functions import FUNCTIONS as MATLAB_FUNCTIONS
from raydsge.matlab.functions import floats, scalar, text
from raydsge.matlab.machine import Machine, assigned_names
from raydsge.matlab.script import ScriptError, Statement, Unknown
from raydsge.matlab.syntax import Tree, parse, split_assignment
from raydsge.modfile import external
from raydsge.modfile.commands import KEYWORDS, Command
from raydsge.modfile.description import Description
from raydsge.modfile.expressions import FUNCTIONS, Call, Expression, Number, Symbol, symbols, to_graph

Value = float | Unknown
NOT_COMPUTED = "what this computes is not known while the file is read"

_PARAMS, _SIGMA, _ERRORS = (("field", ("name", "M_"), ("text", name)) for name in ("params", "Sigma_e", "H"))
_LABELS = re.compile(r"M_\.(\w+_names_(tex|long)|[df]name)\b")
_CHANGES_FOLDER = ("cd", "chdir")
# Dynare's functions that print or store results, and MATLAB's that save a figure.
_REPORTING = re.compile(
    r"datatomfile|send_\w+_to_workspace|disp_\w+|dyn_(figure|saveas)|dyn2vec|generate_trace_plots|trace_plot|"
    r"mh_autocorrelation_function|exportgraphics|export_fig|matlab2tikz|tiledlayout|nexttile|annotation|linkaxes|datetick"
)
# These hand M_ and options_ back as they got them.
_SOLVING = re.compile(r"(stoch_simul|resol|check)\s*\(")


class Workspace(Machine):
    """`obey` takes each of Dynare's commands, with the reason if it is not known whether that command runs."""

    def __init__(self, model: Description, obey: Callable[[Command, Unknown | None], None]) -> None:
        super().__init__()
        self.model, self.source, self.obey = model, model.source, obey
        self.variables.update(options_={}, oo_={})
        self.parameters: dict[str, Value] = {}  # Dynare's M_.params, which a MATLAB variable of the same name is not
        self.steady: dict[str, Value] = {}  # what the last `steady` left, where that differs
        self.doubtful: dict[str, Unknown] = {}  # standard deviations and correlations
        self.shadowed: dict[str, int] = {}  # where a MATLAB line seems to set a parameter, and does not
        self.has_solved = False
        self._moved = False

    def set_parameter(self, name: str, value: Value) -> None:
        self.parameters[name] = value
        self.steady.pop(name, None)
        self.shadowed.pop(name, None)

    def record_use(self, expression: Expression, target: str) -> None:
        """Remember that the target is computed from these parameters now, and will not follow them."""
        for name in {symbol.name for symbol in symbols(expression)} - {target}:
            if target not in (fed := self.model.feeds.setdefault(name, [])):
                fed.append(target)

    def parameter(self, name: str) -> Value | None:
        """One with no value of its own takes a MATLAB variable's, where Dynare would fail."""
        value = self.parameters.get(name, self.variables.get(name))
        return (
            value.item() if isinstance(value, np.ndarray) and value.size == 1 else value if _is_value(value) else None
        )

    def settle(self, offset: int, set_outside: Collection[str] | None) -> None:
        """After `steady`, later lines see the steady state and the parameters that it sets."""
        model, why = self.model, Unknown(NOT_COMPUTED, offset)
        self.steady.update(dict.fromkeys([*model.variables, *(set_outside or ())], why))
        known = dict.fromkeys(model.shocks, 0.0) | model.initval
        known |= {name: x if isinstance(x := self.parameter(name), float) else math.nan for name in model.parameters}
        for name, expression in (model.steady_state_model or []) if set_outside is None else []:
            known[name] = float(to_graph(expression, lambda symbol: known[symbol.name]))
            if name in model.declared:
                self.steady[name] = known[name] if math.isfinite(known[name]) else why

    def constant(self, node: Expression, own: Mapping[str, float] | None = None) -> float:
        """The value of an expression in a statement of Dynare's. It may raise Unknown."""

        def fold(node: Expression) -> Expression:
            if isinstance(node, Number):
                return node
            if isinstance(node, Symbol) or node.name in self.model.parameters:
                return Number(own[node.name] if own and node.name in own else self._named(node))
            arguments, name = tuple(map(fold, node.arguments)), node.name.lower()
            is_operator = not re.match(r"\w", name)
            if is_operator or (
                name in FUNCTIONS and len(arguments) in FUNCTIONS[name][1] and not self.holds(node.name)
            ):
                return Call(name, arguments)
            if name in FUNCTIONS or name.startswith("_"):
                self._named(node)
            numbers = [("number", _folded(argument)) for argument in arguments]
            with guarded(node.offset):
                return Number(scalar(self.value(("index", parse(node.name), numbers))))

        return _folded(fold(node))

    def attempt(self, node: Expression, own: Mapping[str, float] | None = None) -> Value:
        try:
            return self.constant(node, own)
        except Unknown as unknown:
            return unknown.with_traceback(None)

    def _named(self, node: Symbol | Call) -> float:
        name, model = node.name, self.model
        value = self.steady.get(name, self.parameter(name) if name in model.parameters else None)
        if isinstance(value, Unknown):
            raise value
        if value is not None:
            return value
        if name in model.parameters:
            raise Unknown(f"'{name}' has no value here. Assign it further up", node.offset, mistake=True)
        if name in model.initval and not self.holds(name):
            return model.initval[name]
        if not (self.holds(name.partition(".")[0]) or name.lower() in ("pi", "inf", "nan", "eps") or self.unseen):
            hint = suggest(name, [*self.variables, *model.parameters])
            message = f"'{name}' has no value here: it is undeclared, or not yet assigned. Assign it further up."
            raise self.source.error(node.offset, f"{message} {hint}" if hint.startswith("Did") else message)
        with guarded(node.offset):
            return scalar(self.value(parse(name)))

    def holds(self, name: str) -> bool:
        return name == "M_" or super().holds(name)

    def lookup(self, name: str) -> Any:
        if name != "M_":
            return super().lookup(name)
        model = self.model
        names = {"param": model.parameters, "endo": model.variables, "exo": model.shocks}
        self.steps += len(model.parameters) // 10 + (len(model.shocks) ** 2 + len(model.observables) ** 2) // 1000
        values = [self.steady.get(name, self.parameters.get(name)) for name in model.parameters]
        unknown = next((value for value in values if isinstance(value, Unknown)), None)
        return {
            "params": unknown or np.array(values, dtype=float)[:, np.newaxis],
            "Sigma_e": next(iter(self.doubtful.values()), None) or model.moments.matrix(model.shocks),
            "H": next(iter(self.doubtful.values()), None) or model.moments.matrix(model.observables),
            **{f"{kind}_names": list(listed) for kind, listed in names.items()},
            **{f"{kind}_nbr": float(len(listed)) for kind, listed in names.items()},
        }

    def call(self, name: str, arguments: list[Any]) -> Any:
        if name == "get_param_by_name":
            return self._named(Symbol(self._declared(arguments[0])))
        if name.lower() not in MATLAB_FUNCTIONS and (code := external.read_code(self.source, name)):
            why = Unknown(f"{code.name} is not run")  # It gets its place on the way out.
            if external.changes_the_model(code):
                self.doubt_all(why)
            raise why
        return super().call(name, arguments)

    def assign(self, target: Tree, value: Any) -> None:
        whole, arguments = target[1:] if target[0] == "index" else (target, [("all",)])
        names, shocks = self.model.parameters, self.model.shocks
        if whole == _PARAMS:
            chosen = self.indices((len(names), 1), arguments)[0]
            values = [value] * len(chosen) if isinstance(value, Unknown) else floats(value).ravel().tolist()
            for i, each in zip(chosen, values * len(chosen) if len(values) == 1 else values, strict=True):
                self.set_parameter(names[i], each)
        elif whole in (_SIGMA, _ERRORS) and not isinstance(value, Unknown):
            covariance = self.replaced(self.value(whole), arguments, floats(value)) if whole != target else value
            self.model.moments.set_matrix(shocks if whole == _SIGMA else self.model.observables, floats(covariance))
        elif target == ("name", "M_"):
            raise Unknown("it changes Dynare's M_")
        else:
            super().assign(target, value)

    def execute(self, statement: Statement) -> None:
        if isinstance(statement, Command):
            self._looped += len(statement.text) + sum(len(line.text) for line in statement.body) if self._loops else 0
            return self.obey(statement, None)
        word, target = statement.word, split_assignment(statement.text)[0]
        if target == "Sigma_e" and self.model.shocks:
            raise ScriptError(statement.offset, "Sigma_e is not supported. Write a shocks block.")
        if target in self.parameters:
            self.shadowed[target] = statement.offset
        if _LABELS.match(target) or self._passes_over(statement):
            return None
        self._moved |= word in _CHANGES_FOLDER
        if word == "set_param_value":
            with guarded(statement.offset):
                self._set_by_name(statement)
        elif word not in _CHANGES_FOLDER:
            super().execute(statement)

    def _passes_over(self, statement: Statement) -> bool:
        """Skip a call that leaves the model as it is, and say whether the statement is one."""
        target, expression = split_assignment(statement.text)
        if self.has_solved and _SOLVING.match(expression):
            why = Unknown(NOT_COMPUTED, statement.offset)
            self.variables.update(dict.fromkeys(set(assigned_names(statement)) - {"M_", "options_"}, why))
        elif target or not _REPORTING.fullmatch(statement.word):
            return False
        self.skipped[statement.offset] = statement
        return True

    def _set_by_name(self, statement: Statement) -> None:
        name, expression = parse(statement.text)[2]
        name = self._declared(self.value(name))
        try:
            with guarded(statement.offset):
                self.set_parameter(name, scalar(self.value(expression)))
        except Unknown as unknown:
            self.set_parameter(name, unknown)

    def _declared(self, name: Any) -> str:
        if text(name) not in self.model.parameters:
            raise Unknown(f"'{text(name)[:40]}' is not a declared parameter")
        return text(name)

    def contents(self, name: str) -> bytes | None:
        if self._moved:
            raise Unknown("it follows a change of folder")
        return self.source.beside(name)

    def doubt(self, statement: Statement, why: Unknown) -> None:
        if isinstance(statement, Command):
            return self.obey(statement, why)
        if self._passes_over(statement):
            return None
        word, names = statement.word, assigned_names(statement)
        named = re.match(r"set_param_value\(\s*'(\w+)'", statement.text)
        if not word and not names:
            raise ScriptError(statement.offset, "this starts no statement. Remove it, or make it a comment.")
        if named and named[1] in self.model.parameters:
            self.set_parameter(named[1], why)
        elif "M_" in names or re.match(r"oo_\.exo_steady_state", statement.text):
            self.doubt_model(why, "Sigma_e" not in statement.text[:12], "params" not in statement.text[:12])
        elif word in ("options_", "oo_") and names:
            field = re.match(r"\w+\.(\w+)", statement.text)
            if field and isinstance(self.variables[word], dict):
                self.variables[word] = {**self.variables[word], field[1]: why}
        elif word == "load" and not names:
            (self.doubt_all if "Dynare's own" in why.reason else self.doubt_variables)(why)
        elif word in _CHANGES_FOLDER:
            self._moved = True
        elif not names and not self.holds(word) and (code := external.read_code(self.source, word)):
            if external.changes_the_model(code):
                self.doubt_all(why)
            elif not external.is_function(code):
                self.doubt_variables(why)
        elif not names and (close := get_close_matches(word, KEYWORDS, 1, 0.85)) and not self.holds(word):
            raise ScriptError(statement.offset, f"'{word}' starts no supported statement. Did you mean '{close[0]}'?")
        else:
            super().doubt(statement, why)

    def doubt_variables(self, why: Unknown) -> None:
        own = {name: self.variables[name] for name in ("options_", "oo_")}
        super().doubt_all(why)
        self.variables.update(own)

    def doubt_model(self, why: Unknown, parameters: bool = True, shocks: bool = True) -> None:
        if parameters:
            self.parameters, self.steady = dict.fromkeys(self.model.parameters, why), {}
        if shocks:
            self.doubtful.update({f"stderr_{name}": why for name in self.model.shocks})

    def doubt_all(self, why: Unknown) -> None:
        self.doubt_variables(why)
        self.doubt_model(why)


def _folded(node: Expression) -> float:
    return float(to_graph(node, lambda symbol: math.nan))


def _is_value(value: Any) -> bool:
    return isinstance(value, float | Unknown)


def finite(name: str, value: Value, offset: int) -> Value:
    if isinstance(value, Unknown) or math.isfinite(value):
        return value
    return Unknown(f"{name} evaluates to {value}. Check its formula", offset, mistake=True)
