"""A platoon as arrays of ``[vehicle, time]``, and how each vehicle's own samples are put on one clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._display import shown
from .cells import label
from .options import Refusal

MAX_VALUES = 50_000_000  # vehicles × times
MAX_VEHICLES = 2000
AXES = "x", "y", "z"
SERIES = "speed", "gap", "position", "acceleration", "command"


class Log(NamedTuple):
    """One vehicle's samples, in order of time. `values` are named as the arrays of `Tracks`."""

    name: str
    time: Array
    values: dict[str, Array]


@dataclass
class Tracks:
    """A platoon as its file has it. Each array is ``[vehicle, time]``, with NaN for what is missing."""

    time: Array
    names: list[str]
    speed: Array = field(init=False)
    gap: Array = field(init=False)
    position: Array = field(init=False)
    length: Array = field(init=False)  # one for each vehicle
    acceleration: Array | None = None
    command: Array | None = None
    drivers: Array | None = None
    ahead: Array | None = None  # the name of the vehicle that the file says is followed
    points: Array | None = None  # [vehicle, time, axis]: on a map, in m
    follows: Array | None = None  # where each is behind the row before it, if not everywhere
    dropped: dict[str, str] = field(default_factory=dict)  # the quantities that were read in vain, and why
    is_proved: bool = False  # its speeds were seen to agree with its gaps or its places
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_size(len(self.names), len(self.time))
        self.speed, self.gap, self.position = np.full((3, len(self.names), len(self.time)), np.nan)
        self.length = np.full(len(self.names), np.nan)

    def put(self, name: str, row: int, values: Array, when: Array | slice = slice(None)) -> None:
        if name == "length":
            self.length[row] = np.nanmedian(values) if np.isfinite(values).any() else np.nan
        elif name in AXES:
            self.points = np.full((*self.speed.shape, 3), np.nan) if self.points is None else self.points
            self.points[row, when, AXES.index(name)] = values
        else:
            if getattr(self, name) is None:
                setattr(self, name, np.full(self.speed.shape, np.nan if name in SERIES else "", dtype=values.dtype))
            getattr(self, name)[row, when] = values

    def pick(self, rows: Sequence[int]) -> None:
        self.names, rows = [self.names[row] for row in rows], list(rows)
        for name in (*SERIES, "length", "drivers", "ahead", "points"):
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])

    def named_ahead(self) -> Array:
        """Where the file names the row before as the vehicle ahead."""
        fronts = np.array([same_name(name) for name in self.names], dtype=object)
        return np.asarray(self.ahead == np.roll(fronts, 1)[:, None])


def same_name(name: str) -> str:
    """A column with empty cells makes 7.0 of vehicle 7."""
    return name.casefold().removesuffix(".0")


def check_size(vehicles: int, times: int) -> None:
    if vehicles > MAX_VEHICLES or vehicles * times > MAX_VALUES:
        raise Refusal(
            f"{vehicles:,} vehicles at {times:,} times are over the limit of {MAX_VEHICLES:,} vehicles or "
            f"{MAX_VALUES:,} values. Pass a part as window=, or one platoon as vehicles=."
        )


def find(vehicles: Sequence[str], names: list[str]) -> list[int]:
    folded = [name.casefold() for name in names]
    for name in vehicles:
        if label(name).casefold() not in folded:
            raise Refusal(_checks.unknown_name("It", name, map(shown, names[:50]), "vehicle"))
    return [folded.index(label(name).casefold()) for name in vehicles]


def merge(logs: Sequence[Log]) -> Tracks:
    grid, is_shared = _common_times([log.time for log in logs])
    tracks = Tracks(grid, [log.name for log in logs])
    for row, log in enumerate(logs):
        when = slice(None) if is_shared and len(log.time) == len(grid) else np.searchsorted(grid[:-1], log.time)
        for name, values in log.values.items():
            if is_shared or values.dtype == object:
                tracks.put(name, row, values, when)
            else:
                tracks.put(name, row, resample(grid, log.time, values))
    return tracks


def _common_times(times: list[Array]) -> tuple[Array, bool]:
    """The times of all vehicles, or a regular grid where each keeps its own clock."""
    if all(np.array_equal(own, times[0]) for own in times[1:]):
        return times[0], True
    grid = np.unique(np.concatenate(times))
    steps = [np.median(np.diff(own)) for own in times if len(own) > 1]
    if not steps or len(grid) < 3 or np.quantile(np.diff(grid), 0.25) > 0.6 * min(steps) > max(steps) / 3:
        return grid, True
    count = int((grid[-1] - grid[0]) / min(steps) + 1e-6) + 1
    check_size(len(times), count)
    return (grid[0] + min(steps) * np.arange(count)).round(6), False


def resample(grid: Array, time: Array, values: Array) -> Array:
    if len(time) < 2:
        return np.full(len(grid), np.nan)
    steps = np.diff(time)
    within = steps[(np.searchsorted(time, grid) - 1).clip(0, len(steps) - 1)] < 1.75 * np.median(steps)
    return np.where(within | np.isin(grid, time), np.interp(grid, time, values, np.nan, np.nan), np.nan)
