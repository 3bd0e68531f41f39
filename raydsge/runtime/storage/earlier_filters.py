"""Finding the cells that were begun when filter=auto meant the guided filter, and a chain's screen was never doubted.

Such a cell has the identity of `filter=guided sampler.screen=always`, and it goes on with those settings.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from raydsge.problems.inputs import Inputs
from raydsge.report.cells import CellRecord
from raydsge.report.revisions import EARLIER_FILTERS, uses_particles
from raydsge.runtime.config.cells import Cell
from raydsge.runtime.notes import Notes
from raydsge.runtime.storage.folder import drafts_of, stored_cells
from raydsge.studies.catalogue import find
from raydsge.studies.study import Study


class Opened(NamedTuple):
    studies: list[Study]
    replaced: dict[int, str]  # by a cell's place in the grid, the identity of the stored one that it makes again


def as_stored(cells: Sequence[Cell], studies: Sequence[Study], inputs: Inputs, notes: Notes, remake: bool) -> Opened:
    """The studies with the filter and the screen of their stored cells. With `remake`, they replace those instead."""
    opened, output = Opened(list(studies), {}), cells[0].settings.output
    stored = {record.identity: record for record in stored_cells(Path(output).expanduser())} if output else {}
    if not any(
        uses_particles(record) and record.settings["filter.name"] in EARLIER_FILTERS for record in stored.values()
    ):
        return opened
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The inputs have been remarked on once.
        earlier = [
            study if cell.settings.sampler.screen else as_released(study, inputs)
            for cell, study in zip(cells, studies, strict=True)
        ]
    pairs = list(zip(drafts_of(cells, studies), drafts_of(cells, earlier), strict=True))
    wanted = {draft.identity for draft, _ in pairs}
    for number, (draft, former) in enumerate(pairs):
        record = stored.get(former.identity)
        if draft.identity in stored or former.identity in wanted or not (record and _is_of(record, draft)):
            continue
        if remake:
            opened.replaced[number] = former.identity
        else:
            opened.studies[number] = earlier[number]
            notes.of_cell[number].notes.append(note := _note(draft, former))
            warnings.warn(note, stacklevel=2)
    return opened


def as_released(study: Study, inputs: Inputs) -> Study:
    """The study as an earlier release read its settings. It is the same object if that makes no difference."""
    settings = study.settings
    is_chosen = study.estimates and settings.filter.name == "auto" and settings.model.order != 1
    if not (is_chosen or (settings.sampler.screen == "auto" and settings.filter.name in EARLIER_FILTERS)):
        return study
    name = "guided" if is_chosen else settings.filter.name
    return find(settings.study)(settings.changed(filter={"name": name}, sampler={"screen": "always"}), inputs)


def _is_of(record: CellRecord, draft: CellRecord) -> bool:
    """A cell whose command named the guided filter, or its screen, is not that of a command which leaves them out."""
    named_filter = draft.given["filter"] == "auto" and record.given["filter"] != "auto"
    return not (named_filter or record.given.get("sampler.screen"))


def _note(draft: CellRecord, former: CellRecord) -> str:
    names = [name for name in ("filter.name", "sampler.screen") if draft.settings[name] == "auto"]
    kept = " and ".join(f"{name.removesuffix('.name')}={former.settings[name]}" for name in names)
    return (
        f"An earlier release began this cell, so it keeps {kept}. To have that chosen by trial instead, choose another "
        "output, or add remake=true to the command."
    )
