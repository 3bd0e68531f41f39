import shutil
import tempfile
from pathlib import Path

import pytest

from raydsge.runtime.cluster.connection import private_home
from raydsge.runtime.tracking.store import open_store
from tests.runtime.commands import NODE, SHORT, write_inputs


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    file = tmp_path_factory.mktemp("store") / "mlflow.db"
    open_store(f"sqlite:///{file}")
    return file


@pytest.fixture
def work(tmp_path, empty_store):
    """A working directory with a model, its data and a store, which takes seconds to create."""
    write_inputs(tmp_path)
    shutil.copy(empty_store, tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def cluster():
    """A Ray of several nodes on loopback, whose head has no cores. Tests add the others."""
    from ray.cluster_utils import Cluster

    with tempfile.TemporaryDirectory(prefix="ray", dir=SHORT) as home, pytest.MonkeyPatch.context() as patch:
        for name, value in (private_home(Path(home)) | {"RAY_AUTH_MODE": "token", "RAY_TMPDIR": home}).items():
            patch.setenv(name, value)
        cluster = Cluster(initialize_head=True, head_node_args={**NODE, "include_dashboard": False})
        try:
            yield cluster
        finally:
            cluster.shutdown()
