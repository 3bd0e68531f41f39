import os
import secrets
import signal

from raydsge.runtime.environment import LOOPBACK, ONE_THREAD, silence

silence()
os.environ.update(LOOPBACK | ONE_THREAD, RAY_AUTH_TOKEN=secrets.token_hex(32))
os.environ["RAYDSGE_FRED_URL"] = "closed"  # A test that wants FRED serves its own.
for name in ("MLFLOW_TRACKING_URI", "RAY_ADDRESS"):
    os.environ.pop(name, None)
signal.signal(signal.SIGINT, signal.default_int_handler)  # A shell's `&` has it ignored, here and in every child.

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from tests.support import NAMES, Reference  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=NAMES)
def reference(request):
    return Reference(request.param)
