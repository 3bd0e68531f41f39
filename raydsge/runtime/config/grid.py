"""From the command line and `conf/` to the settings of each cell."""

import copy
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pydantic
import yaml
from hydra import compose, initialize_config_dir
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from raydsge.errors import UserError, suggest
from raydsge.runtime.config.overrides import MOST_CELLS, parse_overrides
from raydsge.runtime.config.usage import CONF, options
from raydsge.runtime.display.counting import counted
from raydsge.settings.sections import OWNERS, Settings, flatten

GROUPS = ("experiment", "model", "data", "filter", "sampler", "scale", "cluster", "tracking")
#: These say where a run happens and is kept. They never affect a result, so they cannot be swept.
PLACEMENT = ("output", "cluster", "tracking", "fred")

# These take names of the user's below them, in place of their one value.
_OPEN = ("override.", "episodes.periods.", "episodes.groups.")

Tree = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    settings: Settings
    swept: dict[str, Any]  # its value on each axis of the grid


@dataclass(frozen=True)
class Grid:
    experiment: str
    axes: list[str]
    cells: list[Cell]
    remake: bool = False  # whether the finished cells of an earlier release are made again


def expand(words: Sequence[str], folders: Sequence[Path] = ()) -> Grid:
    """Every combination of the swept settings. A setting on the command line replaces the file's axis."""
    given = parse_overrides(words)
    for path in given.pop("hydra.searchpath", [[]])[0]:
        folders = [*folders, Path(str(path).removeprefix("file://"))]
    remake = given.pop("remake", [False])
    if remake not in ([True], [False]):
        raise UserError("remake applies to the whole run, and is true or false. Give it one of those.")
    composer = _Composer(folders)
    experiment, *others = given.pop("experiment", ["quickstart"])
    if others:
        raise UserError("A run has one experiment. Give each its own command.")
    fixed = {
        "experiment": experiment,
        **{name: values[0] for name, values in given.items() if len(values) == 1},
    }
    tree = composer.tree(fixed)
    own = {name: values for name, values in _axes(tree.get("grid") or {}).items() if not _is_given(name, given)}
    own.update({name: values for name, values in given.items() if len(values) > 1})
    preset, grids = _paper(tree, {**fixed, **own})
    grids = [{name: values for name, values in grid.items() if name not in own} | own for grid in grids]
    names, cells = list(dict.fromkeys(name for grid in grids for name in grid)), {}
    for axes in grids:
        _check_axes(axes)
        for values in counted(list(itertools.product(*axes.values())), "Expanding the grid"):
            swept = dict(zip(axes, values, strict=True))
            cells[repr(swept)] = Cell(composer.settings({**preset, **fixed, **swept}), swept)
    _check_use(given, list(cells.values()), experiment)
    return Grid(experiment, names, list(cells.values()), remake[0])


def _axes(grid: Mapping[str, Any]) -> dict[str, list]:
    return {name: values if isinstance(values, list) else [values] for name, values in flatten(grid).items()}


def _is_given(name: str, given: Iterable[str]) -> bool:
    return any(word == name or (word.startswith(f"{name}.") and name not in GROUPS) for word in given)


def _paper(tree: Tree, given: Mapping[str, Any]) -> tuple[Tree, list[dict[str, list]]]:
    """The settings and grids of an experiment's `paper` block, if the user brings no series or model of their own."""
    paper, values = tree.get("paper") or {}, flatten(tree) | dict(given)
    values.update({f"{group}.name": given[group] for group in GROUPS if isinstance(given.get(group), list)})
    if any(values.get(name) != value for name, value in flatten(paper.get("when", {})).items()):
        return {}, [{}]

    def unset(settings: Mapping[str, Any]) -> dict:
        return {name: value for name, value in settings.items() if not _is_given(name, given)}

    return unset(paper.get("set", {})), [unset(_axes(grid)) for grid in paper.get("grids", [{}])]


def _check_use(given: Mapping[str, Any], cells: Sequence[Cell], experiment: str) -> None:
    studies: set[str] = {cell.settings.study for cell in cells}
    studies |= {"maximise"} if "estimate" in studies else set()  # The model decides which of the two it is.
    for name, owners in OWNERS.items():
        if _is_given(name, given) and studies.isdisjoint(owners):
            word = next(word for word in given if _is_given(name, [word]))
            raise UserError(f"experiment={experiment} does not use {word}. Leave it out, or see --help for another.")


def _check_axes(axes: Mapping[str, list]) -> None:
    for name, values in axes.items():
        if name.split(".")[0] in PLACEMENT:
            raise UserError(f"{name} applies to the whole run, and cannot be swept. Give it one value.")
        if not values:
            raise UserError(f"The sweep of {name} has no values. Give it at least one.")
    if math.prod(map(len, axes.values())) > MOST_CELLS:
        sizes = " x ".join(f"{len(values):,} ({name})" for name, values in axes.items())
        raise UserError(f"The grid has at least {sizes} cells, and the limit is {MOST_CELLS:,}. Split the sweep.")


class _Composer:
    """Hydra composes each choice of groups once. The other settings are then applied to copies."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.folders = [folder.expanduser().resolve() for folder in folders]
        self.trees: dict[tuple[str, ...], Tree] = {}
        self.resolved: dict[str, Any] = {}
        for folder in self.folders:
            if not folder.is_dir():
                raise UserError(f"--config-dir {folder} is not a folder. Check the path.")

    def tree(self, given: Mapping[str, Any]) -> Tree:
        choices = tuple(f"{group}={self._option(group, given[group])}" for group in GROUPS if group in given)
        if choices not in self.trees:
            search = ",".join(repr(f"file://{folder.as_posix()}") for folder in self.folders)
            try:
                with initialize_config_dir(str(CONF), version_base="1.3"):
                    config = compose("config", [*choices, f"hydra.searchpath=[{search}]"])
            except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
                reason = "\n".join(str(error).split("\n\n")[0].splitlines()[:4])
                raise UserError(f"Cannot read {self._file(given)}: {reason}") from None
            if "experiment" in config:
                raise UserError(f"{self._file(given)} must begin with the line '# @package _global_'. Add it.")
            self.trees[choices] = OmegaConf.to_container(config)  # type: ignore[assignment]
        return copy.deepcopy(self.trees[choices])

    def settings(self, given: Mapping[str, Any]) -> Settings:
        tree = self.tree(given)
        del tree["grid"], tree["paper"]
        for name, value in given.items():
            if name not in GROUPS:
                _assign(tree, name, value)
        try:
            return Settings.model_validate(tree | self._interpolated(tree))
        except OmegaConfBaseException as error:
            raise UserError(f"{error.full_key}: {str(error).splitlines()[0]}. Correct the '${{...}}'.") from None
        except pydantic.ValidationError as error:
            problem = error.errors()[0]
            name = ".".join(map(str, problem["loc"]))
            name = next((known for known in flatten(tree) if f"{name}.".startswith(f"{known}.")), name)
            name = next((known for known in given if known.startswith(f"{name}.")), name)
            place = "" if name in given else f"{self._file(given)}: "
            if problem["type"] == "extra_forbidden":
                raise UserError(f"{place}{_unknown(name)}") from None
            if problem["type"] == "value_error":
                raise UserError(f"{problem['ctx']['error']}.") from None
            raise UserError(f"{place}{name}={problem['input']} is not valid. {problem['msg']}.") from None

    def _interpolated(self, tree: Tree) -> Tree:
        """The sections that hold a `${...}`, resolved. OmegaConf is slow, so it sees only what those may refer to."""
        texts = {name: text for name, section in tree.items() if (text := " ".join(_references(section)))}
        references = " ".join(texts.values())
        is_nested = re.search(r"\$\{[^}]*\$\{", references)
        needed = {name: tree[name] for name in tree if name in texts or name in references or is_nested}
        if (key := repr(needed)) not in self.resolved:
            self.resolved[key] = OmegaConf.to_container(OmegaConf.create(needed), resolve=True)
        return {name: self.resolved[key][name] for name in texts}

    def _file(self, given: Mapping[str, Any]) -> Path:
        return options("experiment", self.folders)[given["experiment"]]

    def _option(self, group: str, name: object) -> str:
        known = options(group, self.folders)
        if str(name) not in known:
            remedy = {
                "experiment": " Your own goes in DIR/experiment/NAME.yaml, with --config-dir DIR.",
                "model": " For a file, write model.file=PATH.",
                "data": " For a file, write data.file=PATH.",
            }.get(group, "")
            raise UserError(f"There is no {group} '{name}'. {suggest(str(name), known)}{remedy}")
        path = known[str(name)]
        if not path.is_relative_to(CONF) and name in options(group):
            raise UserError(f"{path} has the name of a built-in {group}, which would hide it. Rename the file.")
        return str(name)


def _references(node: Any) -> Iterator[str]:
    if isinstance(node, dict | list):
        for child in node.values() if isinstance(node, dict) else node:
            yield from _references(child)
    elif isinstance(node, str) and "${" in node:
        yield node


def _assign(tree: Tree, name: str, value: Any) -> None:
    *sections, last = name.split(".")
    for section in sections:
        if name.startswith(_OPEN) and not isinstance(tree.get(section), dict):
            tree[section] = {}
        tree = tree.setdefault(section, {})
        if not isinstance(tree, dict):
            raise UserError(_unknown(name))
    tree[last] = value


def _unknown(name: str) -> str:
    return f"There is no setting '{name}'. {suggest(name, [*GROUPS, 'remake', *_names(Settings)])}"


def _names(section: type[pydantic.BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in section.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, pydantic.BaseModel):
            yield from _names(field.annotation, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}"
