"""A vehicle in the frequency domain, as short polynomials and delays.

All of a vehicle's motion follows from its command, so each of its signals is a quasi-polynomial times one unknown Z.
Its equation is then::

    den·Z = Σ weight·(a signal of a vehicle ahead)
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import cancelling, quasi, sampling
from ...linear.quasi import ONE, Quasi, X
from ...linear.realisation import Realisation
from ..signals import GAP, Tap
from ..stages import sensors
from ..stages.base import Reader
from ..stages.drive import Drive
from .linearisation import LinearVehicle

_COMMAND = Tap("command")


class Motion:
    """A vehicle's signals, as multiples of its Z."""

    def __init__(self, drive: Drive):
        self.drive = drive
        if not drive.sampled:
            self._den, num = drive.fraction()
            self._speed = self._position = num * Quasi.of(1, delay=drive.delay)
            return
        self.whole, self.rest = sampling.split_delay(drive.delay, drive.period)
        self._actuator = drive.actuator
        self._step = sampling.held_change(self._actuator, self.rest, drive.period)
        self._step = self._step / np.asarray(drive.period)[..., None, None]
        # The speed sums up the mean acceleration, unless it is among the actuator's states already.
        rows, n, self._summing = self._step[..., -2:, :].copy(), self._actuator.nstates, X
        if drive.feels_speed:
            rows[..., 0, :], self._summing = np.eye(n + 2)[n - 1], ONE
        den, (self._speed, mean_gain) = self._fractions(rows)
        self._den, self._position = self._summing * den, self._speed + self._summing * mean_gain

    def signal(self, what: str, delay: Any = 0.0) -> Quasi:
        """The "position", "speed", "acceleration" or "command", as it is read `delay` later."""
        period, time = self.drive.period, np.zeros(())
        if self.drive.sampled:
            lateness = sampling.samples_late(delay, period) * period
            rest = sampling.split_delay(delay, period)[1]
            delay, time = lateness, np.where(rest > 0, period - rest, 0.0)
        return Quasi.of(1, delay=delay) * (X * self._den if what == "command" else self.after_sample(what, time))

    def after_sample(self, what: str, time: Any) -> Quasi:
        """The motion this long after a sampling instant. An acceleration is the one from just before."""
        position, speed = self._position, X * self._speed
        if what != "acceleration" and not np.any(time):
            return position if what == "position" else speed
        if not self.drive.sampled:
            return X * speed
        rows = held_outputs(self._actuator, self.rest, time, self.drive.period)
        nums = self._fractions(rows, is_late=np.any(time))[1]
        acceleration, gained, travelled = (X * self._summing * num for num in nums)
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
        if vehicle.declared and self.period:
            by_law = _with_whole_samples_in_weights(by_law, self.period)
        self._control_den, self.controller_den = control_den, law_den * control_den
        self.weights = [(tap, weight * control_den) for tap, weight in by_law]  # before any window with no period
        self.weights += [(tap, weight * law_den) for tap, weight in by_control]
        weights, whole_den = self.weights, self.controller_den
        if power := vehicle.in_windows:
            whole_den = whole_den * sensors.over_integrators(GAP, power)
            weights = [(Tap(*tap[:3]), weight * sensors.over_integrators(tap, power)) for tap, weight in weights]
        self.heard = [(tap, weight.collapsed()) for tap, weight in weights if tap.ahead]
        # A gap that nothing holds is a neutral mode: a common factor x, which is divided out.
        self.gap_is_free = law_is_free & control_is_free
        self.own = (whole_den * self.motion.signal("command")).over_x(self.gap_is_free).collapsed()
        self.loop = -1.0 * self._among_like([(tap, weight) for tap, weight in weights if not tap.ahead])
        self.den = self.own + self.loop
        if vehicle.predicts:  # it knows what it commanded, whatever the plant makes of that, so that is no feedback
            inner = self._among_like([(tap, weight) for tap, weight in weights if tap.source == _COMMAND])
            outer = [(tap, weight) for tap, weight in weights if not tap.ahead and tap.source != _COMMAND]
            self.own, self.loop = self.own - inner, -1.0 * self._among_like(outer)

    def signal(self, what: str, delay: float = 0.0) -> Quasi:
        """`Motion.signal`, for one design, worked out once."""
        if (what, delay) not in self._signals:
            self._signals[what, delay] = self.motion.signal(what, delay)
        return self._signals[what, delay]

    def link(self, source: "Transfer", ahead: int) -> Quasi:
        """den·Z = Σ link·(the Z of the `source`, which is this far `ahead`)."""
        heard = (weight * source.motion.signal(tap.what, tap.delay) for tap, weight in self.heard if tap.ahead == ahead)
        return Quasi.total(heard).over_x(self.gap_is_free)

    def declared_weights(self) -> list[tuple[Tap, Quasi]]:
        """On what each of the law's sensors gives, its own motion too, before any mean or window."""
        assert self.vehicle.declared is not None
        return [(tap, weight * self._control_den) for tap, weight in _weights(self.vehicle.declared)[1]]

    def closed_loop(self) -> Realisation:
        """A system with this vehicle's poles, while all others are held steady."""
        return self.system(self.den, None)

    def system(self, den: Quasi, num: Quasi | None) -> Realisation:
        """The ratio of two of its sums, in which the factors that cancel at zero are no poles."""
        (den, *nums), conserved = cancelling.without_plain_factors([den, num] if num else [den], self.vehicle.conserved)
        return quasi.realise(den, nums[0] if nums else ONE, self.period, conserved)

    def _among_like(self, weights: list[tuple[Tap, Quasi]]) -> Quasi:
        terms = [weight * self.motion.signal(tap.what, tap.delay) for tap, weight in weights]
        total = cancelling.summed(terms) if self.vehicle.in_windows else Quasi.total(terms)
        return total.over_x(self.gap_is_free).collapsed()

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


def _with_whole_samples_in_weights(weights: list[tuple[Tap, Quasi]], period: float) -> list[tuple[Tap, Quasi]]:
    """A signal that is read at many ages is then one term for each fraction of a sample."""
    parts: dict[Tap, list[Quasi]] = {}
    for tap, weight in weights:
        whole, rest = sampling.split_delay(tap.delay, period)
        late = Quasi.of(1, delay=float(whole * period))
        parts.setdefault(tap._replace(delay=round(float(rest), 14)), []).append(weight * late)
    return [(tap, Quasi.total(own)) for tap, own in parts.items()]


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
        weights += [(tap._replace(what="position", ahead=k), sign * num) for k, sign in ((far, 1.0), (near, -1.0))]
        unread = ~reader.system.table[..., reader.system.nstates + i].any(-1)
        is_free = is_free & (unread | (num.has_factor_x & (den.at_zero != 0)))
    return den, weights, is_free
