"""What a run has besides its laws and its start: lengths, stops, events and noise."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..laws.base import Law, require_law
from ..wiring.forms import radio
from ..wiring.uniform.flow import distinct

# What a vehicle measures itself, as the signal's kind and how far ahead it is.
SENSORS = {"gap": ("gap", 0), "speed": ("speed", 0), "lead_speed": ("speed", 1), "acceleration": ("acceleration", 0)}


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


@dataclass(frozen=True)
class Outage:
    """No packet arrives from `start` until `end`, as one of a run's `events`.

    The last values stand, and the signal ``"age"`` counts up. It silences the signals that have a `delivery`. In a law
    with none, it silences all that come from other vehicles, except the leader's speed, which radar gives.

    Parameters
    ----------
    start, end : float
        In s. `end` may be past the end of the run, or ``math.inf``.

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

    def __post_init__(self) -> None:
        start = _checks.number("start", self.start, at_least=0)
        if self.end != math.inf:
            _checks.number("end", self.end, above=start)


@dataclass(frozen=True, kw_only=True)
class Cruising(Law):
    """A newcomer that has no law."""

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Scenario:
    lengths: Array = field(default_factory=lambda: np.zeros(0))  # by row, the newcomers' too
    reverse: bool = True
    cut_ins: tuple[CutIn, ...] = ()  # in the order of time
    outages: tuple[Outage, ...] = ()
    noise: dict[tuple[str, int], float] = field(default_factory=dict)  # standard deviations, by `SENSORS`' values
    seed: int = 0

    @property
    def changes_the_motion(self) -> bool:
        return bool(not self.reverse or self.cut_ins or self.noise)

    def setbacks(self, rows: Array) -> Array:
        """For these rows, from front to back: how far the lengths of those ahead put each one back."""
        return np.cumsum(self.lengths[rows]) - self.lengths[rows]


def read_scenario(
    laws: list[Law], head: int, duration: float, vehicle_length: Any, reverse: Any, events: Any, noise: Any, seed: Any
) -> Scenario:
    """`head` is 1 for a platoon, whose leader has a row, and 0 for a ring."""
    reverse = _checks.flag("reverse", reverse)
    cut_ins, outages = _read_events(events, duration)
    lengths = _read_lengths(vehicle_length, len(laws), head)
    for cut_in in cut_ins:
        if not head <= cut_in.vehicle < len(lengths):
            raise ValueError(
                f"The cut-in at t={cut_in.time:g} s has vehicle={cut_in.vehicle}, which follows nobody then. Pass a "
                f"row from {head} to {len(lengths) - 1}."
            )
        lengths = np.append(lengths, lengths[cut_in.vehicle])
    everyone = distinct([*laws, *(cut_in.law for cut_in in cut_ins if cut_in.law)]) if outages else []
    if outages and not any(radio.listens(law) for law in everyone):
        raise ValueError(
            f"{outages[0]} would change nothing, since no vehicle hears another by radio. Leave it out, or declare "
            "such a signal with cf.signal(..., delivery=...)."
        )
    return Scenario(lengths, reverse, cut_ins, outages, _read_noise(noise), _checks.count("seed", seed, at_least=0))


def _read_events(events: Any, duration: float) -> tuple[tuple[CutIn, ...], tuple[Outage, ...]]:
    events = events if isinstance(events, Sequence) and not isinstance(events, str) else [events]
    for event in events:
        if not isinstance(event, CutIn | Outage):
            raise TypeError(f"events holds {event!r:.60}, which is no event. Pass a list of cf.CutIn and cf.Outage.")
        if (time := event.time if isinstance(event, CutIn) else event.start) >= duration:
            raise ValueError(
                f"The {type(event).__name__} at t={time:g} s comes after the run ends, at duration={duration:g}. "
                "Pass an earlier time or a longer duration."
            )
    cut_ins = sorted((event for event in events if isinstance(event, CutIn)), key=lambda event: event.time)
    return tuple(cut_ins), tuple(event for event in events if isinstance(event, Outage))


def _read_lengths(given: Any, followers: int, head: int) -> Array:
    if head and np.shape(given) == (followers,):
        given = [next(iter(given)), *given]
    lengths = _checks.vector("vehicle_length", given, followers + head)
    _checks.number("vehicle_length", lengths.min(), at_least=0)
    return lengths


def _read_noise(noise: Any) -> dict[tuple[str, int], float]:
    if noise is None:
        return {}
    if not isinstance(noise, Mapping):
        raise TypeError(f"noise={noise!r:.60} is no dict. Pass standard deviations, such as {{'gap': 0.1}}.")
    for name in noise:
        if name not in SENSORS:
            raise ValueError(_checks.unknown_name("noise", name, SENSORS, "measurement"))
    sizes = {SENSORS[name]: _checks.number(f"noise[{name!r}]", size, at_least=0) for name, size in noise.items()}
    return {sensor: size for sensor, size in sizes.items() if size}
