"""What may happen during a run: a vehicle joins the lane or leaves it, or the radio falls silent."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..laws.base import Law, require_law


@dataclass(frozen=True, kw_only=True)
class CutIn:
    """A vehicle changes into the lane, as one of a run's `events`.

    It becomes the last row of the run, and is NaN until then. It was cruising before, and is as long as the vehicle
    that it cuts in on. A delayed or sampled follower sees it only when its delay and its samples allow.

    Parameters
    ----------
    time : float
        In s.
    vehicle : int
        The row of the vehicle that it cuts in front of.
    gap : float
        From that vehicle's front to the newcomer's rear, in m.
    speed : float
        The newcomer's, in m/s.
    law : Law, optional
        How it drives on. With none, it holds its speed, whatever is ahead of it.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, saturation=(-6, 2))
    >>> cut_in = cf.CutIn(time=5, vehicle=1, gap=8, speed=20)
    >>> run = cf.simulate_platoon(law, 2, leader=([0, 30], [25, 25]), vehicle_length=5, events=[cut_in])
    >>> print(run.speed[:, -1].round(1))
    [25. 20. 20. 20.]
    """

    time: float
    vehicle: int
    gap: float
    speed: float
    law: Law | None = None

    def __post_init__(self) -> None:
        for name in ("time", "gap", "speed"):
            _checks.number(name, getattr(self, name), at_least=0)
        _checks.count("vehicle", self.vehicle, at_least=0)
        if self.law is not None:
            require_law(self.law)


@dataclass(frozen=True, kw_only=True)
class CutOut:
    """A vehicle leaves the lane, as one of a run's `events`. Its row is NaN from then on.

    The vehicle behind it then follows the one that was ahead of it, which it sees when its delay and its samples allow.

    Parameters
    ----------
    time : float
        In s.
    vehicle : int
        Its row. A platoon's leader can't leave, and one follower must stay.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, saturation=(-6, 2))
    >>> run = cf.simulate_platoon(law, 2, leader=([0, 60], [20, 20]), events=[cf.CutOut(time=5, vehicle=1)])
    >>> print(run.gap[2].max().round(), run.gap[:, -1].round())
    60.0 [nan nan 30.]
    """

    time: float
    vehicle: int

    def __post_init__(self) -> None:
        _checks.number("time", self.time, at_least=0)
        _checks.count("vehicle", self.vehicle, at_least=0)


@dataclass(frozen=True)
class Outage:
    """No packet arrives from `start` until `end`, as one of a run's `events`.

    The last values stand, and the signal ``"age"`` counts up. It silences the signals that have a `delivery`. In a law
    with none, it silences all that come from other vehicles, except the leader's speed, which radar gives.

    Parameters
    ----------
    start, end : float
        In s. `end` may be past the end of the run, or ``math.inf``.
    vehicles : list of int, optional
        The rows of those that hear nothing. By default, all.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, period=0.1)
    >>> for events in ([], [cf.Outage(4, 10)]):
    ...     run = cf.simulate_platoon(law, 1, leader=([5, 9, 30], [25, 13, 13]), events=events)
    ...     print(run.gap[1].min().round())
    11.0
    1.0
    """

    start: float
    end: float
    vehicles: Sequence[int] | None = None

    def __post_init__(self) -> None:
        start = _checks.number("start", self.start, at_least=0)
        if self.end != math.inf:
            _checks.number("end", self.end, above=start)
        if self.vehicles is not None:
            rows = [self.vehicles] if isinstance(self.vehicles, int | np.integer) else self.vehicles
            if isinstance(rows, str) or not hasattr(rows, "__len__") or not len(rows):
                raise ValueError(f"vehicles={rows!r:.60} names no vehicle. Pass a list of rows, or None for all.")
            object.__setattr__(self, "vehicles", tuple(_checks.count("vehicles", row, at_least=0) for row in rows))


Event = CutIn | CutOut | Outage


def is_silenced(outages: Sequence[Outage], rows: Any, times: Any) -> Array:
    """For these rows at these times, which broadcast together."""
    found = np.zeros(np.broadcast_shapes(np.shape(rows), np.shape(times)), bool)
    for outage in outages:
        found |= (
            (times >= outage.start) & (times < outage.end) & (not outage.vehicles or np.isin(rows, outage.vehicles))
        )
    return found


def read_events(events: Any, duration: float) -> tuple[tuple[CutIn | CutOut, ...], tuple[Outage, ...]]:
    """The changes of lane, in the order of time, and the outages."""
    events = events if isinstance(events, Sequence) and not isinstance(events, str) else [events]
    for event in events:
        if not isinstance(event, Event):
            raise TypeError(
                f"events holds {event!r:.60}, which is no event. Pass a list of cf.CutIn, cf.CutOut and cf.Outage."
            )
        if (time := event.start if isinstance(event, Outage) else event.time) >= duration:
            raise ValueError(
                f"The {type(event).__name__} at t={time:g} s comes after the run ends, at duration={duration:g}. "
                "Pass an earlier time or a longer duration."
            )
    changes = sorted((event for event in events if not isinstance(event, Outage)), key=lambda event: event.time)
    return tuple(changes), tuple(event for event in events if isinstance(event, Outage))
