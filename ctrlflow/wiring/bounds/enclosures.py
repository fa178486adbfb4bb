"""Bounds on formulas over many boxes at once, by affine arithmetic and interval arithmetic together.

Over a box whose sides are scaled to ξ in [−1, 1], a formula is centre + Σ slopes·ξ to within its errors. Those shrink
with the square of the box. Arrays have the boxes on their last axis. NaN means that there are no bounds.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..graph.operations import OPERATIONS
from .formulas import BESSEL, NOISE, POWER, PRODUCT, SUM, VARIABLE, Formula, Number, bessel_value

ROUNDING = 2e-13  # of each operation's terms. It covers the functions' own errors, and sums that were taken as zero.
_BESSEL_TAIL = 1.3  # x·|j(x)| stays under this, for the orders up to 7
_NO_INFLECTION = ("sqrt", "exp", "expm1", "log", "log2", "log10", "log1p", "cosh", "arccosh", "abs")


class Enclosure(NamedTuple):
    centre: Array
    slopes: Array  # a row for each side of the box
    errors: Array  # the same, by which side is to blame; and a last row for what no split can shrink
    spread: Array  # the sizes of the slopes and the errors together
    radius: Array  # their sum
    low: Array
    high: Array


def _finished(centre: Array, slopes: Array, errors: Array, low: Array, high: Array, size: Array) -> Enclosure:
    """`size` is that of the terms that went into it. `low` and `high` have been rounded outwards."""
    errors[-1] += ROUNDING * size
    spread = errors.copy()
    spread[:-1] += abs(slopes)
    radius = spread.sum(0)
    return Enclosure(
        centre, slopes, errors, spread, radius, np.maximum(low, centre - radius), np.minimum(high, centre + radius)
    )


def _outwards(low: Array, high: Array) -> tuple[Array, Array]:
    return low - ROUNDING * abs(low), high + ROUNDING * abs(high)


def _side(row: int, low: Array, high: Array) -> Enclosure:
    slopes = np.zeros(low.shape)
    slopes[row] = (high[row] - low[row]) / 2
    errors, size = np.zeros((len(low) + 1, low.shape[1])), np.maximum(-low[row], high[row])
    return _finished((low[row] + high[row]) / 2, slopes, errors, low[row], high[row], size)


def _unknown(centre: float, size: float, shape: tuple[int, ...]) -> Enclosure:
    errors, middle = np.zeros((shape[0] + 1, shape[1])), np.full(shape[1], centre)
    errors[-1] = size
    return _finished(middle, np.zeros(shape), errors, middle - size, middle + size, 0 * middle)


def _sum(data: tuple[float, ...], *parts: Enclosure) -> Enclosure:
    centre: Any = data[0]
    low = high = centre
    slopes: Any = 0.0
    errors = size = low_size = slopes
    for weight, own in zip(data[1:], parts):
        least, most = (own.low, own.high) if weight > 0 else (own.high, own.low)
        centre, low, high = centre + weight * own.centre, low + (least := weight * least), high + weight * most
        slopes, errors = slopes + weight * own.slopes, errors + abs(weight) * own.errors
        size, low_size = size + abs(weight) * (abs(own.centre) + own.radius), low_size + abs(least)
    size = size + abs(data[0])
    # The low end has a rounding of its own, so that a square or a frequency that starts at zero stays there.
    return _finished(centre, slopes, errors, low - ROUNDING * (low_size + abs(data[0])), high + ROUNDING * size, size)


def _multiplied(x: Enclosure, y: Enclosure) -> Enclosure:
    x_size, y_size = abs(x.centre), abs(y.centre)
    errors = x_size * y.errors + y_size * x.errors + x.spread * (y.radius / 2) + y.spread * (x.radius / 2)
    corners = np.array([x.low * y.low, x.low * y.high, x.high * y.low, x.high * y.high])
    slopes, size = x.centre * y.slopes + y.centre * x.slopes, (x_size + x.radius) * (y_size + y.radius)
    return _finished(x.centre * y.centre, slopes, errors, *_outwards(corners.min(0), corners.max(0)), size)


def _along_tangent(
    x: Enclosure, value: Array, slope: Array, miss: tuple[Array, Array], low: Array, high: Array
) -> Enclosure:
    """A function of x, from its tangent in the middle of x's range, how far it lies above that, and its own range."""
    shift, error = (miss[0] + miss[1]) / 2, (miss[1] - miss[0]) / 2
    centre = value + slope * (x.centre - (x.low + x.high) / 2) + shift
    is_flat = ~(error + abs(slope) * x.errors.sum(0) < (high - low) / 2 + ROUNDING * abs(value))  # its range is tighter
    slope, error = np.where(is_flat, 0.0, slope), np.where(is_flat, (high - low) / 2, error)
    errors = abs(slope) * x.errors + x.spread * (error / (x.radius + 1e-300))
    size = np.maximum(-low, high) + abs(slope) * (abs(x.centre) + x.radius)
    return _finished(np.where(is_flat, (low + high) / 2, centre), slope * x.slopes, errors, *_outwards(low, high), size)


def _curve(x: Enclosure, function: Callable[..., Any], slope: Callable[..., Any], inflection: Any = None) -> Enclosure:
    """`slope` takes the value and x. Between x's ends, the function bends one way but for that `inflection`."""
    half = (x.high - x.low) / 2
    points = np.array([x.low, x.low + half, x.high])
    values = function(points)
    values = np.where(np.isfinite(values).all(0), values, np.nan)  # outside its domain
    slopes = slope(values, points)
    ends = values[::2] - values[1] + slopes[1] * half * [[1], [-1]]
    miss, is_monotone = (ends.min(0, initial=0), ends.max(0, initial=0)), slopes[0] * slopes[2] >= 0
    if inflection is not None and (turns := (x.low < inflection) & (inflection < x.high)).any():
        steepest = slope(function(inflection), inflection) + 0 * half
        most = abs(np.array([slopes[0], slopes[2], steepest]) - slopes[1]).max(0) * half
        miss = np.where(turns, -most, miss[0]), np.where(turns, most, miss[1])
        is_monotone &= ~turns | ((steepest * slopes[0] >= 0) & (steepest * slopes[2] >= 0))
    reach = abs(slopes[1]) * half
    low = np.where(is_monotone, values.min(0), values[1] - reach + miss[0])
    high = np.where(is_monotone, values.max(0), values[1] + reach + miss[1])
    return _along_tangent(x, values[1], slopes[1], miss, low, high)


def _power(exponent: float, x: Enclosure) -> Enclosure:
    if exponent < 0:
        x = x._replace(low=np.where((x.low <= 0) & (x.high >= 0), np.nan, x.low))
    is_even = exponent % 2 == 0
    found = _curve(
        x, lambda x: x**exponent, lambda r, x: exponent * x ** (exponent - 1), None if is_even else np.float64(0)
    )
    if not is_even:
        return found
    top = (1 + ROUNDING) * np.maximum(x.low**exponent, x.high**exponent)
    return found._replace(low=np.maximum(found.low, 0), high=np.minimum(found.high, top))


def _wave(operation: str, x: Enclosure) -> Enclosure:
    phase, own = 0.0 if operation == "sin" else math.pi / 2, OPERATIONS[operation]
    inflection = phase + math.pi * np.round(((x.low + x.high) / 2 - phase) / math.pi)
    found = _curve(x, own.on_arrays, own.partials[0], inflection)
    if (is_long := x.high - x.low >= math.pi).any():  # it may turn more than once
        zero = 0 * x.centre
        any_phase = _along_tangent(x, zero, zero, (zero - 1, zero + 1), zero - 1, zero + 1)
        found = Enclosure(*(np.where(is_long, *pair) for pair in zip(any_phase, found)))
    return found._replace(low=np.maximum(found.low, -1), high=np.minimum(found.high, 1))


def _bessel(order: int, square: Enclosure) -> Enclosure:
    """Each order's derivative is minus half of the next order."""
    root = np.sqrt(np.maximum(square.low, 1e-30))

    def most(n: int) -> Array:
        return np.asarray(
            np.minimum(1 / math.prod(range(1, 2 * n + 2, 2)), (_BESSEL_TAIL if n > 0 else 1) / root ** (n + 1))
        )

    half, middle, top = (square.high - square.low) / 2, (square.low + square.high) / 2, most(order)
    value, slope = bessel_value(order, middle), bessel_value(order + 1, middle) / -2
    error = most(order + 2) / 8 * half**2 + ROUNDING * top * (1 + np.sqrt(middle))
    reach = abs(slope) * half + error
    # Up to the first zero of the order after next, it is convex.
    miss = np.where(square.high < math.pi**2, -ROUNDING * top, -error), error
    return _along_tangent(square, value, slope, miss, np.maximum(value - reach, -top), np.minimum(value + reach, top))


def _function(formula: Formula, x: Enclosure) -> Enclosure:
    name = formula.operation
    if name in (BESSEL, POWER):
        return (_bessel if name == BESSEL else _power)(formula.data, x)
    if name in ("sin", "cos"):
        return _wave(name, x)
    if name == "abs":
        found = _curve(x, abs, lambda r, x: np.where(x < 0, -1.0, 1.0))
        return found._replace(low=np.maximum(found.low, 0))
    inflection = None if name in _NO_INFLECTION else np.float64(0)
    return _curve(x, OPERATIONS[name].on_arrays, OPERATIONS[name].partials[0], inflection)


class Program:
    """The steps that bound some formulas. `sides` are the variables, in the order of a box's rows."""

    def __init__(self, numbers: Sequence[Number], sides: Sequence[Formula]):
        self._sides, self._places = list(sides), dict[Any, int]()
        self._steps: list[tuple[Callable[..., Enclosure], tuple[Any, ...], tuple[int, ...]]] = []
        self._results = [*map(self._place, numbers)]
        last = {place: i for i, (*_, places) in enumerate(self._steps) for place in places}
        self._freed = [[k for k in {*step[2]} - {*self._results} if last[k] == i] for i, step in enumerate(self._steps)]

    def __len__(self) -> int:
        return len(self._steps)

    def _step(self, function: Callable[..., Enclosure], data: tuple[Any, ...], *places: int) -> int:
        if (key := (function, data, places)) not in self._places:
            self._places[key] = len(self._steps)
            self._steps.append(key)
        return self._places[key]

    def _place(self, number: Number) -> int:
        if not isinstance(number, Formula):
            return self._step(_unknown, (number, 0.0))
        if number not in self._places:
            self._places[number] = self._steps_of(number)
        return self._places[number]

    def _steps_of(self, own: Formula) -> int:
        places = [*map(self._place, own.arguments)]
        if own.operation == VARIABLE:
            return self._step(_side, (self._sides.index(own),))
        if own.operation == NOISE:
            self._steps.append((_unknown, (0.0, 1.0), ()))
            return len(self._steps) - 1
        if own.operation != PRODUCT:
            return (
                self._step(_sum, (own.data,), *places)
                if own.operation == SUM
                else self._step(_function, (own,), *places)
            )
        found, *others = (
            k if exponent == 1 else self._step(_power, (exponent,), k) for k, exponent in zip(places, own.data)
        )
        for other in others:
            found = self._step(_multiplied, (), found, other)
        return found

    def __call__(self, low: Array, high: Array) -> list[Enclosure]:
        """The boxes' ends are ``[side, box]``."""
        found: list[Any] = []
        given = {_side: (low, high), _unknown: (low.shape,)}
        with np.errstate(all="ignore"):
            for (function, data, places), freed in zip(self._steps, self._freed):
                found.append(function(*data, *(given.get(function) or [found[k] for k in places])))  # type: ignore[call-overload]
                for k in freed:
                    found[k] = None
        return [found[k] for k in self._results]
