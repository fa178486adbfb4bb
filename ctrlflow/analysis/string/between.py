"""A sampled vehicle's widest swing in speed, over every instant between two samples.

The speed is smooth from one command's arrival to the next. It is taken at instants that resolve it, and a polynomial
through the neighbours of each hump gives that hump's top.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from ..._checks import Array

_STENCIL = np.arange(-4, 5)
_TO_POLYNOMIAL = np.linalg.inv(polynomial.polyvander(_STENCIL, len(_STENCIL) - 1))


def instants(actuator: Array, period: float) -> Array:
    """Times since a command arrived. They crowd in geometrically on the transient of the `actuator`'s fastest pole."""
    if not actuator.size:  # the speed runs straight, and swings most at a corner
        return np.zeros(1)
    poles = np.linalg.eigvals(actuator)
    late = 1 / max(8 / period, min(abs(poles.imag).max(), 64 / period))
    early = 1 / max(abs(poles).max(), 1 / late)
    end = math.log1p(late / early * math.expm1(period / late))
    return late * np.log1p(early / late * np.expm1(np.linspace(0, end, math.ceil(8 * end))))


def greatest(levels: Array) -> tuple[Array, Array]:
    """The greatest of ln|G|², given as ``[instant, frequency]``, and a bound on the interpolation's error."""
    top = levels.max(0)
    heights = np.expm1(levels - top)  # |G|² is smooth even where it passes through zero
    padded = np.pad(heights, ((1, 1), (0, 0)), constant_values=-np.inf)
    humps, columns = np.nonzero((heights >= padded[:-2]) & (heights > padded[2:]) & (heights > -0.1))
    centres = humps.clip(_STENCIL[-1], len(levels) - 1 - _STENCIL[-1])
    around = heights[centres + _STENCIL[:, None], columns]
    curve = _TO_POLYNOMIAL @ (around - heights[humps, columns])
    slope, bend = polynomial.polyder(curve), polynomial.polyder(curve, 2)
    low, place, high = ((humps + k).clip(0, len(levels) - 1) - centres for k in (-1.0, 0.0, 1.0))
    for _ in range(6):  # Newton's method, kept uphill
        rise, fall = polynomial.polyval(place, slope, tensor=False), -polynomial.polyval(place, bend, tensor=False)
        place = np.clip(place + rise / np.maximum(fall, 2 * abs(rise) + 1e-300), low, high)
    summits = heights[humps, columns] + polynomial.polyval(place, curve, tensor=False)
    best, worst_case = np.zeros((2, len(top)))
    np.maximum.at(best, columns, summits)
    np.maximum.at(worst_case, columns, summits + abs(np.diff(around, len(_STENCIL) - 1, axis=0)[0]) / 50)
    return top + np.log1p(best), worst_case - best
