"""The functions that a law's compiled source calls, besides NumPy's.

They are written as instructions for the compiler. As Python functions, numba would compile each by itself first, which
takes as long as the law does. They call nothing in the C library, so the loop over the vehicles can be vectorised.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from ..._numba import inner
from .rows import choose

_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's lowest bits
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(2, 14))
_SATURATED = 40.0  # of 2|x|, beyond which tanh is ±1 to the last bit


class _Float:
    """A float in the code being generated, so that its arithmetic can be written as Python's."""

    def __init__(self, builder: Any, value: Any):
        self.builder, self.value = builder, value

    def _of(self, other: Any) -> Any:
        return other.value if isinstance(other, _Float) else self.value.type(other)

    def _apply(self, name: str, other: Any) -> "_Float":
        return _Float(self.builder, getattr(self.builder, name)(self.value, self._of(other), flags=["contract"]))

    def __add__(self, other: Any) -> "_Float":
        return self._apply("fadd", other)

    def __sub__(self, other: Any) -> "_Float":
        return self._apply("fsub", other)

    def __mul__(self, other: Any) -> "_Float":
        return self._apply("fmul", other)

    def __truediv__(self, other: Any) -> "_Float":
        return self._apply("fdiv", other)

    def call(self, name: str, *others: Any) -> "_Float":
        """One of LLVM's own functions."""
        kind, arguments = self.value.type, [self.value, *map(self._of, others)]
        signature = type(self.builder.function.function_type)(kind, [kind] * len(arguments))
        function = self.builder.module.declare_intrinsic(f"llvm.{name}", [kind], signature)
        return _Float(self.builder, self.builder.call(function, arguments))


def _on_floats(write: Callable[..., _Float], count: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return write(context, *(_Float(builder, x) for x in args)).value

    return numba.float64(*[numba.float64] * count), generate


def _tanh(context: Any, x: _Float) -> _Float:
    """(e^y − 1)/(e^y + 1) with y = 2|x|, good to a few units in the last place."""
    builder, word = x.builder, context.get_value_type(numba.int64)
    y = x.call("fabs") * 2.0
    limit = y.value.type(_SATURATED)
    y = _Float(builder, builder.select(builder.fcmp_ordered(">", y.value, limit), limit, y.value))  # which keeps NaN
    rounded = y * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = y - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low, middle, high = (
        r * _TAYLOR[i + 1] + _TAYLOR[i] + (r * _TAYLOR[i + 3] + _TAYLOR[i + 2]) * r2 for i in (0, 4, 8)
    )
    exponent = builder.shl(builder.add(builder.bitcast(rounded.value, word), word(1023)), word(52))
    scale = _Float(builder, builder.bitcast(exponent, x.value.type))  # 2^k
    grown = scale * (r + r2 * (low + (middle + high * r4) * r4)) + (scale - 1.0)
    return (grown / (grown + 2.0)).call("copysign", x)


def _power(context: Any, x: _Float, y: _Float) -> _Float:
    """With a short cut for the fourth, which is usual in `IDM`."""
    builder, start = x.builder, x.builder.block
    square = x * x
    fourth = square * square
    with builder.if_then(builder.fcmp_unordered("!=", y.value, y.value.type(4.0))):
        general, inside = x.call("pow", y), builder.block
    either = builder.phi(x.value.type)
    either.add_incoming(fourth.value, start)
    either.add_incoming(general.value, inside)
    return _Float(builder, either)


@inner
def _search(m: Any, x: float, table: int, size: float) -> float:
    low, high = 0, int(size)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if x < m[table + middle] else (middle + 1, high)
    return float(low)


NAMES: dict[str, Any] = {
    "np": np,
    "math": math,
    "choose": choose,
    "search": _search,
    "tanh": intrinsic(lambda context, x: _on_floats(_tanh, 1)),
    "power": intrinsic(lambda context, x, y: _on_floats(_power, 2)),
}
