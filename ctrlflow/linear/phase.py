"""How far a function's phase turns along a path in the complex plane, however far apart the path's points are.

Samples alone can't tell a delay's whole turns. The slope of the logarithm can, and a pole or a zero nearby makes it
differ between a step's two ends. So steps are halved until those slopes agree, as in Tribolet's method.
"""

from collections.abc import Callable

import numpy as np

from .._checks import Array

_PROBE = 1 / 64  # the share of a step over which a slope is taken
_PROBE_PHASE = 0.1  # radians: the most that the delays may turn in that share
_AGREEMENT = 0.5  # between the two slopes' forecasts for a step, and between their mean and the samples
_HALVINGS = 40  # which bring a step down to the rounding of its ends
_MAX_STEPS = 100_000  # that are halved at once


def turning(function: Callable[[Array], Array], path: Array, lateness: float) -> Array:
    """The change of phase since the first point, in radians. It is NaN from where it can't be followed.

    `function` gives values as ``[..., point]``, and `lateness` is the sum of its delays in s.
    """
    start, end, owner = path[:-1], path[1:], np.arange(1, len(path))
    changes = np.zeros((len(path), *function(path[:1]).shape[:-1]))
    for halvings in range(_HALVINGS + 1):
        step = end - start
        share = _PROBE / np.maximum(1, abs(step) * lateness * _PROBE / _PROBE_PHASE)
        points = np.concatenate([start, start + share * step, end - share * step, end])
        first, second, third, last = np.split(function(points), 4, axis=-1)
        is_zero = (first == 0) & (last == 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            early, late = np.log(second / first) / share, np.log(last / third) / share
            forecast = (early + late).imag / 2
            miss = np.angle(last / first * np.exp(-1j * forecast))
            is_sure = (abs(early - late) < _AGREEMENT) & (abs(miss) < _AGREEMENT)
        change = np.moveaxis(np.where(is_sure, forecast + miss, np.where(is_zero, 0, np.nan)), -1, 0)
        again = np.isnan(change).reshape(len(step), -1).any(1)
        again &= halvings < _HALVINGS and again.sum() <= _MAX_STEPS
        np.add.at(changes, owner[~again], change[~again])
        if not again.any():
            break
        start, end, owner = start[again], end[again], np.tile(owner[again], 2)
        middle = (start + end) / 2
        start, end = np.append(start, middle), np.append(middle, end)
    return np.moveaxis(np.cumsum(changes, axis=0), 0, -1)
