"""A model ready for computation: its description, its equations' graph and its parameter vector."""

import hashlib
import math
import os
from collections.abc import Sequence
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from raydsge.errors import UserError, listing, suggest
from raydsge.model.graph import Graph
from raydsge.model.parameters import Parameters
from raydsge.modfile.description import Estimated
from raydsge.modfile.expressions import symbols
from raydsge.modfile.reader import read
from raydsge.modfile.source import Source
from raydsge.numerics.jit import Floats, Integers
from raydsge.text import read_text

_LIBRARY = Path(__file__).parent.parent / "library"


class Dsge:
    """It pickles as its source text, so another process needs no file and rebuilds it only once."""

    def __init__(self, source: Source) -> None:
        self.description = description = read(source)
        self.name = source.name
        self.digest = hashlib.sha256(source.text.encode()).hexdigest()
        self.variables = description.variables
        self.shocks = description.shocks
        self.observables = description.observables
        self.graph = Graph(description)
        self.parameters = Parameters(description)
        self.observed = np.array([self.variables.index(name) for name in self.observables], dtype=np.int64)
        self._check_names()
        self.calibration = self._calibrate()

    def __reduce__(self) -> tuple:
        return build, (self.description.source,)

    def position(self, line: Estimated) -> int:
        """Where an estimated quantity stands in the parameter vector."""
        return self.parameters.position(line.name)

    def variable_positions(self, names: Sequence[str], setting: str) -> Integers:
        for name in names:
            if name not in self.variables:
                raise UserError(
                    f"{setting}: {self.name} has no variable '{name}'. {suggest(str(name), self.variables)}"
                )
        return np.array([self.variables.index(name) for name in names], dtype=np.int64)

    def starting_value(self, line: Estimated) -> float:
        """As in Dynare: the value given, else the calibration if the file asks for it, else the prior mean."""
        calibrated = self.parameters.calibration[self.position(line)]
        if line.start is not None:
            return line.start
        if (self.description.start_at_calibration or line.shape is None) and not math.isnan(calibrated):
            return float(calibrated)
        if line.shape == "uniform" and line.third is not None and line.fourth is not None:
            return (line.third + line.fourth) / 2
        return math.nan if line.mean is None else line.mean

    @cached_property
    def inputs(self) -> set[str]:
        """The names whose given values reach the equations or the steady state."""
        needed: set[str] = set()
        assigned: set[str] = set()
        for name, expression in self.description.steady_state_model or ():
            needed |= {symbol.name for symbol in symbols(expression)} - assigned
            assigned.add(name)
        return needed | (self.graph.used_names - assigned)

    def require_values(self, values: Floats) -> None:
        """Refuse a vector in which a parameter that matters has no value."""
        declared = zip(self.description.parameters, values.tolist(), strict=False)
        missing = [name for name, value in declared if math.isnan(value) and name in self.inputs]
        if missing:
            raise UserError(
                f"{self.name}: no value is given for {listing(missing)}. Add '{missing[0]} = ...;' to the "
                f"file, or set model.params.{missing[0]} (params= in Python)."
            )

    def _calibrate(self) -> Floats:
        """The file's values. Whatever has none, but is estimated, takes its starting value."""
        values = self.parameters.calibration.copy()
        for line in self.description.estimated:
            given = self.description.moments.variances if line.kind == "stderr" else self.description.calibration
            if line.kind != "corr" and line.names[0] not in given:
                values[self.position(line)] = self.starting_value(line)
        return values

    def _check_names(self) -> None:
        description = self.description
        unused = [name for name in self.variables if name not in self.graph.used_names]
        if unused:
            raise UserError(f"{self.name}: no equation uses {listing(unused)}. Correct 'var' or the model.")
        disturbed = {*description.moments.variances}.union(
            *description.moments.covariances,
            *(line.names for line in description.estimated if line.kind != "parameter"),
        )
        unobserved = sorted(disturbed - {*self.shocks, *self.observables})
        if unobserved:
            raise UserError(
                f"{self.name}: a measurement error is given for {listing(unobserved)}, which is not "
                "observed. Add it to 'varobs'."
            )
        for line in description.estimated:
            if line.kind != "parameter" and line.name in description.parameters:
                message = f"{line.name} is also the name of a declared parameter. Rename that parameter."
                raise description.source.error(line.offset, message)


def bundled_models() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.mod"))


def load(name: str | os.PathLike[str]) -> Dsge:
    """A bundled model, or the one in a file."""
    if name in bundled_models():
        return build(Source(f"{name}.mod", read_text(_LIBRARY / f"{name}.mod", "model file")))
    path = Path(name).expanduser()
    if not path.exists() and path.stem == str(name):
        raise UserError(f"'{name}' is no bundled model and no file. {suggest(str(name), bundled_models())}")
    return build(Source(str(name), read_text(path, "model file")))


@lru_cache(maxsize=16)
def build(source: Source) -> Dsge:
    try:
        return Dsge(source)
    except RecursionError:
        message = "an expression is nested too deeply. Give a part of it a variable of its own."
        raise UserError(f"{source.name}: {message}") from None
