"""Evaluate a law that was written for one number on many at once, with exact derivatives.

A `Duals` passes for a number. It holds an array of values and, optionally, each one's slope along some
direction (a dual number). Where the values disagree about an ``if``, they are split and run again.
"""

import math
import types
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from .._checks import Array
from .binding import is_helper, rebind

# The partial derivative by each argument, given the result and the arguments.
_PARTIALS: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda r, x, y: 1, lambda r, x, y: 1),
    np.subtract: (lambda r, x, y: 1, lambda r, x, y: -1),
    np.multiply: (lambda r, x, y: y, lambda r, x, y: x),
    np.divide: (lambda r, x, y: np.divide(1, y), lambda r, x, y: -r / y),
    np.power: (lambda r, x, y: y * np.power(x, y - 1.0), lambda r, x, y: r * np.log(x)),
    np.hypot: (lambda r, x, y: x / r, lambda r, x, y: y / r),
    np.arctan2: (lambda r, y, x: x / (x * x + y * y), lambda r, y, x: -y / (x * x + y * y)),
    np.logaddexp: (lambda r, x, y: np.exp(x - r), lambda r, x, y: np.exp(y - r)),
    np.negative: (lambda r, x: -1,),
    np.positive: (lambda r, x: 1,),
    np.square: (lambda r, x: 2 * x,),
    np.sqrt: (lambda r, x: 0.5 / r,),
    np.cbrt: (lambda r, x: 1 / (3 * r * r),),
    np.exp: (lambda r, x: r,),
    np.expm1: (lambda r, x: np.exp(x),),
    np.log: (lambda r, x: 1 / x,),
    np.log10: (lambda r, x: 1 / (x * math.log(10)),),
    np.log1p: (lambda r, x: 1 / (1 + x),),
    np.sin: (lambda r, x: np.cos(x),),
    np.cos: (lambda r, x: -np.sin(x),),
    np.tan: (lambda r, x: 1 + r * r,),
    np.arcsin: (lambda r, x: 1 / np.sqrt(1 - x * x),),
    np.arccos: (lambda r, x: -1 / np.sqrt(1 - x * x),),
    np.arctan: (lambda r, x: 1 / (1 + x * x),),
    np.sinh: (lambda r, x: np.cosh(x),),
    np.cosh: (lambda r, x: np.sinh(x),),
    np.tanh: (lambda r, x: 1 / np.cosh(x) ** 2,),
    np.arcsinh: (lambda r, x: 1 / np.hypot(1, x),),
    special.erf: (lambda r, x: 2 / math.sqrt(math.pi) * np.exp(-x * x),),
    special.expit: (lambda r, x: r * special.expit(-x),),
}
_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)
_PIECEWISE: dict[Any, Callable[..., Any]] = {
    np.maximum: lambda x, y: np.where((x >= y) | np.isnan(x), x, y),
    np.minimum: lambda x, y: np.where((x <= y) | np.isnan(x), x, y),
    np.absolute: lambda x: np.where(x >= 0, x, -x),
    np.fabs: abs,
    np.sign: lambda x: np.where(x > 0, 1.0, np.where(x < 0, -1.0, x * 0)),
}


class _Disagreement(BaseException):
    """Not an `Exception`, so that a law's own ``except Exception`` lets it through."""

    def __init__(self, condition: Array):
        self.condition = condition


class Duals(NDArrayOperatorsMixin):
    def __init__(self, value: Any, slope: Any = None):
        self.value, self.slope = value, slope

    def __bool__(self) -> bool:
        condition = np.asarray(self.value, dtype=bool)
        if condition.all() != condition.any():
            raise _Disagreement(condition)
        return bool(condition.all())

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__" or any(not isinstance(x, Duals | float | int) and np.ndim(x) for x in inputs):
            return NotImplemented
        values, slopes = zip(*map(_parts, inputs))
        result = ufunc(*values)
        if all(slope is None for slope in slopes) or ufunc is np.isnan:
            return Duals(result)
        if ufunc in _PIECEWISE:
            return _PIECEWISE[ufunc](*inputs)
        if ufunc in _COMPARISONS:
            # At a tie, the direction of travel decides. That gives one-sided derivatives at a kink.
            return Duals(np.where(values[0] == values[1], ufunc(*map(_or_zero, slopes)), result))
        if ufunc not in _PARTIALS:
            return NotImplemented
        total: Any = 0.0
        for partial, slope in zip(_PARTIALS[ufunc], slopes):
            if slope is not None:
                term = partial(result, *values) * slope
                if (undefined := np.isnan(term)).any() and np.any(undefined & (slope == 0) & np.isfinite(result)):
                    return NotImplemented  # ∞·0, as in √(x²): only finite differences can tell a kink here
                total = total + term
        return Duals(result, total)

    def __array_function__(self, function: Any, kinds: Any, args: Any, kwargs: Any) -> Any:
        if function is np.where:
            (condition, _), (x, dx), (y, dy) = map(_parts, args)
            slope = None if dx is None and dy is None else np.where(condition, _or_zero(dx), _or_zero(dy))
            return Duals(np.where(condition, x, y), slope)
        if function is np.clip and len(args) == 3:
            x, low, high = args
            return np.minimum(np.maximum(x, -np.inf if low is None else low), np.inf if high is None else high)
        if function is np.interp and len(args) == 3 and not kwargs:
            return _interpolate(args[0], np.asarray(args[1], float), np.asarray(args[2], float))
        return NotImplemented


def _parts(x: Any) -> tuple[Any, Any]:
    return (x.value, x.slope) if isinstance(x, Duals) else (x, None)


def _or_zero(slope: Any) -> Any:
    return 0.0 if slope is None else slope


def _interpolate(x: Duals, knots: Array, heights: Array) -> Duals:
    value = np.interp(x.value, knots, heights)
    if x.slope is None:
        return Duals(value)
    inclines = np.concatenate([[0], np.diff(heights) / np.diff(knots), [0]])
    piece = np.where(x.slope < 0, np.searchsorted(knots, x.value), np.searchsorted(knots, x.value, "right"))
    return Duals(value, inclines[piece] * x.slope)


_SAME_NAME = [
    "sqrt",
    "cbrt",
    "exp",
    "expm1",
    "log10",
    "log1p",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "fabs",
    "hypot",
    "isnan",
    "isfinite",
]
_NUMPY_FOR: dict[Any, Any] = {getattr(math, name): getattr(np, name) for name in _SAME_NAME} | {
    math.log: lambda x, base=math.e: np.log(x) / np.log(base),
    math.pow: np.power,
    math.asin: np.arcsin,
    math.acos: np.arccos,
    math.atan: np.arctan,
    math.atan2: np.arctan2,
    math.asinh: np.arcsinh,
    math.erf: special.erf,
}


def _swap(value: Any) -> Any:
    """`math` insists on floats, so NumPy's functions stand in for it."""
    if value is math:
        return _MATH
    if isinstance(value, types.BuiltinFunctionType):
        return _NUMPY_FOR.get(value, value)
    if is_helper(value):
        return lambda *args, **kwargs: _rebind(value)(*args, **kwargs)
    return value


class _Float:
    """Stands in for ``float``: it lets duals through, and NumPy still reads it as a type."""

    dtype = np.dtype(float)

    def __call__(self, x: Any) -> Any:
        return x if isinstance(x, Duals) else float(x)


def _rebind(function: Any) -> Any:
    copy = rebind(function, _swap)
    copy.__globals__.setdefault("float", _Float())
    return copy


_MATH = types.SimpleNamespace(**{k: _swap(v) for k, v in vars(math).items() if not k.startswith("_")})


class StandIn:
    """A dataclass instance with some fields changed, unvalidated. Its methods see the changed fields."""

    def __init__(self, original: Any, changes: Mapping[str, Any]):
        self.__dict__.update(changes, _original=original)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # so that super() and isinstance accept it
        return type(self._original)

    def __getattr__(self, name: str) -> Any:
        member = getattr(type(self._original), name, None)
        if isinstance(member, property):
            return _rebind(member.fget)(self)
        found = getattr(self._original, name)
        if isinstance(found, types.MethodType) and found.__self__ is self._original:
            return types.MethodType(_rebind(found.__func__), self)
        return _swap(found)


def run(function: Callable[..., Any], inputs: list[Duals]) -> tuple[Array, Array]:
    """The values and slopes of ``function(*inputs)``, in the inputs' common shape."""
    shape = np.broadcast_shapes(*(np.shape(part) for x in inputs for part in (x.value, x.slope)))
    try:
        result = function(*inputs)
    except _Disagreement as split:
        chosen = np.broadcast_to(split.condition, shape)
    else:
        if not isinstance(result, Duals | float | int):
            raise TypeError(f"expected a number, got {result!r}")
        value, slope = _parts(result)
        return np.broadcast_to(value, shape).astype(float), np.broadcast_to(_or_zero(slope), shape)
    values, slopes = np.empty(shape), np.empty(shape)
    for mask in (chosen, ~chosen):
        subset = [
            Duals(*(None if part is None else np.broadcast_to(part, shape)[mask] for part in _parts(x))) for x in inputs
        ]
        values[mask], slopes[mask] = run(function, subset)
    return values, slopes
