"""Windows with moments, in forms that keep their digits near zero frequency.

The integrators of such a window cancel there as (1/(s·window))^(moment + 1), which rounding doesn't survive. So a gain
takes each window's value in closed form. Roots come from a state-space model with no integrators, which is the same to
within rounding at every frequency at which a root could be unstable.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import cancelling
from ...linear.quasi import Quasi
from ...linear.realisation import Realisation
from ...linear.sampling import exp_tail
from ..signals import Tap
from ..stages import sensors
from . import line
from .linearisation import LinearVehicle
from .transfer import Transfer

_MOST_STATES = 100  # for one window
_LONG = 5.0  # s: a window that needs more states than that keeps its integrators, if it is at least this long
_QUIET = 0.95  # a gain round a loop under which it has no root, in either form
_FREQUENCIES = np.geomspace(1e-3, 1e7, 201)


class Windowed(NamedTuple):
    """A quasi-polynomial, plus others that are each multiplied by a signal's windows."""

    plain: Quasi
    parts: list[tuple[Tap, Quasi]]

    @classmethod
    def of(cls, terms: list[tuple[Tap, Quasi]]) -> "Windowed":
        plain = Quasi.total(own for tap, own in terms if not tap.is_spread)
        return cls(plain, [(tap, own) for tap, own in terms if tap.is_spread])

    def value(self, evaluate: Callable[[Quasi], Array], s: Array) -> Array:
        total = evaluate(self.plain)
        for tap, own in self.parts:
            factors = (
                math.factorial(moment) * length**moment * np.exp(-s * length) * exp_tail(s * length, moment + 1)
                for length, moment in sensors.windows_of(tap)
            )
            total = total + evaluate(own) * math.prod(factors)
        return total

    def size(self, s: Array) -> Array:
        parts = (own.size(s) * _bound(tap, s) * 2**tap.moment for tap, own in self.parts)
        return sum(parts, self.plain.size(s))

    def bounds(self, s: Array) -> tuple[Array, Array]:
        (least, most), rest = self.plain.bounds(s), sum(own.bounds(s)[1] * _bound(tap, s) for tap, own in self.parts)
        return np.maximum(least - rest, 0), most + rest


def _bound(tap: Tap, s: Array) -> Array:
    each = (length**moment / np.maximum(moment + 1, abs(s) * length / 2) for length, moment in sensors.windows_of(tap))
    return np.asarray(math.prod(each))


def equation(own: Transfer) -> tuple[Windowed, list[tuple[Tap, Windowed]]]:
    """Its `den` and `heard`, without the integrators that those are multiplied by."""
    terms = [(tap, -1.0 * weight * own.signal(tap.what, tap.delay)) for tap, weight in own.weights if not tap.ahead]
    terms.append((Tap("command"), own.controller_den * own.signal("command")))
    heard = [(tap, Windowed.of([(tap, weight)])) for tap, weight in own.weights if tap.ahead]
    return Windowed.of([(tap, term.over_x(own.gap_is_free)) for tap, term in terms]), heard


def is_rough(vehicle: LinearVehicle, on_ring: bool = False) -> bool:
    """A predictor that cancels its delay is not. A ring has a root at zero of its own, so there any window is."""
    if vehicle.in_windows < 2 - on_ring:
        return False
    own = Transfer(vehicle)
    sums = [own.den, *(weight for _, weight in own.heard)]
    return bool(cancelling.without_plain_factors(sums, vehicle.in_windows)[1])


def for_roots(vehicle: LinearVehicle, on_ring: bool = False) -> LinearVehicle:
    """The vehicle, or where it is rough, one with the same roots. That is only for state space."""
    if not is_rough(vehicle, on_ring):
        return vehicle
    own, s = Transfer(vehicle), 1j * _FREQUENCIES
    den, heard = equation(own)
    ahead = sum(weight.bounds(s)[1] * own.signal(tap.what).bounds(s)[1] for tap, weight in heard if on_ring)
    least = den.bounds(s)[0] - (1 - _QUIET) * den.plain.bounds(s)[0]
    reach = 1.2 * _FREQUENCIES[ahead >= least * abs(s) ** own.gap_is_free].max(initial=0)

    def system_of(window: float, highest: int) -> Realisation:
        if (highest or on_ring) and sensors.legendre_order(window, reach) <= _MOST_STATES:
            return sensors.legendre_system(window, highest, reach)
        if highest and window < _LONG:
            raise ValueError(
                f"The loop has gain up to {reach:.3g} rad/s, so the roots with a moment over a window of {window:g} s "
                f"take more than the limit of {_MOST_STATES} states. Give the vehicle a lag, or lower its gains."
            )
        return sensors.window_system(window, highest)

    return replace(vehicle, law=sensors.with_windows_inside(vehicle.law, system_of))


def closed_loop(own: Transfer) -> Realisation:
    """As `Transfer.closed_loop`."""
    if not own.vehicle.in_windows:
        return own.closed_loop()
    better = for_roots(vehicle := own_loop(own.vehicle))
    return Transfer(vehicle).closed_loop() if better is vehicle else line.alone(better)


def own_loop(vehicle: LinearVehicle) -> LinearVehicle:
    """With no window on what it hears of others, since that is no part of its loop."""
    taps = tuple(tap if tap.is_own else Tap(*tap[:3]) for tap in vehicle.law.taps)
    return replace(vehicle, law=vehicle.law._replace(taps=taps))
