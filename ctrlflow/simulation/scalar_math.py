"""Stand-ins for NumPy's functions inside compiled laws.

They take scalars, which numba's ``clip`` and ``where`` don't, and they are free of calls into the C library,
so that the loop over the vehicles becomes vector instructions.
"""

import math
import types
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": True}
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in a float's lowest bits
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(2, 14))


@intrinsic
def _power_of_two(context: Any, rounded: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = context.get_value_type(numba.int64)
        bits = builder.shl(builder.add(builder.bitcast(args[0], word), word(1023)), word(52))
        return builder.bitcast(bits, args[0].type)

    return numba.float64(numba.float64), generate


def _tanh(x: Any) -> Any:
    """(e^y − 1)/(e^y + 1) with y = 2|x|, good to a few units in the last place."""
    y = 2.0 * abs(x)
    y = 40.0 if y > 40.0 else y  # unlike min, this keeps NaN
    rounded = y * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = y - k * _LN2_HIGH - k * _LN2_LOW
    c, r2 = _TAYLOR, r * r
    r4 = r2 * r2
    low = c[0] + c[1] * r + (c[2] + c[3] * r) * r2
    middle = c[4] + c[5] * r + (c[6] + c[7] * r) * r2
    high = c[8] + c[9] * r + (c[10] + c[11] * r) * r2
    scale = _power_of_two(rounded)
    grown = scale * (r + r2 * (low + (middle + high * r4) * r4)) + (scale - 1.0)
    return math.copysign(grown / (grown + 2.0), x)


def _power(x: Any, y: Any) -> Any:
    return (x * x) * (x * x) if y == 4 else x**y


def _clip(x: Any, low: Any, high: Any) -> Any:
    return np.minimum(np.maximum(x, low), high)


def _where(condition: Any, x: Any, y: Any) -> Any:
    return x if condition else y


def _for_scalars(general: Any, scalar: Any) -> Any:
    def stand_in(*args: Any) -> Any:
        return general(*args)

    compiled = numba.njit(**OPTIONS)(scalar)

    def quick(*args: Any) -> Any:
        return compiled(*args)

    @overload(stand_in, jit_options=OPTIONS, strict=False)
    def choose(*args: Any) -> Any:
        return quick if all(isinstance(a, numba.types.Number | numba.types.Boolean) for a in args) else stand_in

    return stand_in


FUNCTIONS: dict[Any, Any] = {
    np.tanh: _for_scalars(np.tanh, _tanh),
    np.power: _for_scalars(np.power, _power),
    np.clip: _for_scalars(np.clip, _clip),
    np.where: _for_scalars(np.where, _where),
}
FUNCTIONS[math.tanh] = FUNCTIONS[np.tanh]


def _with_stand_ins(module: types.ModuleType) -> types.ModuleType:
    copy = types.ModuleType(module.__name__)
    vars(copy).update(vars(module))
    for original, stand_in in FUNCTIONS.items():
        name = original.__name__
        if getattr(module, name, None) is original:
            setattr(copy, name, stand_in)
    return copy


STAND_INS: dict[int, Any] = {id(original): stand_in for original, stand_in in FUNCTIONS.items()}
STAND_INS |= {id(module): _with_stand_ins(module) for module in (np, math)}
