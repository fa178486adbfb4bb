"""What a run has besides its laws and its start: lengths, stops, events, noise and disturbances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..laws.base import Law
from ..wiring.forms import radio
from ..wiring.uniform.flow import distinct
from .events import CutIn, CutOut, Outage, read_events
from .first_states import read_initial_states, states_of
from .leader import Leader, read_profile

# What a vehicle measures itself, as the signal's kind and how far ahead it is.
SENSORS = {"gap": ("gap", 0), "speed": ("speed", 0), "lead_speed": ("speed", 1), "acceleration": ("acceleration", 0)}


@dataclass(frozen=True, kw_only=True)
class Cruising(Law):
    """A newcomer that has no law."""

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Scenario:
    lengths: Array = field(default_factory=lambda: np.zeros(0))  # by row, the newcomers' too
    reverse: bool = True
    lane_changes: tuple[CutIn | CutOut, ...] = ()  # in the order of time
    outages: tuple[Outage, ...] = ()
    noise: dict[tuple[str, int], float] = field(default_factory=dict)  # standard deviations, by `SENSORS`' values
    seed: int = 0
    disturbances: dict[int, Leader] = field(default_factory=dict)  # by row; each is a profile, as a leader's speed is
    states: tuple[str, ...] = ()  # the names of all that some vehicle declares
    initial_states: dict[str, Array] = field(default_factory=dict)  # by row, and NaN for the default

    @property
    def cut_ins(self) -> list[CutIn]:
        return [event for event in self.lane_changes if isinstance(event, CutIn)]

    @property
    def cut_outs(self) -> list[CutOut]:
        return [event for event in self.lane_changes if isinstance(event, CutOut)]

    @property
    def changes_the_motion(self) -> bool:
        return bool(not self.reverse or self.lane_changes or self.noise or self.disturbances)

    def setbacks(self, rows: Array) -> Array:
        """For these rows, from front to back: how far the lengths of those ahead put each one back."""
        return np.cumsum(self.lengths[rows]) - self.lengths[rows]


def read_scenario(
    laws: list[Law],
    head: int,
    duration: float,
    vehicle_length: Any,
    reverse: Any,
    events: Any,
    noise: Any,
    seed: Any,
    initial_states: Any,
    disturbances: Any,
) -> Scenario:
    """From a run's arguments. `head` is 1 for a platoon, whose leader has a row, and 0 for a ring."""
    reverse = _checks.flag("reverse", reverse)
    lane_changes, outages = read_events(events, duration)
    lengths = _with_newcomers(_read_lengths(vehicle_length, len(laws), head), lane_changes, head)
    newcomers = [event.law or Cruising() for event in lane_changes if isinstance(event, CutIn)]
    by_row = dict(enumerate([*laws, *newcomers], head))
    for outage in outages:
        rows = [_read_row(f"{outage} has the vehicle", row, by_row) for row in outage.vehicles or ()] or by_row
        if not any(radio.listens(law) for law in distinct([by_row[row] for row in rows])):
            raise ValueError(
                f"{outage} would change nothing, since no vehicle{' of those' * bool(outage.vehicles)} hears another "
                "by radio. Leave it out, or declare such a signal with cf.signal(..., delivery=...)."
            )
    return Scenario(
        lengths,
        reverse,
        lane_changes,
        outages,
        _read_noise(noise),
        _checks.count("seed", seed, at_least=0),
        _read_disturbances(disturbances, by_row),
        tuple(dict.fromkeys(name for law in distinct([*laws, *newcomers]) for name in states_of(law))),
        read_initial_states(initial_states, laws, head),
    )


def _with_newcomers(lengths: Array, lane_changes: Sequence[CutIn | CutOut], head: int) -> Array:
    """Each newcomer is as long as the vehicle that it cuts in on. That must be a follower that is there."""
    present = list(range(head, len(lengths)))
    for event in lane_changes:
        label = f"The cut-{'in' if isinstance(event, CutIn) else 'out'} at t={event.time:g} s"
        if event.vehicle not in present:
            gone = ", that hasn't left" * (len(present) < len(lengths) - head)
            raise ValueError(
                f"{label} has vehicle={event.vehicle}, which follows nobody then. Pass a row from {head} to "
                f"{len(lengths) - 1}{gone}."
            )
        if isinstance(event, CutIn):
            present, lengths = [*present, len(lengths)], np.append(lengths, lengths[event.vehicle])
        elif len(present) == 1:
            raise ValueError(f"{label} takes the last follower away. End the run there, or pass more vehicles.")
        else:
            present.remove(event.vehicle)
    return lengths


def _read_row(label: str, row: Any, by_row: Mapping[int, Law]) -> int:
    if isinstance(row, bool) or not isinstance(row, int | np.integer) or row not in by_row:
        raise ValueError(f"{label} {row!r:.60}, which is no follower. Pass a row from {min(by_row)} to {max(by_row)}.")
    return int(row)


def _read_disturbances(given: Any, by_row: Mapping[int, Law]) -> dict[int, Leader]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"disturbances={given!r:.60} is no dict. Pass {{vehicle: (times, values) or a function}}.")
    rows = (_read_row("disturbances has the vehicle", row, by_row) for row in given)
    return {row: read_profile(given[row], f"disturbances[{row}]", "value", "0.5") for row in rows}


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
