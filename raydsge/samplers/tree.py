"""The draws as ArviZ 1 takes them."""

from typing import Any

from xarray import DataTree


class PosteriorTree(DataTree):
    """Its groups also answer as the Datasets of ArviZ 0.23 did, so that `.posterior.stack(...)` goes on working."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        try:
            return super().__getattr__(name)
        except AttributeError:
            if name.startswith("_") or self.children:
                raise
            return getattr(self.to_dataset(), name)
