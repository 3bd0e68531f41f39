"""The two states of a file: at its first `stoch_simul`, for solving, and at its first `estimation`, for all data."""

import math
import re
from collections.abc import Iterable
from pathlib import PurePath

from raydsge.errors import UserError, listing
from raydsge.matlab.script import ScriptError, Statement, leaves, nest
from raydsge.modfile.commands import REPORTS, Command, split
from raydsge.modfile.description import Description, Routine
from raydsge.modfile.expressions import symbols
from raydsge.modfile.later import LaterReader, horizon
from raydsge.modfile.linearity import linearity_notes
from raydsge.modfile.reader import Reader
from raydsge.modfile.source import Source

_QUIET = ("close", "clc", "resid")  # Skipping these needs no note.
_WRITES_FILE = re.compile(r"save|datatomfile|dynasave|(csv|dlm|xls)write|write(table|matrix)")
_STATE = (
    *("variables", "shocks", "parameters", "predetermined", "calibration", "unknown", "mistakes", "initval"),
    *("moments", "check_steady_state"),
)


def read(source: Source) -> Description:
    """The description of the model in `source`, in the state that it asks for."""
    try:
        nodes = nest(split(source.text))
        first = LaterReader(source, nodes) if source.estimating else Reader(source, nodes)
        model = first.run()
        last = first
        if first.last and first.last.keyword == "stoch_simul" and not source.estimating:
            last = _read_on(first) if horizon(nodes) > first.last.offset else first
    except ScriptError as error:
        raise source.error(*error.args) from None
    model.notes += (
        _skipped(first, last) + _shadowed(last) + _own_data(last) + _kept_correlations(model) + linearity_notes(model)
    )
    return model


def _read_on(first: Reader) -> Reader:
    """Give the first state what the file goes on to declare for its estimation."""
    model, reader = first.model, LaterReader(first.source, first.nodes)
    try:
        later = reader.run()
    except UserError as error:  # Later declarations have left the model incomplete.
        model.estimation.unread.append(str(error))
        return first
    known = model.declared.keys()
    model.estimation, model.start_at_calibration = later.estimation, later.start_at_calibration
    model.observables = [name for name in later.observables if name in known]
    model.estimated = [line for line in later.estimated if known >= set(line.names)]
    model.trends = {y: slope for y, slope in later.trends.items() if known >= {y, *(s.name for s in symbols(slope))}}
    rewritten = any(
        command.keyword in ("model", "steady_state_model") and (first.solved or 0) < command.offset < _end(reader)
        for command in reader.commands
    )
    model.changes_later = rewritten or any(getattr(model, part) != getattr(later, part) for part in _STATE)
    model.notes += [note for note in later.notes if note not in model.notes]
    return reader


def _end(reader: Reader) -> float:
    """The offset beyond which the reader has run nothing."""
    if reader.last is not None:
        return reader.last.offset
    return reader.horizon if isinstance(reader, LaterReader) else math.inf


def _skipped(first: Reader, last: Reader) -> list[str]:
    """One note on all that does not count."""
    place, notes, end = first.source.place, [], _end(last)
    matlab = [at for at, statement in last.values.skipped.items() if statement.word not in _QUIET and at < end]
    if matlab:
        notes.append(f"{place(min(matlab))}: {len(matlab)} MATLAB statement(s) are skipped.")
    if last.deterministic:
        notes.append(f"{place(last.deterministic[0])}: deterministic shocks are skipped.")
    if first.model.changes_later and (changed := _changes(first.model, last.model)):
        notes.append(
            f"{place(int(_end(first)))}: solve takes the file's state at this stoch_simul. Whatever uses data takes "
            f"the later values of {listing(changed)}."
        )
    if later := [statement.offset for statement in _counting(leaves(first.nodes)) if statement.offset > end]:
        notes.append(
            f"{place(later[0])}: a file means its state at its first stoch_simul or estimation, so "
            f"{len(later)} later statement(s) are skipped."
        )
    return [Routine(" ".join(notes))] if notes else []


def _counting(statements: Iterable[Statement]) -> Iterable[Statement]:
    for statement in statements:
        is_report = REPORTS.fullmatch(statement.keyword) or statement.keyword in (*_QUIET, "varobs")
        if not is_report or (isinstance(statement, Command) and statement.is_assignment):
            yield statement


def _changes(model: Description, later: Description) -> list[str]:
    """The parameters and deviations that have one value at the first state, and another one later."""
    before, after = (
        state.calibration | {f"stderr_{name}": x for name, x in state.moments.variances.items()}
        for state in (model, later)
    )
    return [name for name, value in before.items() if after.get(name) != value or name in later.unknown]


def _own_data(reader: Reader) -> list[str]:
    name = reader.model.estimation.options.get("datafile", "")
    named = re.compile(rf"(?<!\w){re.escape(PurePath(name).stem)}(?!\w)")
    for statement in leaves(reader.nodes) if name else ():
        if statement.offset < _end(reader) and _WRITES_FILE.fullmatch(statement.word) and named.search(statement.rest):
            return [
                f"{reader.source.place(statement.offset)}: the file makes its own data, {name}, and this line is not "
                "run. A file of that name is from an earlier run. To estimate on a new simulation, set data=simulated."
            ]
    return []


def _kept_correlations(model: Description) -> list[str]:
    moments = model.moments
    moved = [pair for pair in moments.correlations if moments.covariance(pair) != moments.at_first[pair]]
    if not (
        names := [f"corr_{'_'.join(sorted(pair))}" for pair in moved if model.simulation and pair <= {*model.shocks}]
    ):
        return []
    return [
        f"{model.source.name}: {listing(names)} keeps its value when a deviation is set later, as in Dynare's "
        "estimation. Dynare's stoch_simul would keep the old covariance."
    ]


def _shadowed(reader: Reader) -> list[str]:
    places = reader.values.shadowed
    if not (names := [name for name in places if name in reader.model.calibration]):
        return []
    return [
        f"{reader.source.place(places[names[0]])}: this line is MATLAB, so as in Dynare it leaves the parameter "
        f"{listing(names)} unchanged. To set a parameter, start a line with its name."
    ]
