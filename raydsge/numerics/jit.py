"""The decorators for compiled kernels, and the array types that the numerical packages share."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from raydsge.numerics.notes import lost

Floats = NDArray[np.floating]  # always 64 bits
Integers = NDArray[np.int64]

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Contraction fuses a*b + c. Other fast-math flags would assume away NaN and infinity, which we test for.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk."""
    return _compile(function)


def leaf(function: _Function) -> _Function:
    """A kernel that allocates nothing. It skips reference counting, which dominates on small arrays."""
    return _compile(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """A leaf that LLVM copies into each caller, so that a loop around it can be vectorised."""
    return _compile(function, _nrt=False, forceinline=True)


def unfused(function: _Function) -> _Function:
    """A kernel that rounds after each operation, as NumPy does, so that it can give the same digits."""
    return _compile(function, fused=False)


def _compile(function: _Function, fused: bool = True, **hints: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    options = _OPTIONS if fused else {**_OPTIONS, "fastmath": False}
    dispatcher = numba.njit(function, **options, **{name: hints[name] for name in hints if _is_option(name)})
    try:
        from raydsge.numerics.cache import KernelCache

        KernelCache.attach(dispatcher)
    except Exception as error:
        # numba's own cache is no substitute: it checks only a kernel's own file, and keeps stale code of its callees.
        lost("kernels are compiled again in every process", error)
    return cast(_Function, dispatcher)


def _is_option(name: str) -> bool:
    """numba would refuse an option that it no longer has only when the kernel is first called."""
    try:
        from numba.core.cpu import CPUTargetOptions

        getattr(CPUTargetOptions, name)
    except (ImportError, AttributeError) as error:
        lost("small kernels run more slowly", error)
        return False
    return True
