"""MATLAB's operators and functions. A number is a matrix, text is a str, a cell array a list, a struct a dict."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from raydsge import limits
from raydsge.matlab.script import Unknown

_LARGEST_MATRIX = 300  # rows and columns, for operations whose cost is cubic


def matrix(value: Any) -> np.ndarray:
    if isinstance(value, str | list | dict | slice) or callable(value):
        raise Unknown("text, a cell array or a struct stands where a number is needed")
    return np.atleast_2d(value)


def floats(value: Any) -> np.ndarray:
    return matrix(value).astype(float, copy=False)


def scalar(value: Any) -> float:
    if (values := floats(value)).size != 1:
        raise Unknown(f"this gives {values.size} numbers, where one is needed")
    return float(values.item())


def text(value: Any) -> str:
    value = value[0] if isinstance(value, list) and len(value) == 1 else value
    if not isinstance(value, str):
        raise Unknown("this needs text")
    return value


def is_true(value: Any) -> bool:
    return bool(matrix(value).size and matrix(value).all())


def shape_of(value: Any) -> tuple[int, ...]:
    if isinstance(value, np.ndarray):
        return value.shape
    return (1, len(value)) if isinstance(value, str) else (len(value), 1) if isinstance(value, list) else (1, 1)


def allow(*shape: float) -> tuple[int, ...]:
    """The shape, if an array may have it."""
    if not math.prod(max(size, 1) for size in shape) <= limits.DATA_CELLS:
        raise Unknown(f"this makes more than {limits.DATA_CELLS:,} numbers")
    return tuple(max(int(size), 0) for size in shape)


def _small(value: Any) -> np.ndarray:
    if max(shape_of(value)) > _LARGEST_MATRIX:
        raise Unknown(f"this matrix has more than {_LARGEST_MATRIX} rows or columns")
    return floats(value)


def _each(function: Callable) -> Callable:
    def apply(*values: Any) -> Any:
        arrays = [floats(value) for value in values]
        allow(*np.broadcast_shapes(*(array.shape for array in arrays)))
        if len(arrays) != getattr(function, "nin", len(arrays)):  # NumPy would write its result into the next one.
            raise Unknown("a function has the wrong number of arguments")
        return function(*arrays)

    return apply


def _along(function: Callable) -> Callable:
    """A reduction down the columns, or along a single row."""

    def apply(value: Any, dimension: Any = None) -> Any:
        axis = int(floats(value).shape[0] == 1) if dimension is None else int(scalar(dimension)) - 1
        if not floats(value).size:
            raise Unknown("this matrix is empty")
        result = function(floats(value), axis=axis)
        return result if result.ndim == 2 else np.expand_dims(result, axis)

    return apply


def _filled(fill: Callable) -> Callable:
    def make(*sizes: Any) -> Any:
        shape = [size for value in sizes for size in floats(value).ravel()] or [1]
        rows, columns = shape * 2 if len(shape) == 1 else shape
        return fill(allow(rows, columns))

    return make


def _times(a: Any, b: Any) -> Any:
    a, b = floats(a), floats(b)
    if 1 in (a.size, b.size):
        return a * b
    allow(len(a), b.shape[1], a.shape[1] / 100)
    return a @ b


def _under(a: Any, b: Any) -> Any:
    if floats(a).size == 1:
        return floats(b) / floats(a)
    if shape_of(a)[0] == shape_of(a)[1]:
        return np.linalg.solve(_small(a), _small(b))
    return np.linalg.solve(_small(_times(floats(a).T, a)), _times(floats(a).T, b))


def _power(a: Any, b: Any) -> Any:
    if floats(a).size == 1:
        return floats(a) ** scalar(b)
    if not scalar(b).is_integer() or abs(scalar(b)) > 1000:
        raise Unknown("this power of a matrix is not evaluated")
    return np.linalg.matrix_power(_small(a), int(scalar(b)))


def _diagonal(value: Any) -> Any:
    values = floats(value)
    return np.diag(_small(values).ravel()) if 1 in values.shape else np.diag(values)[:, np.newaxis]


def _positions(wanted: Any, names: list, exact: Any = None) -> Any:
    found = [name == text(wanted) if exact else text(name).startswith(text(wanted)) for name in names]
    return 1.0 + np.argwhere(found)


def _same(a: Any, b: Any) -> Any:
    a, b = (b, a) if isinstance(a, list) else (a, b)
    return np.array([[text(a) == text(name)] for name in (b if isinstance(b, list) else [b])])


def _number_as_text(value: Any) -> str:
    if not scalar(value).is_integer():
        raise Unknown("only whole numbers are turned into text")
    return f"{scalar(value):.0f}"


def _extreme(pair: np.ufunc) -> Callable:
    return lambda a, b=None: _along(pair.reduce)(a) if b is None else _each(pair)(a, b)


def _root(function: Callable, guess: Any, options: Any = None) -> Any:
    from scipy import optimize  # slow to import

    start = _small(guess)
    found = optimize.root(lambda x: floats(function(x.reshape(start.shape))).ravel(), start.ravel(), tol=1e-13)
    if not np.abs(found.fun).max() < 1e-10:
        raise Unknown("no root is found from this guess")
    return found.x.reshape(start.shape)


def _zero(function: Callable, guess: Any, options: Any = None) -> Any:
    from scipy import optimize

    if floats(guess).size != 2:
        return _root(function, scalar(guess))
    return optimize.brentq(lambda x: scalar(function(floats(x))), *floats(guess).ravel(), xtol=1e-15, disp=False)


def _normal_density(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


_ELEMENTWISE: dict[str, Callable] = {
    **{
        name: getattr(np, name)
        for name in ["exp", "log", "log2", "log10", "log1p", "expm1", "sqrt", "cbrt", "abs", "sign", "floor", "ceil"]
    },
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "isnan", "isinf", "power"]},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh"]},
    **{name: getattr(special, name) for name in ["erf", "erfc", "erfinv", "gamma", "gammaln"]},
    "ln": np.log,
    "fix": np.trunc,
    "mod": np.mod,
    "rem": np.fmod,
    "real": np.positive,
    "double": np.positive,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "normcdf": lambda x, mean=0.0, sd=1.0: special.ndtr((x - mean) / sd),
    "normpdf": _normal_density,
    "norminv": lambda p, mean=0.0, sd=1.0: mean + sd * special.ndtri(p),
    "logncdf": lambda x, mean=0.0, sd=1.0: special.ndtr((np.log(x) - mean) / sd),
    "lognpdf": lambda x, mean=0.0, sd=1.0: _normal_density(np.log(x), mean, sd) / x,
}
_CONSTANTS = {"pi": math.pi, "inf": math.inf, "nan": math.nan, "eps": 2.0**-52, "true": True, "false": False}

FUNCTIONS: dict[str, Callable] = {
    **{name: _each(function) for name, function in _ELEMENTWISE.items()},
    **{
        name: _along(getattr(np, name))
        for name in ["sum", "prod", "mean", "median", "cumsum", "cumprod", "diff", "any", "all"]
    },
    **{
        name: _filled(lambda shape, value=value: np.full(shape, value))
        for name, value in {**_CONSTANTS, "zeros": 0.0, "ones": 1.0}.items()
    },
    "eps": lambda: _CONSTANTS["eps"],
    "eye": _filled(lambda shape: np.eye(*shape)),
    "std": lambda x: _along(lambda values, axis: values.std(axis, ddof=values.shape[axis] > 1))(x),
    "var": lambda x: FUNCTIONS["std"](x) ** 2,
    "min": _extreme(np.fmin),
    "max": _extreme(np.fmax),
    "inv": lambda a: np.linalg.inv(_small(a)),
    "det": lambda a: np.linalg.det(_small(a)),
    "chol": lambda a: np.linalg.cholesky(_small(a).T).T,
    "trace": lambda a: np.trace(floats(a)),
    "diag": _diagonal,
    "demean": lambda x: floats(x) - FUNCTIONS["mean"](x),
    "fsolve": _root,
    "fzero": _zero,
    "optimset": lambda *options: {},
    "reshape": lambda a, rows, columns: floats(a).reshape(allow(scalar(rows), scalar(columns)), order="F"),
    "linspace": lambda a, b, count=100: np.linspace(scalar(a), scalar(b), allow(scalar(count))[0]),
    "size": lambda a, axis=None: np.array(shape_of(a) if axis is None else shape_of(a)[int(scalar(axis)) - 1], float),
    "numel": lambda a: float(math.prod(shape_of(a))),
    "length": lambda a: float(max(shape_of(a)) if all(shape_of(a)) else 0),
    "isempty": lambda a: not all(shape_of(a)),
    "isfield": lambda a, name: isinstance(a, dict) and text(name) in a,
    "fieldnames": lambda a: list(a.keys()),
    "strcmp": _same,
    "strmatch": _positions,
    **dict.fromkeys(("num2str", "int2str"), _number_as_text),
    **dict.fromkeys(("deblank", "strtrim", "char"), lambda value: text(value).strip()),
}

_PAIRS = {"+": "add", "-": "subtract", ".*": "multiply", "./": "divide", ".^": "power", "==": "equal"}
_PAIRS |= {"~=": "not_equal", "!=": "not_equal", "<": "less", "<=": "less_equal", ">": "greater"}
_PAIRS |= {">=": "greater_equal", "&": "logical_and", "|": "logical_or"}

BINARY: dict[str, Callable] = {
    **{mark: _each(getattr(np, name)) for mark, name in _PAIRS.items()},
    "*": _times,
    "/": lambda a, b: _under(floats(b).T, floats(a).T).T,
    "\\": _under,
    "^": _power,
}
UNARY: dict[str, Callable] = {
    "-": _each(np.negative),
    "+": floats,
    "'": lambda value: value if isinstance(value, list) else matrix(value).T,
    **dict.fromkeys("~!", _each(np.logical_not)),
}
