"""`posterior.nc`, which is the same file under ArviZ 0.23 and ArviZ 1, though each has its own class for it."""

import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from raydsge.samplers.diagnostics import arviz
from raydsge.version import __version__

if TYPE_CHECKING:
    from xarray import Dataset

_ENGINE: Any = "h5netcdf"


def netcdf(variables: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> bytes:
    """The file's contents, from arrays of (chains, draws)."""
    from xarray import Dataset

    # ArviZ indexes every variable by these two names.
    posterior = {f"{name}_" if name in ("chain", "draw") else name: values for name, values in variables.items()}
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        path = Path(folder, "posterior.nc")
        origin = {"inference_library": "raydsge", "inference_library_version": __version__}
        Dataset(attrs=origin).to_netcdf(path, engine=_ENGINE)
        for group, arrays in {"posterior": posterior, "sample_stats": dict(stats)}.items():
            data = arviz().dict_to_dataset(arrays)
            encoding = {name: {"zlib": True} for name in data.variables}
            data.to_netcdf(path, mode="a", group=group, engine=_ENGINE, encoding=encoding)
        return path.read_bytes()


def read_group(path: Path, group: str) -> "Dataset":
    """`posterior` or `sample_stats`, in memory."""
    from xarray import load_dataset

    return load_dataset(path, group=group, engine=_ENGINE)


def read_for_arviz(path: Path) -> Any:
    """The whole file in memory, as the installed ArviZ takes it: InferenceData, or from ArviZ 1 on a DataTree."""
    module = arviz()
    if module.__version__.startswith("0."):
        with module.rc_context({"data.load": "eager"}):
            return module.from_netcdf(path)
    from raydsge.samplers.tree import Tree

    with module.from_netcdf(path, engine=_ENGINE) as tree:
        return Tree.from_dict(tree.load().to_dict())
