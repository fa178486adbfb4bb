"""What a verdict is given, laws or linear systems, read as a line of vehicles."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from ..laws.base import Law, require_law
from ..linear import sampling
from ..linear.delay_system import DelaySystem, realise
from ..linear.realisation import EPS, Realisation
from ..wiring.forms import aliases, linearisation, short_windows, systems
from ..wiring.forms.linearisation import LinearVehicle
from ..wiring.graph.store import traces_once
from ..wiring.stages.drive import Drive
from .string.response import Response

DC_TOLERANCE = 1e-6
_MANY_TAPS = 40
_SIMULATE = "Use simulate_platoon or simulate_ring, which take any mix."


@dataclass(frozen=True, eq=False)
class Vehicle:
    """`given` is known where a system was passed, and `linear` where a law was, or a law's system."""

    given: Realisation | None
    linear: LinearVehicle | None
    has_period: bool = True  # False for dt=True, whose rates are per sample

    @cached_property
    def system(self) -> Realisation:
        """The map from v_lead to v, behind a like vehicle."""
        return self.given if self.given is not None else systems.speed_map(self.model)[0]

    @property
    def model(self) -> LinearVehicle:
        assert self.linear is not None
        return self.linear

    @property
    def drive(self) -> Drive:
        return self.linear.drive if self.linear else Drive(self.system.period)


@dataclass(frozen=True, eq=False)
class Line:
    """Vehicles from front to back."""

    vehicles: list[Vehicle]
    closed: bool
    dc_tolerance: float
    speed: float | None = None  # of the laws' uniform flow

    @cached_property
    def kinds(self) -> Counter[Vehicle]:
        return Counter(self.vehicles)

    @property
    def period(self) -> float:
        return float(self.vehicles[0].drive.period)

    @property
    def has_models(self) -> bool:
        return all(vehicle.linear for vehicle in self.kinds)

    @property
    def models(self) -> list[LinearVehicle]:
        return [vehicle.model for vehicle in self.vehicles]

    @cached_property
    def obstacle(self) -> str:
        """Why the line isn't the product of its vehicles' own maps, or nothing where it is."""
        seen = set()
        for i, vehicle in enumerate(self.vehicles):
            pair = self.vehicles[i - 1 if i or self.closed else 0], vehicle
            if pair not in seen and (reason := obstacle(pair[0].drive, vehicle.linear)):
                return f"vehicle[{i}] {reason}"
            seen.add(pair)
        return ""

    @cached_property
    def by_equations(self) -> bool:
        """Whether it is judged by its vehicles' equations. A window may make their maps too large, or too rough."""
        is_rough = [
            own.linear and short_windows.is_rough(own.linear, self.closed and self.has_models) for own in self.kinds
        ]
        if any(is_rough) and not self.has_models:
            raise ValueError("A law has a window with a moment, so the list takes a law for every vehicle. Pass laws.")
        sampled = [own.model for own in self.kinds if self.has_models and self.period and own.model.declared]
        is_large = any(len(own.taps) > _MANY_TAPS or (self.closed and own.has_windows) for own in sampled)
        return bool(self.obstacle) or any(is_rough) or is_large

    @property
    def has_slow_sensors(self) -> bool:
        return any(vehicle.linear and vehicle.linear.slow_taps for vehicle in self.kinds)

    @property
    def models_on_ring(self) -> list[LinearVehicle]:
        """For its roots there."""
        models = {own: short_windows.for_roots(own.model, on_ring=True) for own in self.kinds}
        return [models[own] for own in self.vehicles]

    def is_product(self, head: Drive | None) -> bool:
        """Whether the line is the product of its vehicles' own maps, behind this head or else a like vehicle."""
        first = self.vehicles[0].linear
        return not self.obstacle and not (head and first and first.hears_command and obstacle(head, first))

    def require_models(self) -> None:
        """Linear systems can only be multiplied. Laws can be joined in any way."""
        if not self.has_models or all(vehicle.given is not None for vehicle in self.kinds):
            raise ValueError(f"{self.obstacle} Pass a law for every vehicle, with speed= or gap=. {_SIMULATE}")

    def require_fit_on_ring(self, size: float) -> None:
        """Raise if a vehicle reads further than once round a ring of this size."""
        for vehicle in self.kinds:
            for tap in vehicle.model.taps:
                tap.on_ring(size)

    @cached_property
    def responses(self) -> dict[Vehicle, Response]:
        """Vehicles with the same matrices share one."""
        shared: dict[Any, Response] = {}
        found = {}
        for vehicle in self.kinds:
            system = vehicle.system
            key = system.table.tobytes(), system.nstates, system.delays.tobytes()
            if key not in shared:
                shared[key] = Response(system, self.dc_tolerance)
            found[vehicle] = shared[key]
        return found

    def tally(self) -> list[tuple[Response, int]]:
        counts: Counter[Response] = Counter()
        for vehicle, count in self.kinds.items():
            counts[self.responses[vehicle]] += count
        return list(counts.items())


def obstacle(ahead: Drive, own: LinearVehicle | None) -> str:
    if own is None:
        return ""
    if own.far_taps:
        return f"reads {own.far_taps[0]}."
    drive = own.drive
    if own.hears_command and not (drive.is_like(ahead) and math.isclose(drive.delay, ahead.delay, rel_tol=1e-12)):
        return (
            "is told its leader's command, and its map holds only behind a vehicle with the same lag and delay, and "
            "the same drivetrain."
        )
    if own.sees_between_samples:
        rests = [float(sampling.split_delay(delay, drive.period)[1]) for delay in (drive.delay, ahead.delay)]
        if not drive.is_like(ahead) or abs(rests[0] - rests[1]) > 1e-12 * drive.period:
            return (
                "samples its gap, or another signal that depends on how its leader moves between samples. Its map is "
                "exact only behind a vehicle with the same lag and drivetrain, and the same fraction of a sample in "
                "its delay."
            )
    return ""


@traces_once
def read_line(
    items: list[Any],
    gap: float | None = None,
    speed: float | None = None,
    dc_tolerance: float = DC_TOLERANCE,
    *,
    closed: bool,
    endless: bool = False,
) -> Line:
    """Check the laws and systems, and linearise the laws. An `endless` line stands for any number of like vehicles."""
    if not items:
        raise ValueError("vehicle is an empty list. Pass at least one vehicle.")
    dc_tolerance = _checks.number("dc_tolerance", dc_tolerance, at_least=0, at_most=0.01)
    laws = [item for item in items if isinstance(item, Law) and has_usual_model(item)]
    if (gap is not None or speed is not None) and all(isinstance(item, ct.LTI) for item in items):
        raise TypeError(
            "gap= and speed= are a law's operating point, but only linear systems are given. Leave them out."
        )
    if len(laws) < len(items) and any(isinstance(item, Law) for item in items):
        if gap is not None and speed is None and len(items) > 1:
            raise ValueError("A linear system has no gap of its own, so gap= doesn't fix the flow. Pass speed=.")
        endless = True  # the gaps that the systems keep are unknown
    found = linearisation.operating_points(laws, gap, speed, closed, endless) if laws else []
    points = iter(found)
    seen: dict[Any, Vehicle] = {}
    vehicles = []
    for i, item in enumerate(items):
        is_usual = isinstance(item, Law) and has_usual_model(item)
        point = next(points) if is_usual else None
        if (key := (id(item), id(point))) not in seen:
            if is_usual:
                seen[key] = Vehicle(None, linearisation.linearise(item, point))
            else:
                system = item.linearize(gap=gap, speed=speed) if isinstance(item, Law) else item
                seen[key] = read_system(system, f"vehicle[{i}]" if len(items) > 1 else "vehicle", dc_tolerance)
        vehicles.append(seen[key])
    for vehicle in seen.values():
        if vehicle.linear:
            linearisation.refuse_window_of_integrators(vehicle.linear)
            aliases.require_same_own_loop(vehicle.linear)
    timeless = {v for item, v in zip(items, vehicles) if getattr(item, "dt", 0) is None and v.given is not None}
    period = _shared_period([v.drive.period for v in seen.values() if v not in timeless])
    timed = {v: replace(v, given=replace(v.system, period=period)) for v in timeless}
    speed = found[0][1] if found and found[0] else speed
    line = Line([timed.get(vehicle, vehicle) for vehicle in vehicles], closed, dc_tolerance, speed)
    if line.has_slow_sensors and not closed and any(own.linear and own.linear.looks_behind for own in line.kinds):
        raise ValueError(
            "A vehicle reads one behind it, so the aliases of a sensor with its own period come back round a loop "
            "through both, which the mean over its phases can't judge. Take that period out, or simulate the line."
        )
    return line


def has_usual_model(law: Law) -> bool:
    """A subclass may bring a linear model of its own."""
    return type(law).linearize is Law.linearize


def _shared_period(periods: list[float]) -> float:
    period = max(periods, default=0.0)
    if min(periods, default=0.0) < period * (1 - 1e-12):
        bases = ", ".join(f"{p:g} s" if p else "continuous" for p in sorted(set(periods)))
        raise ValueError(
            f"The vehicles have different time bases (periods: {bases}), so no one linear model is exact for "
            "the line. Give them all one period, or use simulate_platoon or simulate_ring, which take any mix."
        )
    return period


def read_system(system: Any, name: str, dc_tolerance: float = DC_TOLERANCE) -> Vehicle:
    if isinstance(system, type) and issubclass(system, Law):
        require_law(system, name)
    if not isinstance(system, ct.StateSpace | ct.TransferFunction | DelaySystem):
        remedy = "Pass a law, a ct.StateSpace, a ct.TransferFunction or a cf.DelaySystem."
        if isinstance(system, ct.FrequencyResponseData):
            remedy = "Frequency data can't show an unstable pole. " + remedy
        raise TypeError(f"{name} is a {type(system).__name__}, not a linear model. {remedy}")
    if not system.issiso():
        raise ValueError(
            f"{name} has {system.ninputs} inputs and {system.noutputs} outputs, but must be the single-input, "
            "single-output map from the leader's speed to its own. Pick it with system['v', 'v_lead']."
        )
    parts = realise(system)
    if not np.isfinite(parts.table).all():
        raise ValueError(f"{name} holds NaN or infinity. Pass a system with finite coefficients.")
    return Vehicle(_without_unread_gap(parts, dc_tolerance), systems.source_of(system), system.dt is not True)


def _without_unread_gap(system: Realisation, tolerance: float) -> Realisation:
    """Drop a state that only integrates v_lead − v and that nothing reads: that gap is a neutral mode."""
    while system.conserved and (unread := np.flatnonzero(~system.table[:, : system.nstates].any(0))).size:
        system = replace(system.without_state(int(unread[0])), conserved=system.conserved - 1)  # a platoon's gaps
    n = system.nstates
    table = system.table
    table[:n, :n] -= np.eye(n) * bool(system.period)
    closing = np.eye(1, table.shape[1], n)[0] - table[n]
    for j in np.flatnonzero(~table[:, :n].any(0)):
        ours, wanted = table[j] * closing[n], closing * table[j, n]
        if table[j, n] and np.allclose(ours, wanted, rtol=max(8 * EPS, tolerance), atol=0):
            return system.without_state(int(j))
    return system
