"""The gain of vehicles that hear more than the speed ahead: from head to tail, or along an endless line.

Each vehicle's equation is solved in turn from the front, so the cost is in proportion to the length of the line.
"""

import dataclasses
import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import cancelling, quasi, sampling
from ...linear.poles import ROUNDING, Poles
from ...linear.quasi import Quasi
from ...wiring.forms import short_windows
from ...wiring.forms.linearisation import LinearVehicle
from ...wiring.forms.short_windows import Windowed
from ...wiring.forms.transfer import Motion, Transfer, refuse_looking_behind
from ...wiring.signals import Tap
from ...wiring.stages.drive import Drive
from . import between
from .near_zero import NearZero
from .sweep import Sweep

_HUGE = 1e100
_MAX_REACH = 50


class Head:
    """A vehicle whose speed is a sinusoid of size 1. Its command is what makes its `drive` do that."""

    def __init__(self, drive: Drive, period: float):
        motion = Motion(dataclasses.replace(drive, period=0.0))
        self.period, self.command, self.speed = period, motion.signal("command"), motion.signal("speed")

    def signal(self, what: str, delay: float, s: Array) -> Array:
        if what != "command":
            return np.asarray(np.exp(-s * delay) * s ** {"position": -1, "speed": 0, "acceleration": 1}[what])
        value = self.command(s, s) / self.speed(s, s)
        if self.period:  # the held command has the sinusoid as its fundamental
            delay = float(sampling.samples_late(delay, self.period)) * self.period
            value *= -s * self.period / np.expm1(-s * self.period)
        return np.asarray(value * np.exp(-s * delay))

    def bound(self, what: str, s: Array) -> Array:
        if what != "command":
            return abs(self.signal(what, 0.0, s))
        hold = math.pi / 2 if self.period else 1.0
        return np.asarray(hold * self.command.bounds(s)[1] / np.maximum(self.speed.bounds(s)[0], 1 / _HUGE))


class Scaled(NamedTuple):
    """mantissa·2^exponent, since a gain along a thousand vehicles overflows."""

    mantissa: Array
    exponent: Any
    error: Any  # relative

    def logarithm(self, factor: Any = 1.0) -> Array:
        return np.asarray(np.log(factor * self.mantissa + 1e-300) + math.log(2) * self.exponent)


class Equations:
    """The vehicles' equations at the points `s`, or where `worst`, bounds that hold at any phase of the delays."""

    def __init__(self, s: Array, period: float, worst: bool = False):
        self.s, self.x, self.worst = s, quasi.variable(s, period), worst
        self._known: dict[Any, Any] = {}

    def value(self, polynomial: Quasi | Windowed, owner: Transfer) -> Array:
        if self.worst:
            return polynomial.bounds(self.x)[1]
        if isinstance(polynomial, Windowed):
            return polynomial.value(lambda own: self.value(own, owner), self.s)
        may_cancel = owner.vehicle.conserved > owner.vehicle.in_windows
        return cancelling.evaluate(polynomial, self.s) if may_cancel else polynomial(self.x, self.s)

    def signal(self, source: "Transfer | Head", what: str, delay: float) -> tuple[Array, Array]:
        """A signal for a Z of 1, and the size that sets its rounding."""
        if (key := (source, what, delay)) not in self._known:
            if isinstance(source, Head):
                value = source.bound(what, self.s) if self.worst else source.signal(what, delay, self.s)
                self._known[key] = value, abs(value)
            else:
                polynomial = source.signal(what, delay)
                self._known[key] = self.value(polynomial, source), polynomial.size(self.x)
        return self._known[key]

    def coupling(self, own: Transfer, source: "Transfer | Head", ahead: float) -> tuple[Array, Array]:
        """What the Z of the vehicle this far `ahead` adds to our own, and the size that sets its rounding."""
        if (key := (own, source, ahead)) not in self._known:
            below, heard = _equation(own)
            den = np.maximum(below.bounds(self.x)[0], 1 / _HUGE) if self.worst else self.value(below, own) + 1e-300
            total: Any = 0.0
            size: Any = 0.0
            for tap, weight in heard:
                if tap.ahead == ahead:
                    value, rough = self.signal(source, tap.what, tap.delay)
                    total, size = total + self.value(weight, own) * value, size + weight.size(self.x) * rough
            size = size + abs(total) * (below.size(self.x) / abs(den))
            if own.gap_is_free:
                den = den * (abs(self.x) if self.worst else self.x)
            self._known[key] = total / den, size / abs(den)
        return self._known[key]


_windowed = lru_cache(maxsize=16)(short_windows.equation)


def _equation(own: Transfer) -> tuple[Any, list[tuple[Tap, Any]]]:
    return _windowed(own) if own.vehicle.in_windows else (own.den, own.heard)


def heard_lateness(own: Transfer) -> float:
    """The longest delay from the Z of a like vehicle to this one's equation."""
    heard = max((tap.delay + weight.longest_delay for tap, weight in own.heard), default=0.0)
    return float(heard + own.signal("speed").longest_delay)


class Connected:
    """What the two gains below share, as the `Gain` of a sweep."""

    def __init__(self, vehicles: Sequence[LinearVehicle], dc_tolerance: float):
        kinds = {vehicle: Transfer(vehicle) for vehicle in dict.fromkeys(vehicles)}
        self.transfers, self.dc_tolerance = [kinds[vehicle] for vehicle in vehicles], dc_tolerance
        self.size, self.period = len(vehicles), float(vehicles[0].drive.period)
        self.plant_of = {own: Poles(short_windows.closed_loop(own)) for own in kinds.values()}
        self.followers = self._follower_plants()
        self.plants = list(dict.fromkeys(self.followers))
        self.slow_poles = np.concatenate([plant.slow_poles for plant in self.plants])
        longest = max(own.den.longest_delay + heard_lateness(own) for own in kinds.values())
        self.delays = np.array([longest] if longest else [])
        self.clearance = min(*(plant.clearance for plant in self.plants), 4 / longest if longest else math.inf)

    @cached_property
    def _aheads(self) -> dict[Transfer, set[Any]]:
        """For each kind, how far ahead the vehicles are that it hears. The head is at infinity."""
        return {own: {tap.ahead for tap, _ in own.heard} for own in self.plant_of}

    @property
    def _reach(self) -> int:
        """The furthest of those, but for the head."""
        return int(max([1, *(ahead for aheads in self._aheads.values() for ahead in aheads if math.isfinite(ahead))]))

    def _follower_plants(self) -> Sequence[Any]:
        return [self.plant_of[own] for own in self.transfers]

    @cached_property
    def open_poles(self) -> Array:
        return np.concatenate([plant.open_poles for plant in self.plants])

    def logarithm(self, s: Array) -> tuple[Array, Array]:
        """ln G as ``[gain, point]``, for the gains that are 1 at zero frequency, and the rounding in ln|G|²."""
        raise NotImplementedError

    @cached_property
    def near_zero(self) -> NearZero | None:
        sizes = abs(self.slow_poles[self.slow_poles != 0])
        with np.errstate(all="ignore"):
            return NearZero.of(self.logarithm, min(sizes.min(initial=1e3), 2 * self.clearance))

    @property
    def offset(self) -> float:
        if self.near_zero is None:
            return math.nan
        return 0.0 if self.near_zero.is_unit(self.dc_tolerance) else math.expm1(min(self.near_zero.constant, 700))

    def _levels(self, omega: Array, logarithms: Array, error: Array) -> tuple[Array, Array]:
        if self.near_zero is None or not self.near_zero.is_unit(self.dc_tolerance):
            return 2 * logarithms.real, error
        return self.near_zero.sharpened(omega, 2 * logarithms.real, error)


class HeadToTail(Connected):
    """From a sinusoid in the head's speed to the tail's speed. With a period, that is between the samples too."""

    def __init__(self, vehicles: Sequence[LinearVehicle], head: Drive, dc_tolerance: float):
        places = list(enumerate(vehicles, 1))
        last, first = ({vehicle: place for place, vehicle in order} for order in (places, reversed(places)))
        for vehicle, place in (*last.items(), *first.items()):
            vehicle.placed(place, len(vehicles))  # raises if it reads past an end
        super().__init__(vehicles, dc_tolerance)
        self.head, tail = Head(head, self.period), self.transfers[-1].motion
        heard = (tap for i, own in enumerate(self.transfers, 1) for tap, _ in own.heard if tap.ahead >= i)
        if any(tap.what == "command" for tap in heard):
            if head.conserved:
                raise ValueError(
                    "A follower hears the head's command, but the head's drivetrain averages over a window, so its "
                    "speed doesn't fix that command. Pass another leader=, such as cf.OVM(), which has no stages."
                )
            # The head's command is largest where its drivetrain has a zero.
            zeros = np.roots(self.head.speed.over_x(True).terms[0].coefficients[::-1])
            self.slow_poles = np.append(self.slow_poles, zeros)
            if longest := self.delays.sum() + self.head.speed.longest_delay:
                self.delays = np.array([longest])
        self._tail_speed = tail.signal("speed")
        self._is_smooth = self.period and tail.drive.actuator.nstates > 0
        if self.period:
            since = between.instants(tail.drive.actuator.a, self.period)
            times = (tail.rest + since) % self.period
            self._tail_speed = tail.after_sample("speed", times)

    def walk(self, equations: Equations) -> Iterator[Scaled]:
        """Each follower's Z, from the front."""
        solved = {0: Scaled(np.ones(len(equations.s)), 0.0, 0.0)}
        reach = self._reach
        for place, own in enumerate(self.transfers, 1):
            sources = {ahead: int(max(place - ahead, 0)) for ahead in self._aheads[own]}
            exponent: Any = solved[place - 1].exponent if not sources else -math.inf
            for source in sources.values():
                exponent = np.maximum(exponent, solved[source].exponent)
            total, size = np.zeros((2, len(equations.s)))
            for ahead, source in sources.items():
                gain, rough = equations.coupling(own, self.transfers[source - 1] if source else self.head, ahead)
                z = solved[source].mantissa * np.exp2(solved[source].exponent - exponent)
                total, size = total + gain * z, size + rough * abs(z)
            magnitude = abs(total) + 1e-300
            shift = np.frexp(magnitude)[1]
            error = solved[place - 1].error + np.log1p(ROUNDING * size / magnitude)
            solved[place] = Scaled(total * np.exp2(-shift), exponent + shift, error)
            if place > reach:
                del solved[place - reach]
            yield solved[place]

    def _tail(self, equations: Equations) -> tuple[Array, Array]:
        (z,) = deque(self.walk(equations), maxlen=1)  # a list of all would be large
        return np.atleast_2d(z.logarithm(equations.value(self._tail_speed, self.transfers[-1]))), 2 * z.error

    def logarithm(self, s: Array) -> tuple[Array, Array]:
        return self._tail(Equations(s, self.period))

    def evaluate(self, omega: Array) -> tuple[Array, Array, Array]:
        logarithms, error = self.logarithm(1j * omega)
        levels, error = self._levels(omega, logarithms, error)
        if not self._is_smooth:
            return logarithms[0], levels.max(0), error
        level, remainder = between.greatest(levels)
        return logarithms[0], level, error + remainder

    def envelope(self, omega: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            bound = 2 * self._tail(Equations(1j * omega, self.period, worst=True))[0].max(0)
        return np.where(np.isnan(bound), np.inf, bound)

    def levels_along(self, omega: Array) -> Iterator[Array]:
        """ln|G|² from the head to each follower."""
        equations = Equations(1j * omega, self.period)
        for own, z in zip(self.transfers, self.walk(equations)):
            yield 2 * z.logarithm(equations.signal(own, "speed", 0.0)[0]).real


class Endless(Connected):
    """A pattern of vehicles, repeated without end. The gain over one pattern is the largest root of its recursion."""

    def __init__(self, vehicles: Sequence[LinearVehicle], dc_tolerance: float):
        for vehicle in dict.fromkeys(vehicles):
            refuse_looking_behind(vehicle)
        super().__init__(vehicles, dc_tolerance)

    def _roots(self, equations: Equations) -> tuple[Array, Array, Array]:
        """The roots at each point, largest first and divided by a common factor; its logarithm; and the rounding."""
        reach, count = self._reach, len(equations.s)
        if reach > _MAX_REACH:
            raise ValueError(
                f"A vehicle reads the one {reach} ahead, over the limit of {_MAX_REACH} for an endless line. Judge a "
                "list or a ring, or read the head with ahead=math.inf."
            )
        window = np.tile(np.eye(reach), (count, 1, 1))  # the last few Z, in terms of those before the pattern
        scale, error = np.zeros((2, count))
        for place, own in enumerate(self.transfers):
            row, size = np.zeros((2, count, reach))
            for ahead in filter(math.isfinite, self._aheads[own]):
                gain, rough = equations.coupling(own, self.transfers[(place - ahead) % self.size], ahead)
                heard = window[:, ahead - 1]
                row, size = row + gain[:, None] * heard, size + rough[:, None] * abs(heard)
            window = np.concatenate([row[:, None], window[:, :-1]], axis=1)
            largest = abs(window).max((1, 2)) + 1e-300
            shift = np.frexp(largest)[1]
            window, scale = window * np.exp2(-shift)[:, None, None], scale + math.log(2) * shift
            error += 4 * np.log1p(ROUNDING * size.sum(1) / largest)
        roots = np.linalg.eigvals(np.nan_to_num(window)).astype(complex)
        roots = np.take_along_axis(roots, np.argsort(-abs(roots)), 1) + 1e-300
        # Two roots that nearly meet feel the rounding more.
        apart = abs(roots[:, 1:] / roots[:, :1] - 1).min(1, initial=1)
        return roots, scale, error / np.maximum(apart, 1e-7)

    def logarithms(self, s: Array) -> tuple[Array, Array]:
        """ln of every root, as ``[point, root]``, and the rounding."""
        roots, scale, error = self._roots(Equations(s, self.period))
        return np.log(roots) + scale[:, None], error

    def _nearest_to_one(self, logarithms: Array) -> Array:
        """At each point, the root that is 1 at zero frequency. Over a pattern its phase turns fast, so size decides."""
        return np.asarray(abs(logarithms.real if self.size > 1 else logarithms).argmin(1))

    def logarithm(self, s: Array) -> tuple[Array, Array]:
        every, error = self.logarithms(s)
        return every[None, np.arange(len(s)), self._nearest_to_one(every)], error

    def evaluate(self, omega: Array) -> tuple[Array, Array, Array]:
        every, error = self.logarithms(1j * omega)
        nearest = self._nearest_to_one(every)
        rows, levels = np.arange(len(omega)), 2 * every.real
        (sharp,), sharp_error = self._levels(omega, every[rows, nearest][None], error)
        levels += (sharp - levels[rows, nearest])[:, None]
        levels[rows, nearest] = sharp
        return every[:, 0], levels.max(1), np.where(levels.argmax(1) == nearest, sharp_error, error)

    @property
    def offset(self) -> float:
        """Another root may be larger than the one that is 1."""
        largest = (
            self.logarithms(np.array([1e-9j * self.near_zero.series.radius]))[0][0, 0].real if self.near_zero else 0
        )
        return math.expm1(min(2 * largest, 700)) if largest > 1e-5 else super().offset

    def envelope(self, omega: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            roots, scale, _ = self._roots(Equations(1j * omega, self.period, worst=True))
        return np.where(np.isfinite(scale), 2 * (np.log(abs(roots[:, 0])) + scale), np.inf)


class EndlessSweep(Sweep):
    def excess(self, omega: Array, level: Array, error: Array) -> tuple[Array, Array]:
        """The largest root has kinks. Schur and Cohn's determinant is smooth, and zero where a root has size 1."""
        gain: Endless = self.kinds[0][0]
        if gain.size > 1:  # over a long pattern, one root far outweighs the others
            return super().excess(omega, level, error)
        roots = np.exp(gain.logarithms(1j * omega.ravel())[0])
        factors = 1 - roots[:, :, None] * roots[:, None].conj()
        factors[:, 0, 0] = 1
        others = factors.prod((1, 2)).real.reshape(omega.shape)
        own, rounding = super().excess(omega, level, error)
        return own * others, rounding * (1 + abs(others))
