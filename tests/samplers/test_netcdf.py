"""These hold under ArviZ 0.23 and ArviZ 1 alike."""

import numpy as np
import pandas as pd
import pytest

from raydsge.samplers.diagnostics import arviz, summarise
from raydsge.samplers.netcdf import netcdf, read_for_arviz, read_group
from raydsge.samplers.tree import PosteriorTree
from tests.runtime.stored import unpack


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("stored")) / "out/sampler-metropolis_order-1"


def test_the_stored_diagnostics_are_those_of_the_installed_arviz(cell):
    stored, draws = pd.read_csv(cell / "summary.csv"), read_for_arviz(cell / "posterior.nc").posterior
    names = list(stored["parameter"])
    now = summarise(np.stack([draws[name] for name in names], axis=2), names)
    assert np.allclose(now[["ess", "rhat"]], stored[["ess", "rhat"]], rtol=1e-12)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("shape", [(1, 30), (6, 5)])
def test_a_file_has_the_stored_layout_and_outlives_its_reading(cell, tmp_path, shape):
    values, path = np.random.default_rng(0).standard_normal(shape), tmp_path / "posterior.nc"
    path.write_bytes(netcdf({"mu": values, "draw": -values}, {"lp": 2 * values}))
    data, old = read_for_arviz(path), read_for_arviz(cell / "posterior.nc")
    assert list(read_group(path, "posterior")) == ["mu", "draw_"]
    path.write_bytes(b"")
    assert data.attrs["inference_library"] == old.attrs["inference_library"]
    assert data.posterior["mu"].dims == old.posterior["mu"].dims
    assert np.array_equal(data.posterior["draw_"], -values) and np.array_equal(data.sample_stats["lp"], 2 * values)
    assert float(arviz().ess(data)["mu"]) == float(arviz().ess(values))


def test_the_groups_of_a_tree_keep_the_methods_of_a_dataset(cell):
    group = read_group(cell / "posterior.nc", "posterior")
    tree = PosteriorTree.from_dict({"posterior": group})
    assert tree.posterior.to_array().equals(group.to_array()) and not hasattr(tree, "prior")
    assert tree.posterior.stack(sample=("chain", "draw")).sizes == {"sample": group["mu"].size}
