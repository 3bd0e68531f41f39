"""Keeping kernels on disk, in place of numba's cache. All that this needs of numba's private side is in this file.

numba's own cache misses a change in a callee's file, lets every process compile the same kernel at once, and numbers
its files through an index, so that two machines can each load the code made for the other's processor.
"""

import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property, partial
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from raydsge.numerics import fingerprint
from raydsge.numerics.notes import TESTED_NUMBA, lost
from raydsge.numerics.shelf import Entry, shelf

_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")
_NOT_KEPT = "kernels are compiled again in every process"
_FORMAT = 3

# For each kernel that is being compiled, those that it calls, with their signatures. numba's lock guards it.
_callees: list[list[tuple[Any, Any]]] = []
_subroutines: dict[Any, Any] = {}


class KernelCache(NullCache):
    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @classmethod
    def attach(cls, kernel: Any) -> None:
        if not isinstance(kernel._cache, NullCache):
            raise TypeError("a dispatcher has another kind of cache")
        cache = cls(kernel)
        kernel._cache, kernel.compile = cache, partial(cache._compile_in_turn, kernel.compile)

    def _compile_in_turn(self, compile: Callable[..., Any], signature: Any, *rest: Any, **named: Any) -> Any:
        # numba's lock comes first, as it does for a callee. Otherwise two threads could each hold one of the two.
        with global_compiler_lock, self._turn(signature), _own_subroutines(self._kernel):
            _callees.append([])
            try:
                compiled = compile(signature, *rest, **named)
            finally:
                _callees.pop()
            if _callees:
                _callees[-1].append((self._kernel, signature))
            return compiled

    def _turn(self, signature: Any) -> AbstractContextManager[None]:
        try:
            return nullcontext() if signature in self._kernel.overloads else shelf().turn(self._entry(signature))
        except Exception as error:
            lost(_NOT_KEPT, error)
            return nullcontext()

    def load_overload(self, signature: Any, *_: Any, **__: Any) -> Any:
        try:
            context = self._kernel.targetctx
            if (payload := shelf().read(self._entry(signature))) is None:
                return None
            _prepare(context, payload)
            callees, parts = pickle.loads(payload)
            return CompileResult._rebuild(context, *parts) if all(_load(*callee) for callee in callees) else None
        except Exception as error:
            lost(_NOT_KEPT, error)
            return None

    def save_overload(self, signature: Any, result: Any, *_: Any, **__: Any) -> None:
        try:
            if result.library.has_dynamic_globals:
                raise ValueError(f"{self._kernel.__name__} holds an address in this process's memory")
            callees = [
                (kernel.__module__, kernel.__name__, arguments, _symbol(kernel, arguments))
                for kernel, arguments in dict.fromkeys(_callees[-1])
            ]
            shelf().write(self._entry(signature), dumps((callees, result._reduce())))
        except Exception as error:
            lost(_NOT_KEPT, error)

    def _entry(self, signature: Any) -> Entry:
        system, processor, features = self._kernel.targetctx.codegen().magic_tuple()
        versions = _FORMAT, sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(numba.config, name, None)) for name in _SETTINGS]
        target = f"{processor}-{fingerprint.digest(system, features, versions, settings)}"
        name = f"{self._kernel.__module__.rpartition('.')[2]}.{self._kernel.__name__.strip('<>')}"
        return Entry(target, name, self._version, fingerprint.of_arguments(signature))

    @cached_property
    def _version(self) -> str:
        """Taken at the first call, which is when numba too reads the globals."""
        return fingerprint.of_kernel(self._kernel)


@contextmanager
def _own_subroutines(kernel: Any) -> Iterator[None]:
    """numba compiles an operation such as x ** 2 once in a process, with the options of whoever needs it first.

    If that were ArviZ, or the user's own code, a kernel would round differently, and stay so on disk.
    """
    try:
        context = kernel.targetctx
        others, context.cached_internal_func = context.cached_internal_func, _subroutines
    except AttributeError as error:
        lost("the draws may depend on what else has been compiled", error)
        yield
        return
    try:
        yield
    finally:
        context.cached_internal_func = others


def _prepare(context: Any, payload: bytes) -> None:
    """Give compiled code the symbols that it links to.

    `refresh` also imports all that a compiler needs, which takes longer than loading the kernels. In the tested
    numba, the only symbols that it adds to the runtime's are those for hashing.
    """
    if numba.version_info.short == TESTED_NUMBA and b"_numba_hashsecret" not in payload:
        rtsys.initialize(context)
    else:
        context.refresh()


def _load(module: str, name: str, arguments: Any, symbol: str) -> bool:
    """Load a callee before its caller, and say whether it is the one that the caller was compiled with.

    A caller has a copy of each callee, optimised again, which may round differently. Of the copies with one symbol,
    the first to be loaded serves everyone. In a process that compiles, that is the callee's own.
    """
    kernel: Any = getattr(sys.modules.get(module), name, None)
    if not numba.extending.is_jitted(kernel):
        return True
    kernel.compile(arguments)
    return _symbol(kernel, arguments) == symbol


def _symbol(kernel: Any, arguments: Any) -> str:
    return kernel.overloads[arguments].fndesc.mangled_name
