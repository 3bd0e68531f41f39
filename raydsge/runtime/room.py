"""Whether a grid's work fits in the memory of the place where it will run."""

from collections.abc import Sequence
from pathlib import Path

from raydsge.errors import TooLarge
from raydsge.machine import usable_cores
from raydsge.runtime.cluster.address import cluster_address
from raydsge.runtime.storage.files import read_json
from raydsge.settings.sections import flatten
from raydsge.stages.contract import Study
from raydsge.stages.memory import Place, check_sizes

_PATHS = (".file", "data.extra")


def check_room(studies: Sequence[Study]) -> None:
    """A finished cell needs none, so a run from a large machine still opens on a small one."""
    cluster, output = studies[0].settings.cluster, studies[0].settings.output
    place = Place(cluster_address(cluster.address) is not None, cluster.cpus or usable_cores())
    finished: list[dict] | None = None
    for study in studies:
        try:
            check_sizes(study, place)
        except TooLarge:
            finished = _finished(output) if finished is None else finished
            if not any(_is_of(study, record) for record in finished):
                raise


def _finished(output: str | None) -> list[dict]:
    records = map(read_json, Path(output).expanduser().glob("*/cell.json") if output else ())
    return [record for record in records if record and record["status"] == "finished"]


def _is_of(study: Study, record: dict) -> bool:
    """Files may have moved, and their hashes stand for them."""
    if record["hashes"] != study.hashes:
        return False
    stored, settings = record["settings"], flatten(study.settings.relevant())
    return all(stored.get(name, value) == value for name, value in settings.items() if not name.endswith(_PATHS))
