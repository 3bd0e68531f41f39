from tests.runtime.conftest import cluster, empty_store  # noqa: F401
