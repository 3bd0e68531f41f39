"""Rewriting a model with any leads and lags as F(y[t-1], y[t], y[t+1], u[t]) = 0.

Auxiliary variables follow the declared ones. Their names hold parentheses, so none can collide.
"""

from dataclasses import dataclass, replace

from raydsge import limits
from raydsge.errors import UserError
from raydsge.modfile.description import Description, Equation
from raydsge.modfile.expressions import Call, Expression, Number, Symbol, difference, rewrite, substitute, symbols


@dataclass(frozen=True)
class TimedSystem:
    equations: list[Equation]
    auxiliaries: dict[str, Expression]  # each one's definition, in terms of earlier variables
    lag_labels: dict[str, str]  # what an auxiliary variable's lag is called, such as z(-3)


def standard_form(model: Description) -> TimedSystem:
    rewriter = _Rewriter(model)
    equations = [replace(equation, residual=rewriter.rewrite(equation)) for equation in model.equations]
    for name, definition in rewriter.auxiliaries.items():
        equations.append(Equation(difference(Symbol(name), definition), f"the definition of {name}"))
    return TimedSystem(equations, rewriter.auxiliaries, rewriter.lag_labels)


class _Rewriter:
    def __init__(self, model: Description) -> None:
        self.shocks = set(model.shocks)
        self.parameters = set(model.parameters)
        self.predetermined = set(model.predetermined)
        self.auxiliaries: dict[str, Expression] = {}
        self.lag_labels: dict[str, str] = {}
        self.shortened: dict[Expression, Expression] = {}
        self.file, self.room = model.source.name, limits.VARIABLES - len(model.variables)

    def rewrite(self, equation: Equation) -> Expression:
        return self._standard(rewrite(substitute(equation.residual, self._retime), self._expected))

    def _standard(self, node: Expression) -> Expression:
        return substitute(self._shorten_leads(node), self._shorten)

    def _define(self, name: str, definition: Expression) -> None:
        self.auxiliaries.setdefault(name, definition)
        if len(self.auxiliaries) > self.room:
            raise UserError(
                f"{self.file}: the leads and lags bring the model beyond the limit of {limits.VARIABLES:,} variables. "
                "Shorten them."
            )

    def _expected(self, node: Call) -> Expression:
        """EXPECTATION(-k)(x) is the k-th lag of a variable that equals x(+k)."""
        periods = node.arguments[0]
        if node.name != "expectation" or not isinstance(periods, Number):
            return node
        definition = self._standard(substitute(node.arguments[1], lambda s: self._shifted(s, -int(periods.value))))
        self._define(name := f"expectation({len(self.auxiliaries) + 1})", definition)
        return Symbol(name, shift=int(periods.value))

    def _retime(self, symbol: Symbol) -> Symbol:
        moves = symbol.name in self.predetermined and not symbol.steady
        return replace(symbol, shift=symbol.shift - 1) if moves else symbol

    def _shorten(self, symbol: Symbol) -> Symbol:
        """The symbol with a lag of at most one period, and with no shift at all on a shock."""
        if symbol.name in self.shocks and symbol.shift != 0:
            name, depths = symbol.name, range(max(-symbol.shift, 1))
        elif symbol.shift < -1:
            name, depths = symbol.name, range(1, -symbol.shift)
        else:
            return symbol
        for depth in depths:
            copy = f"{symbol.name}({-depth})"
            self._define(copy, Symbol(name, shift=-1 if depth else 0))
            self.lag_labels[copy] = f"{symbol.name}({-depth - 1})"
            name = copy
        return Symbol(name, shift=max(symbol.shift, -1))

    def _shorten_leads(self, node: Expression) -> Expression:
        if node not in self.shortened:
            self.shortened[node] = self._without_long_leads(node)
        return self.shortened[node]

    def _without_long_leads(self, node: Expression) -> Expression:
        """Replace each term that looks more than one period ahead by the lead of its expectation.

        An expectation passes only through sums and through factors known today. Beyond those the whole
        nonlinear term must move, or its variance would be lost at second order.
        """
        lead = _longest_lead(node)
        if lead <= 1:
            return node
        if isinstance(node, Call):
            ahead = [_longest_lead(argument) > 0 for argument in node.arguments]
            scaled = (node.name == "*" and not all(ahead)) or (node.name == "/" and not ahead[1])
            if node.name in ("+", "-") or scaled:
                return Call(node.name, tuple(map(self._shorten_leads, node.arguments)))
        term = substitute(substitute(node, lambda s: self._shifted(s, 1 - lead)), self._shorten)
        for _ in range(lead - 1):
            # Plain leads of one variable share their chain.
            name = (
                f"{term.name}({term.shift:+})"
                if isinstance(term, Symbol)
                else f"expectation({len(self.auxiliaries) + 1})"
            )
            self._define(name, term)
            term = Symbol(name, shift=1)
        return term

    def _shifted(self, symbol: Symbol, periods: int) -> Symbol:
        constant = symbol.steady or symbol.name in self.parameters
        return symbol if constant else replace(symbol, shift=symbol.shift + periods)


def _longest_lead(node: Expression) -> int:
    return max((symbol.shift for symbol in symbols(node)), default=0)
