import pickle

import pytest

from raydsge.runtime.tracking import tracker
from raydsge.runtime.tracking.client import Client
from raydsge.runtime.tracking.process import RemoteClient
from raydsge.runtime.tracking.refusals import Diagnosed


class NearClient(RemoteClient):
    """Gives what MLflow's process would send back, without that process."""

    def __init__(self, uri):
        super().__init__(uri)
        self._client = Client(uri)

    def _call(self, method, *arguments, **named):
        try:
            return pickle.loads(pickle.dumps(getattr(self._client, method)(*arguments, **named)))
        except Exception as error:
            sent = pickle.dumps(Diagnosed.of(error))
        raise pickle.loads(sent)


@pytest.fixture
def mlflow_here(monkeypatch):
    """MLflow runs in the test's process, where it can be patched and is imported once. See also test_process.py."""
    monkeypatch.setattr(tracker, "RemoteClient", NearClient)
