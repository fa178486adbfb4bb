"""Stand-ins for those of Python's own functions that insist on plain numbers, or that would branch."""

import bisect
import builtins
import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from . import arrays, tables
from .symbols import Symbol, apply, for_the_user

_LARGEST_EXPONENT = math.log(np.finfo(float).max)
_AS_IN_NUMPY = "cbrt exp2 expm1 sin cos tan sinh cosh tanh fabs fmod copysign radians degrees isnan isinf isfinite"
# For each of `math`'s functions: what traces it, and where it raises.
_MATH: dict[str, tuple[Any, Callable[..., Any] | None]] = {
    **{name: (getattr(np, name), None) for name in _AS_IN_NUMPY.split()},
    "sqrt": (np.sqrt, lambda x: x < 0),
    "exp": (np.exp, lambda x: x > _LARGEST_EXPONENT),
    "log": (lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base), lambda x, *_: x <= 0),
    "log2": (np.log2, lambda x: x <= 0),
    "log10": (np.log10, lambda x: x <= 0),
    "log1p": (np.log1p, lambda x: x <= -1),
    "pow": (lambda x, y: 1.0 * x**y, lambda x, y: ((x < 0) & (y % 1 != 0)) | ((x == 0) & (y < 0))),
    "asin": (np.arcsin, lambda x: abs(x) > 1),
    "acos": (np.arccos, lambda x: abs(x) > 1),
    "atan": (np.arctan, None),
    "atan2": (np.arctan2, None),
    "asinh": (np.arcsinh, None),
    "acosh": (np.arccosh, lambda x: x < 1),
    "atanh": (np.arctanh, lambda x: abs(x) >= 1),
    "hypot": (lambda *sides: reduce(np.hypot, sides, 0.0), None),
    "erf": (special.erf, None),
    "erfc": (special.erfc, None),
}


def _from_math(name: str) -> Callable[..., Any]:
    traced, raises = _MATH[name]

    def call(*arguments: Any) -> Any:
        if (symbol := next(arrays.symbols_in(arguments), None)) is None:
            return getattr(math, name)(*arguments)
        given = [symbol.like(x).converted(float) for x in arguments]
        if raises:
            symbol.path.raise_if(lambda: raises(*given), OverflowError() if name == "exp" else ValueError())
        result = traced(*given)
        return result.converted(result.kind) if type(result) is Symbol else bool(result)

    return call


def _extreme(function: Callable[..., Any]) -> Callable[..., Any]:
    """As branches, each ``min`` or ``max`` would double the ways through a law."""

    def call(*arguments: Any, **options: Any) -> Any:
        items = list(arguments[0]) if len(arguments) == 1 else arguments
        symbol = next((x for x in items if type(x) is Symbol), None)
        if symbol is None or options:
            return function(items, **options)
        return reduce(lambda x, y: apply(function.__name__, x, y), map(symbol.like, items))

    return call


def _bisect(function: Callable[..., Any], side: str) -> Callable[..., Any]:
    def call(entries: Any, x: Any, *more: Any, **options: Any) -> Any:
        is_traced = type(x) is Symbol and not more and not options
        return tables.search(entries, x, side) if is_traced else function(entries, x, *more, **options)

    return call


class _Like(type):
    """A type that converts symbols too, and is otherwise taken for its `original`."""

    original: Any

    def __call__(cls, *arguments: Any, **options: Any) -> Any:
        if cls.original is type and len(arguments) == 1:
            return REPLACEMENTS.get(arguments[0].__class__, arguments[0].__class__)
        if len(arguments) != 1 or type(arguments[0]) is not Symbol:
            return cls.original(*arguments, **options)
        plain = cls.original()
        is_numpy = isinstance(plain, np.generic)
        return for_the_user(arguments[0].converted(type(plain.item() if is_numpy else plain), is_numpy))

    def __instancecheck__(cls, instance: Any) -> bool:
        return isinstance(instance, cls.original)

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.original

    def __hash__(cls) -> int:
        return hash(cls.original)


def _like(original: type) -> Any:
    return _Like(original.__name__, (), {"original": original, "dtype": np.dtype(original)})


REPLACEMENTS: dict[Any, Any] = {
    **arrays.REPLACEMENTS,
    **{getattr(math, name): _from_math(name) for name in _MATH},
    **{function: _extreme(function) for function in (builtins.min, builtins.max)},
    **{original: _like(original) for original in (float, int, bool, type, np.float64, np.int64)},
    math.fsum: lambda terms: reduce(operator.add, terms, 0.0),
    bisect.bisect_left: _bisect(bisect.bisect_left, "left"),
    bisect.bisect_right: _bisect(bisect.bisect_right, "right"),
}
