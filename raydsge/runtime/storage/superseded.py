"""Work that today's methods would not give is never deleted: it moves to the run's `superseded` folder."""

import itertools
from pathlib import Path

from raydsge.runtime.storage.files import StorageError, move, read_json, remedy, write_atomically, write_json

SUPERSEDED = "superseded"


def set_aside(root: Path, folder: Path, reason: str) -> Path:
    """Move a folder of the run whole, by one renaming. Returns its new path within the run."""
    wanted = root / SUPERSEDED / folder.relative_to(root)
    numbered = (wanted.with_name(f"{wanted.name}-{copy}") for copy in itertools.count(2))
    place = next(path for path in itertools.chain([wanted], numbered) if not path.exists())
    write_atomically(folder / "superseded.txt", f"{reason}\n".encode(errors="replace"))
    try:
        place.parent.mkdir(parents=True, exist_ok=True)
        move(folder, place)
    except OSError as error:
        raise StorageError(f"Cannot move {folder} to {place}: {error.strerror}. {remedy(error)}") from None
    return place.relative_to(root)


class Generations:
    """Which stages were run afresh, and in what order.

    A stage's key names the stages that it builds on, but not their numbers. So a stage that is run afresh gets a new
    generation, above all others, and those that follow it in a cell inherit that. Stored work of a lower generation
    than the stage before it was built on superseded numbers. This holds in later commands and other cells too.
    """

    def __init__(self, root: Path) -> None:
        self._root, self._path = root, root / "checkpoints" / "generations.json"
        self._of: dict[str, int] = (read_json(self._path) or {}).get("stages", {})

    def of(self, key: str) -> int:
        return self._of.get(key, 0)

    def renew(self, key: str, reason: str) -> Path:
        """For a stage whose recheck failed. If this is cut short before the move, the recheck fails again."""
        self._record(key, 1 + max(self._of.values(), default=0))
        return set_aside(self._root, self._path.with_name(key), reason)

    def inherit(self, key: str, generation: int, reason: str) -> bool:
        """Returns whether stored work was set aside. The move comes first, so old work never passes for new."""
        if self.of(key) >= generation:
            return False
        if is_stored := self._path.with_name(key).exists():
            set_aside(self._root, self._path.with_name(key), reason)
        self._record(key, generation)
        return is_stored

    def _record(self, key: str, generation: int) -> None:
        self._of[key] = generation
        write_json(self._path, {"stages": self._of})
