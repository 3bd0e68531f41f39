"""From swept settings and an experiment's own axes to a grid's cells."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from raydsge.errors import UserError
from raydsge.runtime.config.cells import GROUPS, PLACEMENT, Cell, Grid
from raydsge.runtime.config.composer import Composer, with_defaults
from raydsge.runtime.config.overrides import MOST_CELLS, parse_overrides
from raydsge.runtime.display.counting import counted
from raydsge.settings.cell import flatten
from raydsge.settings.names import Tree, takes
from raydsge.studies.catalogue import find


def expand(words: Sequence[str], folders: Sequence[Path] = ()) -> Grid:
    return grid_of(parse_overrides(words), folders)


def grid_of(values_by_name: Mapping[str, list], folders: Sequence[Path] = ()) -> Grid:
    """Every combination of the swept settings. A setting that is given replaces the experiment's axis."""
    given = dict(values_by_name)
    for path in given.pop("hydra.searchpath", [[]])[0]:
        folders = [*folders, Path(str(path).removeprefix("file://"))]
    remake = given.pop("remake", [False])
    if remake not in ([True], [False]):
        raise UserError("remake applies to the whole run, and is true or false. Give it one of those.")
    composer = Composer(folders)
    experiment, *others = given.pop("experiment", ["quickstart"])
    if others:
        raise UserError("A run has one experiment. Give each its own command.")
    fixed = {
        "experiment": experiment,
        **{name: values[0] for name, values in given.items() if len(values) == 1},
    }
    tree = composer.tree(fixed)
    own = {name: values for name, values in _axes(tree.get("grid") or {}).items() if not _is_given(name, given)}
    own.update({name: values for name, values in given.items() if len(values) != 1})
    preset, grids = _paper(tree, {**fixed, **own})
    grids = [{name: values for name, values in grid.items() if name not in own} | own for grid in grids]
    names, cells = list(dict.fromkeys(name for grid in grids for name in grid)), {}
    for axes in grids:
        _check_axes(axes)
        for values in counted(list(itertools.product(*axes.values())), "Expanding the grid"):
            swept = dict(zip(axes, values, strict=True))
            cells[repr(swept)] = Cell(composer.settings({**preset, **fixed, **swept}), swept)
    studies = {find(cell.settings.study).settings_class() for cell in cells.values()}
    for name in given:
        if name not in GROUPS and not any(takes(kind, name) for kind in studies):
            raise UserError(f"experiment={experiment} does not use {name}. Leave it out, or see --help for another.")
    return Grid(experiment, names, list(cells.values()), remake[0])


def _axes(grid: Mapping[str, Any]) -> dict[str, list]:
    return {name: values if isinstance(values, list) else [values] for name, values in flatten(grid).items()}


def _is_given(name: str, given: Iterable[str]) -> bool:
    return any(word == name or (word.startswith(f"{name}.") and name not in GROUPS) for word in given)


def _paper(tree: Tree, given: Mapping[str, Any]) -> tuple[Tree, list[dict[str, list]]]:
    """The settings and grids of an experiment's `paper` block, if the user brings no series or model of their own."""
    if not (paper := tree.get("paper")):
        return {}, [{}]
    values = flatten(with_defaults(tree)) | dict(given)
    values.update({f"{group}.name": given[group] for group in GROUPS if isinstance(given.get(group), list)})
    if any(values.get(name) != value for name, value in flatten(paper.get("when", {})).items()):
        return {}, [{}]

    def unset(settings: Mapping[str, Any]) -> dict:
        return {name: value for name, value in settings.items() if not _is_given(name, given)}

    return unset(paper.get("set", {})), [unset(_axes(grid)) for grid in paper.get("grids", [{}])]


def _check_axes(axes: Mapping[str, list]) -> None:
    for name, values in axes.items():
        if name.split(".")[0] in PLACEMENT:
            raise UserError(f"{name} applies to the whole run, and cannot be swept. Give it one value.")
        if not values:
            raise UserError(f"The sweep of {name} has no values. Give it at least one.")
    if math.prod(map(len, axes.values())) > MOST_CELLS:
        sizes = " x ".join(f"{len(values):,} ({name})" for name, values in axes.items())
        raise UserError(f"The grid has at least {sizes} cells, and the limit is {MOST_CELLS:,}. Split the sweep.")
