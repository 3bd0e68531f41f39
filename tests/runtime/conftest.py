import shutil

import pytest

from raydsge.runtime.store import open_store
from tests.runtime.commands import write_inputs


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
