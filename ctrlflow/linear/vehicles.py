"""Users' linear systems as vehicles: what is accepted, and which may share a line."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from . import sampling
from .delay_system import DelaySystem, realise
from .follower import LinearFollower
from .realisation import EPS, Realisation

_SIMULATE = "Use simulate_platoon or simulate_ring, which take any mix."


@dataclass(frozen=True, eq=False)
class Vehicle:
    """A checked map from v_lead to v. `follower` is known where it came from a law."""

    system: Realisation
    follower: LinearFollower | None

    @property
    def key(self) -> tuple[Any, ...]:
        return self.system.table.tobytes(), self.system.nstates, self.system.delays.tobytes()


def read_vehicle(system: Any, name: str = "vehicle") -> Vehicle:
    if hasattr(system, "acceleration"):
        raise TypeError(
            f"{name} is the law {getattr(system, '__name__', type(system).__name__)}, but a linear system "
            "is wanted. Pass law.linearize(gap=...) or law.linearize(speed=...)."
        )
    if not isinstance(system, ct.StateSpace | ct.TransferFunction | DelaySystem):
        remedy = "Pass a ct.StateSpace, a ct.TransferFunction or a cf.DelaySystem."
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
    follower, table = getattr(system, "_origin", (None, np.zeros(0)))
    unchanged = follower is not None and np.array_equal(table, parts.table) and follower.period == parts.period
    return Vehicle(_without_unread_gap(parts), follower if unchanged else None)


def _without_unread_gap(system: Realisation) -> Realisation:
    """Drop a state that only integrates v_lead − v and that nothing reads: that gap is a neutral mode."""
    while system.conserved and (unread := np.flatnonzero(~system.table[:, : system.nstates].any(0))).size:
        system = replace(system.without_state(int(unread[0])), conserved=system.conserved - 1)  # a platoon's gaps
    n = system.nstates
    table = system.table
    table[:n, :n] -= np.eye(n) * bool(system.period)
    closing = np.eye(1, table.shape[1], n)[0] - table[n]
    for j in np.flatnonzero(~table[:, :n].any(0)):
        if table[j, n] and np.allclose(table[j] * closing[n], closing * table[j, n], rtol=8 * EPS, atol=0):
            return system.without_state(int(j))
    return system


def read_vehicles(systems: list[Any], *, closed: bool, speeds_only: bool = True) -> list[Vehicle]:
    """Check a line of vehicles, front to back, or a ring where `closed`.

    With `speeds_only`, each vehicle's own map must hold behind the vehicle that it follows.
    """
    seen: dict[int, Vehicle] = {}
    for i, system in enumerate(systems):
        if id(system) not in seen:
            seen[id(system)] = read_vehicle(system, f"vehicle[{i}]" if len(systems) > 1 else "vehicle")
    timed = {id(s): seen[id(s)].system.period for s in systems if s.dt is not None}
    period = max(timed.values(), default=0.0)
    if min(timed.values(), default=0.0) < period * (1 - 1e-12):
        bases = ", ".join(f"{p:g} s" if p else "continuous" for p in sorted(set(timed.values())))
        raise ValueError(
            f"The vehicles have different time bases (periods: {bases}), so no one linear model is exact for "
            f"the line. {_SIMULATE}"
        )
    seen = {key: replace(v, system=replace(v.system, period=period)) for key, v in seen.items()}
    vehicles = [seen[id(system)] for system in systems]
    if speeds_only:
        for i in range(0 if closed else 1, len(vehicles)):
            _check_pair(vehicles[i - 1].follower, vehicles[i].follower, i)
    return vehicles


def _check_pair(ahead: LinearFollower | None, own: LinearFollower | None, index: int) -> None:
    if own is None or own is ahead:
        return
    theirs = (0.0, 0.0) if ahead is None else (ahead.lag, ahead.delay)
    if own.listens and not np.allclose((own.lag, own.delay), theirs, rtol=1e-12, atol=0):
        raise ValueError(
            f"vehicle[{index}] is told its leader's command, and its map holds only behind a vehicle with "
            f"the same lag and delay: {own.lag:g} and {own.delay:g} s, not {theirs[0]:g} and {theirs[1]:g}. "
            + _SIMULATE
        )
    if own.period and own.reads_gap:
        rests = [float(sampling.split_delay(delay, own.period)[1]) for delay in (own.delay, theirs[1])]
        if abs(own.lag - theirs[0]) + abs(rests[0] - rests[1]) > 1e-12 * own.period:
            raise ValueError(
                f"vehicle[{index}] samples its gap, which depends on how its leader moves between samples. "
                "Its map is exact only behind a vehicle with the same lag and the same fraction of a sample "
                f"in its delay. {_SIMULATE}"
            )


def tally(vehicles: list[Vehicle]) -> list[tuple[Realisation, int]]:
    """Each distinct system, and how many vehicles have it."""
    kinds: dict[tuple[Any, ...], Realisation] = {}
    counts: Counter[tuple[Any, ...]] = Counter()
    for vehicle, number in Counter(vehicles).items():
        key = vehicle.key
        kinds.setdefault(key, vehicle.system)
        counts[key] += number
    return [(kinds[key], counts[key]) for key in kinds]
