"""A digest of everything that goes into a kernel's machine code, so that stale code is never loaded."""

import hashlib
from collections.abc import Iterator
from enum import EnumType
from importlib.resources import files
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

# Read on import, since the file could change on disk before the first kernel is compiled.
_INTRINSICS = hashlib.sha256((files("raydsge.numerics") / "simd_llvm.py").read_bytes()).hexdigest()
_LIBRARIES = ("builtins", "math", "numba", "numpy")  # Their versions name the cache's folder.


def of_kernel(kernel: Any) -> str:
    """Covers its bytecode and options, and each global that it reads: constants, and other kernels in turn."""
    return digest(_INTRINSICS, *_describe(kernel, (), set()))


def of_arguments(types: Any) -> str:
    return digest(*_describe(types, (), set()))


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _describe(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """`names` are those in the code that reads the value, and so include the attributes that it takes of a module."""
    if numba.extending.is_jitted(value):
        yield from _describe((sorted(value.targetoptions.items()), value.py_func), (), seen)
    elif isinstance(value, FunctionType) and not _in_library(value.__module__):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            names = _names(value.__code__)
            yield from _describe((value.__code__, value.__defaults__, cells), names, seen)
            yield from _members(value.__globals__, names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if not _in_library(value.__name__) and (value, names) not in seen:
            seen.add((value, names))
            yield from _members(vars(value), names, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount
        yield from _describe(value.co_consts, (), seen)
    elif isinstance(value, tuple | list | set | frozenset):
        yield len(value), getattr(value, "_fields", ())
        for item in value if isinstance(value, tuple | list) else sorted(value, key=repr):
            yield from _describe(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.strides, value.tobytes()
    elif isinstance(value, numba.types.Type):
        yield str(value), getattr(value, "fields", ())  # A named tuple's name leaves out the order of its fields.
        yield from _describe((getattr(value, "types", ()), getattr(value, "dispatcher", None)), (), seen)
    elif isinstance(value, EnumType):
        yield repr(value.__members__)
    elif callable(value):
        yield getattr(value, "__module__", ""), getattr(value, "__name__", repr(value)), getattr(value, "_fields", ())
    else:
        yield repr(value)


def _members(namespace: dict[str, Any], names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    for name in names:
        if name in namespace:
            yield name
            yield from _describe(namespace[name], names, seen)


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant))
    return (*code.co_names, *inner)


def _in_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
