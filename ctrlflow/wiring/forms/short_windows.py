"""A vehicle whose windows have moments, in a form that keeps its digits near zero frequency.

The integrators of such a window cancel there as (1/(s·window))^(moment + 1), which rounding doesn't survive if the window
is short. But then a few states are the same to within rounding, at every frequency at which the vehicle has gain.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...linear import cancelling
from ..stages import sensors
from .linearisation import LinearVehicle
from .transfer import Transfer

_MOST_STATES = 40  # for all its windows. Longer ones lose few digits as they are.
_QUIET = 0.95  # a gain under which no root lies and no frequency grows, in either form
_FREQUENCIES = np.geomspace(1e-3, 1e7, 201)


def well_conditioned(vehicle: LinearVehicle) -> LinearVehicle:
    if vehicle.in_windows < 2:
        return vehicle
    own = Transfer(vehicle)
    if not cancelling.without_plain_factors([own.den, *(weight for _, weight in own.heard)], vehicle.conserved)[1]:
        return vehicle  # as for a predictor, which cancels its delay
    s = 1j * _FREQUENCIES
    heard = sum(weight.bounds(s)[1] * own.signal(tap.what).bounds(s)[1] for tap, weight in own.heard)
    reach = 1.2 * _FREQUENCIES[heard >= _QUIET * own.den.bounds(s)[0] * abs(s) ** own.gap_is_free].max(initial=0)
    windows = {
        (tap.source, tap.delay, length) for tap in vehicle.law.taps for length in (tap.window, tap.period) if length
    }
    if sum(sensors.legendre_order(length, reach) for *_, length in windows) > _MOST_STATES:
        return vehicle
    return replace(vehicle, law=sensors.with_windows_inside(vehicle.law, partial(sensors.legendre_system, reach=reach)))
