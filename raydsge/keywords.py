"""`@named`: a public function answers a misspelt keyword with the nearest name."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from raydsge.errors import UserError, suggest

P = ParamSpec("P")
T = TypeVar("T")

# `warnings` counts no frame whose file's name has these two words. So every stacklevel below a decorated function
# means what it would without the decorator, whether a user calls that function or the package does.
_UNCOUNTED = "<raydsge.keywords, which warnings pass over like importlib._bootstrap>"


class UnknownKeyword(UserError, TypeError):
    """Scripts that catch Python's own TypeError catch this too."""


def named(function: Callable[P, T]) -> Callable[P, T]:
    """The same function or method, with its signature and help, but with a better error for an unknown keyword.

    One that must cost nothing can end its arguments with `**misspelt: Never` and pass any to `refuse_keywords`.
    It is then not wrapped, and its signature leaves them out. One with other `**keywords` checks those itself.
    """
    signature = inspect.signature(function)
    listed = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
    if len(listed) < len(signature.parameters):
        if "misspelt" in signature.parameters:
            function.__dict__["__signature__"] = signature.replace(parameters=listed)
        return function
    known = frozenset(signature.parameters)

    def call(*args: P.args, **keywords: P.kwargs) -> T:
        __tracebackhide__ = True  # from IPython and pytest
        if keywords and not known.issuperset(keywords):
            refuse_keywords(function, keywords)
        return function(*args, **keywords)

    call.__code__ = call.__code__.replace(co_filename=_UNCOUNTED)
    return wraps(function)(call)


def refuse_keywords(function: Callable[..., Any], given: Iterable[str]) -> None:
    """Raise for the first of the given keywords that the function does not take."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]
    for name in given:
        if name not in known:
            title = function.__qualname__.removesuffix(".__call__")
            raise UnknownKeyword(f"{title}() has no keyword '{name}'. {suggest(name, known) or 'It takes none.'}")
