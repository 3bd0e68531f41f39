"""The decorators for compiled kernels, and the array types that the numerical packages share."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]  # always 64 bits
Integers = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Contraction fuses a*b + c. Other fast-math flags would assume away NaN and infinity, which we test for.
_OPTIONS = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return _compile(function)


def leaf(function: _Function) -> _Function:
    """A kernel that allocates nothing. It skips reference counting, which dominates on small arrays."""
    return _compile(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A leaf that LLVM copies into each caller, so that a loop around it can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(function, **_OPTIONS, **options)
    if not numba.config.DISABLE_JIT:
        # numba checks only a kernel's own file, so an upgrade could leave stale code of its callees.
        dispatcher._cache._cache_file._source_stamp = _stamp(function)
    return cast(_Function, dispatcher)


def _stamp(function: Callable[..., Any]) -> str:
    """A digest of the function's file, of this package, and of the kernels that the file imports."""
    imported = {
        value._cache._cache_file._source_stamp
        for value in function.__globals__.values()
        if numba.extending.is_jitted(value) and value.__module__ != function.__module__
    }
    files = [Path(inspect.getfile(function)), Path(__file__), Path(__file__).with_name("simd.py")]
    return hashlib.sha256("".join([*map(_digest, files), *sorted(imported)]).encode()).hexdigest()


@cache
def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
