"""A vehicle in the frequency domain, as short polynomials and delays.

All of a vehicle's motion follows from its command, so each of its signals is a quasi-polynomial times one unknown Z.
Its equation is then::

    den·Z = Σ weight·(a signal of a vehicle ahead)
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import quasi, sampling
from ...linear.quasi import ONE, Quasi, X
from ...linear.realisation import Realisation
from ..signals import Tap
from ..stages.base import Reader
from ..stages.drive import Drive
from .linearisation import LinearVehicle


class Motion:
    """A vehicle's signals, as multiples of its Z."""

    def __init__(self, drive: Drive):
        self.drive = drive
        if drive.sampled:
            self.whole, self.rest = sampling.split_delay(drive.delay, drive.period)
            self._actuator = drive.actuator
            self._step = sampling.held_change(self._actuator, self.rest, drive.period)
            self._step = self._step / np.asarray(drive.period)[..., None, None]
            self._den, (self._mean_acceleration, self._mean_gain) = self._fractions(self._step[..., -2:, :])
        else:
            self._den, num = drive.fraction()
            self._mean_acceleration = num * Quasi.of(1, delay=drive.delay)

    def signal(self, what: str, delay: Any = 0.0) -> Quasi:
        """The "position", "speed", "acceleration" or "command", as it is read `delay` later."""
        period, time = self.drive.period, np.zeros(())
        if self.drive.sampled:
            lateness = sampling.samples_late(delay, period) * period
            rest = sampling.split_delay(delay, period)[1]
            delay, time = lateness, np.where(rest > 0, period - rest, 0.0)
        return Quasi.of(1, delay=delay) * (X * X * self._den if what == "command" else self.after_sample(what, time))

    def after_sample(self, what: str, time: Any) -> Quasi:
        """The motion this long after a sampling instant. An acceleration is the one from just before."""
        position = self._mean_acceleration
        speed = X * position
        if not self.drive.sampled:
            return {"position": position, "speed": speed, "acceleration": X * speed}[what]
        position = position + X * self._mean_gain
        if what != "acceleration" and not np.any(time):
            return position if what == "position" else speed
        rows = held_outputs(self._actuator, self.rest, time, self.drive.period)
        acceleration, gained, travelled = (X * X * num for num in self._fractions(rows, is_late=np.any(time))[1])
        if what == "position":
            return position + speed * time + travelled
        return speed + gained if what == "speed" else acceleration

    def _fractions(self, rows: Any, is_late: Any = False) -> tuple[Quasi, list[Quasi]]:
        """From the command to `rows`, which are over the actuator's state and the old and the new command."""
        n, period = self._actuator.nstates, self.drive.period
        step = self._step[..., :n, :]
        den, nums = quasi.fraction(Realisation(step[..., :n], step[..., n:], rows[..., :n], rows[..., n:]))
        older = Quasi.of(1, delay=(self.whole + 1) * period)
        newer = Quasi.of(1, delay=self.whole * period)
        # The new command is z times the old one. Written so, both share one delay, but the degree rises by one.
        # Rows that are read late in a period have no room for that.
        if self.rest.any() and not is_late:
            newer = older * Quasi.of(1, period)
        return den, [old * older + new * newer for old, new in nums]


def held_outputs(actuator: Realisation, rest: Any, time: Any, period: Any) -> Array:
    """The acceleration just before `time`, and the speed and the distance that it has added since the sample."""
    n, change = actuator.nstates, sampling.held_change(actuator, rest, time)
    is_old = np.asarray(time <= rest + 1e-12 * period)[..., None, None]
    acceleration = actuator.c @ (np.eye(n, n + 2) + change[..., :n, :])
    acceleration = acceleration + actuator.d * np.where(is_old, np.eye(1, n + 2, n), np.eye(1, n + 2, n + 1))
    return np.concatenate([acceleration, change[..., n:, :]], axis=-2)


class Transfer:
    """One vehicle's equation. `heard` has a weight for each signal of another vehicle, with gaps as positions."""

    def __init__(self, vehicle: LinearVehicle):
        self.vehicle, self.motion, self.period = vehicle, Motion(vehicle.drive), vehicle.drive.period
        self._signals: dict[tuple[str, float], Quasi] = {}
        (law_den, by_law, law_is_free), (control_den, by_control, control_is_free) = map(
            _weights, (vehicle.law, vehicle.controller)
        )
        weights = [(tap, weight * control_den) for tap, weight in by_law]
        weights += [(tap, weight * law_den) for tap, weight in by_control]
        self.heard = [(tap, weight.collapsed()) for tap, weight in weights if tap.ahead]
        # A gap that nothing holds is a neutral mode: a common factor x, which is divided out.
        self.gap_is_free = law_is_free & control_is_free
        self.own = (law_den * control_den * self.motion.signal("command")).over_x(self.gap_is_free).collapsed()
        self.loop = -1.0 * self._among_like([(tap, weight) for tap, weight in weights if not tap.ahead])
        self.den = self.own + self.loop

    def signal(self, what: str, delay: float = 0.0) -> Quasi:
        """`Motion.signal`, for one design, worked out once."""
        if (what, delay) not in self._signals:
            self._signals[what, delay] = self.motion.signal(what, delay)
        return self._signals[what, delay]

    def closed_loop(self) -> Realisation:
        """A system with this vehicle's poles, while all others are held steady."""
        return quasi.realise(self.den, ONE, self.period, self.vehicle.conserved)

    def _among_like(self, weights: list[tuple[Tap, Quasi]]) -> Quasi:
        terms = (weight * self.motion.signal(tap.what, tap.delay) for tap, weight in weights)
        return sum(terms, Quasi()).over_x(self.gap_is_free).collapsed()

    @cached_property
    def recursion(self) -> list[Quasi]:
        """Among like vehicles, den·Z[i] = Σ recursion[k − 1]·Z[i − k]. What comes from the head is an input."""
        refuse_looking_behind(self.vehicle)
        reach = max((tap.ahead for tap, _ in self.heard if np.isfinite(tap.ahead)), default=1)
        return [self._among_like([pair for pair in self.heard if pair[0].ahead == k]) for k in range(1, reach + 1)]


def refuse_looking_behind(vehicle: LinearVehicle) -> None:
    for tap in vehicle.taps:
        if tap.ahead < 0:
            raise ValueError(
                f"A vehicle reads {tap}, so disturbances travel both ways, and the answer depends on the number of "
                "vehicles. Pass string_stability a list that ends with a law that doesn't look behind, or use "
                "ring_stability for each size."
            )


def _weights(reader: Reader) -> tuple[Quasi, list[tuple[Tap, Quasi]], Any]:
    """The denominator, each signal's numerator, and whether a steady change of gap leaves the output alone."""
    if not reader.taps:
        return ONE, [], np.True_
    den, (nums,) = quasi.fraction(reader.system)
    weights, is_free = [], np.True_
    for i, (tap, num) in enumerate(zip(reader.taps, nums)):
        if not num.terms:
            continue
        if not tap.is_length:
            weights.append((tap, num))
            continue
        far, near = (tap.ahead + 1, tap.ahead) if tap.what == "gap" else (max(tap.ahead, 0), min(tap.ahead, 0))
        weights += [(Tap("position", far, tap.delay), num), (Tap("position", near, tap.delay), -1.0 * num)]
        unread = ~reader.system.table[..., reader.system.nstates + i].any(-1)
        is_free = is_free & (unread | (num.has_factor_x & (den.at_zero != 0)))
    return den, weights, is_free
