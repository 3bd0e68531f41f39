"""The stages in a run's folder. Their stored work is continued only if today's methods would still give it."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from raydsge.runtime.storage.checkpoints import Checkpoints
from raydsge.runtime.storage.superseded import SUPERSEDED, Generations
from raydsge.stages.contract import Recheck, Stage

Rechecker = Callable[[list[Recheck]], Awaitable[list[str | None]]]


class StoredStages:
    """What one command knows of them. Each is rechecked once, by the first cell to reach it."""

    def __init__(self, root: Path) -> None:
        self._root, self._generations = root, Generations(root)
        self._admitted: dict[str, str] = {}  # by key, with a note if its work was set aside

    def folder(self, stage: Stage) -> Path:
        return self._root / "checkpoints" / stage.key

    async def admit(self, stage: Stage, generation: int, recheck: Rechecker) -> tuple[int, str]:
        """Takes and returns the highest generation of a cell's stages so far. A note says if work was set aside."""
        key = stage.key
        if key not in self._admitted:
            self._admitted[key] = await self._judge(stage, generation, recheck)
        return max(generation, self._generations.of(key)), self._admitted[key]

    async def _judge(self, stage: Stage, generation: int, recheck: Rechecker) -> str:
        folder, subject = self.folder(stage), f"The stored stage '{stage.name}'"
        note = f"{subject} was built on one that has been run afresh, so it is run afresh too."
        if self._generations.inherit(folder.name, generation, note):
            return f"{note} Its old files are in {SUPERSEDED}/checkpoints."
        if not folder.exists():
            return ""
        from raydsge.stages import rechecks  # which imports the samplers

        planned = rechecks.plan(stage, [Checkpoints(folder / str(i)) for i in range(len(stage.jobs))])
        for found in filter(None, await recheck(planned)):
            note = f"{subject} differs from what raydsge now computes: {found}. It is run afresh."
            return f"{note} Its old files are in {self._generations.renew(folder.name, note)}."
        return ""
