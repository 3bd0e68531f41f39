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
_ORIGIN = {"inference_library": "raydsge", "inference_library_version": __version__}


def netcdf(variables: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> bytes:
    """The file's contents, from arrays of (chains, draws)."""
    from xarray import Dataset

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "posterior.nc")
        Dataset(attrs=_ORIGIN).to_netcdf(path, engine=_ENGINE)
        for group, data in _groups(variables, stats).items():
            encoding = {name: {"zlib": True} for name in data.variables}
            data.to_netcdf(path, mode="a", group=group, engine=_ENGINE, encoding=encoding)
        return path.read_bytes()


def for_arviz(variables: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> Any:
    """What `read_for_arviz` would return for that file, with arrays of its own."""
    module = arviz()
    groups = {name: data.copy(deep=True) for name, data in _groups(variables, stats).items()}
    if module.__version__.startswith("0."):
        return module.InferenceData(attrs=_ORIGIN, **groups)
    from raydsge.samplers.tree import PosteriorTree

    tree = PosteriorTree.from_dict(groups)
    tree.attrs.update(_ORIGIN)
    return tree


def _groups(variables: Mapping[str, np.ndarray], stats: Mapping[str, np.ndarray]) -> dict[str, "Dataset"]:
    # ArviZ indexes every variable by these two names.
    posterior = {f"{name}_" if name in ("chain", "draw") else name: values for name, values in variables.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "More chains|Found chain dimension")
        return {"posterior": arviz().dict_to_dataset(posterior), "sample_stats": arviz().dict_to_dataset(dict(stats))}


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
    from raydsge.samplers.tree import PosteriorTree

    with module.from_netcdf(path, engine=_ENGINE) as tree:
        return PosteriorTree.from_dict(tree.load().to_dict())
