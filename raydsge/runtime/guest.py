"""Running inside a user's own process, and leaving it as it was. Ray, MLflow and Hydra each change global state."""

import faulthandler
import logging
import os
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from raydsge.runtime.cluster.address import is_connected
from raydsge.runtime.environment import LOOPBACK, silence
from raydsge.runtime.stopping import STOP


@contextmanager
def as_guest() -> Iterator[None]:
    with ExitStack() as stack:
        for context in (_ray_settings(), _environment(), _hooks(), _random_numbers(), _own_hydra()):
            stack.enter_context(context)
        silence()
        yield


@contextmanager
def _environment() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update({name: value for name, value in before.items() if os.environ.get(name) != value})


@contextmanager
def _hooks() -> Iterator[None]:
    root, ray = logging.getLogger(), logging.getLogger("ray")
    hook, traces, handlers, level = sys.excepthook, faulthandler.is_enabled(), list(root.handlers), root.level
    ray_level, stop = ray.level or logging.INFO, (STOP.output, STOP.clear_up)
    try:
        yield
    finally:
        sys.excepthook, root.handlers[:], (STOP.output, STOP.clear_up) = hook, handlers, stop
        root.setLevel(level)
        if "ray" in sys.modules:
            ray.setLevel(ray_level)
        if not traces:
            faulthandler.disable()


@contextmanager
def _random_numbers() -> Iterator[None]:
    """Ray draws its ports from Python's shared generator, which the caller may have seeded."""
    state = random.getstate()
    try:
        yield
    finally:
        random.setstate(state)


@contextmanager
def _ray_settings() -> Iterator[None]:
    """A private Ray's token and its binding to loopback would outlast it, and keep the user from their own cluster."""
    (variable,) = LOOPBACK
    was_connected, constants = is_connected(), sys.modules.get("ray._private.ray_constants")
    binding = getattr(constants, "ENABLE_RAY_CLUSTER", None)
    try:
        yield
    finally:
        if "ray" in sys.modules and not was_connected:
            import ray

            with suppress(AttributeError):  # These are private to Ray.
                own = ray._private.ray_constants
                usual = own.env_bool(variable, not own.IS_WINDOWS_OR_OSX)
                own.ENABLE_RAY_CLUSTER = usual if binding is None else binding
                ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Hydra refuses to start twice, and the caller may be a Hydra application."""
    from hydra.core.global_hydra import GlobalHydra
    from hydra.core.singleton import Singleton
    from hydra.core.utils import JobRuntime
    from hydra.version import VersionBase

    kinds, instances = (GlobalHydra, JobRuntime, VersionBase), Singleton._instances
    theirs: dict = {kind: instances.pop(kind) for kind in kinds if kind in instances}
    try:
        yield
    finally:
        for kind in kinds:
            instances.pop(kind, None)
        instances.update(theirs)
