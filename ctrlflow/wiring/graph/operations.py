"""The one table of operations: each one's value on arrays, its source code for one vehicle, and its derivatives.

Every value is a float, or else a condition. A whole number is a float too.
"""

import math
import operator
from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Shape(Enum):
    """How a result changes with its arguments."""

    SMOOTH = auto()
    CORNER = auto()  # it is the greater or the lesser of its two arguments
    STEPS = auto()  # it jumps where its first argument passes certain values
    COMPARISON = auto()
    LOGIC = auto()  # a condition, from conditions
    CHOICE = auto()  # its second argument where its first holds, and otherwise its third


class Operation(NamedTuple):
    on_arrays: Callable[..., Any]
    source: str
    partials: tuple[Callable[..., Any], ...] = ()  # by each argument, given the result and the arguments
    shape: Shape = Shape.SMOOTH


def _function(function: Any, *partials: Callable[..., Any], source: str = "") -> Operation:
    arguments = ", ".join(["{}"] * len(partials))
    return Operation(function, source or f"np.{function.__name__}({arguments})", partials)


def _comparison(function: Any, sign: str) -> Operation:
    return Operation(function, f"{{}} {sign} {{}}", shape=Shape.COMPARISON)


def _search(x: Any, table: Any, size: float) -> Any:
    """How many of the first so many entries of a sorted table are no greater than x."""
    return 1.0 * np.searchsorted(table[: int(size)], x, "right")


def _entry(table: Any, index: Any) -> Any:
    return table[index.astype(int)]


OPERATIONS: dict[str, Operation] = {
    "add": Operation(operator.add, "{} + {}", (lambda r, x, y: 1, lambda r, x, y: 1)),
    "subtract": Operation(operator.sub, "{} - {}", (lambda r, x, y: 1, lambda r, x, y: -1)),
    "multiply": Operation(operator.mul, "{} * {}", (lambda r, x, y: y, lambda r, x, y: x)),
    "divide": Operation(operator.truediv, "{} / {}", (lambda r, x, y: 1 / y, lambda r, x, y: -r / y)),
    "negative": Operation(operator.neg, "-{}", (lambda r, x: -1,)),
    "power": _function(
        np.power, lambda r, x, y: y * np.power(x, y - 1), lambda r, x, y: r * np.log(x), source="power({}, {})"
    ),
    "hypot": _function(np.hypot, lambda r, x, y: x / r, lambda r, x, y: y / r),
    "arctan2": _function(np.arctan2, lambda r, y, x: x / (x * x + y * y), lambda r, y, x: -y / (x * x + y * y)),
    "logaddexp": _function(np.logaddexp, lambda r, x, y: np.exp(x - r), lambda r, x, y: np.exp(y - r)),
    "sqrt": _function(np.sqrt, lambda r, x: 0.5 / r),
    "cbrt": _function(np.cbrt, lambda r, x: 1 / (3 * r * r)),
    "exp": _function(np.exp, lambda r, x: r),
    "expm1": _function(np.expm1, lambda r, x: np.exp(x)),
    "log": _function(np.log, lambda r, x: 1 / x),
    "log2": _function(np.log2, lambda r, x: 1 / (x * math.log(2))),
    "log10": _function(np.log10, lambda r, x: 1 / (x * math.log(10))),
    "log1p": _function(np.log1p, lambda r, x: 1 / (1 + x)),
    "sin": _function(np.sin, lambda r, x: np.cos(x)),
    "cos": _function(np.cos, lambda r, x: -np.sin(x)),
    "tan": _function(np.tan, lambda r, x: 1 + r * r),
    "arcsin": _function(np.arcsin, lambda r, x: 1 / np.sqrt(1 - x * x)),
    "arccos": _function(np.arccos, lambda r, x: -1 / np.sqrt(1 - x * x)),
    "arctan": _function(np.arctan, lambda r, x: 1 / (1 + x * x)),
    "sinh": _function(np.sinh, lambda r, x: np.cosh(x)),
    "cosh": _function(np.cosh, lambda r, x: np.sinh(x)),
    "tanh": _function(np.tanh, lambda r, x: 1 / np.cosh(x) ** 2, source="tanh({})"),
    "arcsinh": _function(np.arcsinh, lambda r, x: 1 / np.hypot(1, x)),
    "arccosh": _function(np.arccosh, lambda r, x: 1 / np.sqrt(x * x - 1)),
    "arctanh": _function(np.arctanh, lambda r, x: 1 / (1 - x * x)),
    "erf": _function(special.erf, lambda r, x: 2 / math.sqrt(math.pi) * np.exp(-x * x), source="math.erf({})"),
    "erfc": _function(special.erfc, lambda r, x: -2 / math.sqrt(math.pi) * np.exp(-x * x), source="math.erfc({})"),
    "expit": _function(special.expit, lambda r, x: r * special.expit(-x), source="1.0 / (1.0 + np.exp(-{}))"),
    # NumPy's two pass on a NaN from either side, and Python's two only from the first.
    "maximum": Operation(np.maximum, "choose(({0} >= {1}) | ({0} != {0}), {0}, {1})", shape=Shape.CORNER),
    "minimum": Operation(np.minimum, "choose(({0} <= {1}) | ({0} != {0}), {0}, {1})", shape=Shape.CORNER),
    "max": Operation(lambda x, y: np.where(y > x, y, x), "choose({1} > {0}, {1}, {0})", shape=Shape.CORNER),
    "min": Operation(lambda x, y: np.where(y < x, y, x), "choose({1} < {0}, {1}, {0})", shape=Shape.CORNER),
    "floor": Operation(np.floor, "np.floor({})", shape=Shape.STEPS),
    "trunc": Operation(np.trunc, "np.trunc({})", shape=Shape.STEPS),
    "rint": Operation(np.rint, "np.rint({})", shape=Shape.STEPS),
    "floor_divide": Operation(np.floor_divide, "{} // {}", shape=Shape.STEPS),
    "remainder": Operation(np.remainder, "{} % {}", (lambda r, x, y: 1, lambda r, x, y: -(x // y)), Shape.STEPS),
    "search": Operation(_search, "search(m, {}, {}, {})", shape=Shape.STEPS),
    "entry": Operation(_entry, "m[{} + int({})]"),
    "less": _comparison(operator.lt, "<"),
    "less_equal": _comparison(operator.le, "<="),
    "equal": _comparison(operator.eq, "=="),
    "signbit": Operation(np.signbit, "math.copysign(1.0, {}) < 0", shape=Shape.LOGIC),
    "and": Operation(operator.and_, "{} & {}", shape=Shape.LOGIC),
    "or": Operation(operator.or_, "{} | {}", shape=Shape.LOGIC),
    "not": Operation(operator.invert, "not {}", shape=Shape.LOGIC),
    "where": Operation(np.where, "choose({}, {}, {})", shape=Shape.CHOICE),
}
