"""From a table's columns to arrays of ``[vehicle, time]``, front to back."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ... import _checks
from ..._checks import Array
from ...simulation.trajectories import shown
from . import order
from .cells import Table, label
from .headers import FOLLOWER, LEADER, Key

MAX_VALUES = 50_000_000  # vehicles × times
MAX_VEHICLES = 2000
FASTEST = 150.0  # m/s
TIME: Key = "time", None


@dataclass
class Tracks:
    """A platoon as its file has it. Each array is ``[vehicle, time]``, with NaN for what is missing."""

    time: Array
    names: list[str]
    speed: Array = field(init=False)
    gap: Array = field(init=False)
    position: Array = field(init=False)
    length: Array = field(init=False)  # one for each vehicle
    drivers: Array | None = None

    def __post_init__(self) -> None:
        check_size(len(self.names), len(self.time))
        self.speed, self.gap, self.position = np.full((3, len(self.names), len(self.time)), np.nan)
        self.length = np.full(len(self.names), np.nan)

    def set_driver(self, row: int, when: Array | slice, who: Array | str) -> None:
        if self.drivers is None:
            self.drivers = np.full(self.speed.shape, "", dtype=object)
        self.drivers[row, when] = who

    def pick(self, rows: Sequence[int]) -> None:
        self.names, rows = [self.names[row] for row in rows], list(rows)
        for name in ("speed", "gap", "position", "length", "drivers"):
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])


def check_size(vehicles: int, times: int) -> None:
    if vehicles > MAX_VEHICLES or vehicles * times > MAX_VALUES:
        raise ValueError(
            f"{vehicles:,} vehicles at {times:,} times are over the limit of {MAX_VEHICLES:,} vehicles or "
            f"{MAX_VALUES:,} values. Split the file, or pass one platoon as vehicles=."
        )


def arrange(table: Table, vehicles: Sequence[str] | None) -> Tracks:
    if ("vehicle", None) in table.columns and ("speed", None) in table.columns:
        is_pair = ("speed", LEADER) in table.columns and len(table.labels(("vehicle", None))[1]) == 1
        if not is_pair:
            return _long(table, vehicles)
    tracks = _wide(table)
    if vehicles is not None:
        rows = _find(vehicles, tracks.names)
        if (np.diff(rows) != 1).any():
            raise ValueError(
                f"vehicles={list(vehicles)!r:.80} don't follow one another in the file. Pass neighbours, front to "
                "back, or list the speeds in another order with columns=."
            )
        tracks.pick(rows)
    return tracks


def _find(vehicles: Sequence[str], names: list[str]) -> list[int]:
    folded = [name.casefold() for name in names]
    for name in vehicles:
        if label(name).casefold() not in folded:
            message = _checks.unknown_name("It", name, map(shown, names[:50]))
            raise ValueError(message.replace("no field", "no vehicle", 1))
    return [folded.index(label(name).casefold()) for name in vehicles]


def _speeds(table: Table, key: Key) -> Array:
    speed = table.numbers(key)
    if (wild := abs(speed) > FASTEST).any():
        remedy = "State its unit with units={'speed': ...}, or leave the cell empty if it marks a missing value."
        table.refuse(key, wild.argmax(), f"is over {FASTEST:g} m/s. {remedy}")
    return speed


def _check_forward(table: Table, time: Array, rows: Array, remedy: str = "") -> None:
    steps = np.diff(time[rows])
    if (steps <= 0).any():
        at = (steps <= 0).argmax()
        fault = "repeats the time of" if steps[at] == 0 else f"runs backwards, by {-steps[at]:.6g} s from"
        remedy = f"Sort the rows by time and drop repeats, or split the file if it holds several runs.{remedy}"
        table.refuse(TIME, rows[at + 1], f"{fault} row {table.rows[rows[at]]}. {remedy}")


def _drivers(table: Table, key: Key) -> Array:
    codes, names = table.labels(key)
    return np.array(names, dtype=object)[codes]


def _typical(values: Array) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _wide(table: Table) -> Tracks:
    """A row for each time: OpenACC, a pair, or a drive cycle."""
    time = table.times()
    hint = " If each row is one vehicle's, name its column with columns={'vehicle': ...}."
    _check_forward(table, time, np.arange(len(time)), hint * (("speed", None) in table.columns))
    notes = {re.sub(r"[\W_]", "", row[0].lower()): row[1:] for row in table.above if row}
    names, places = _seats(table, [label(name) for name in notes.get("vehicleorder", ())])
    tracks = Tracks(time, names)
    mode = {"0": "Human", "1": "ACC"}.get((notes.get("acc") or [""])[0])
    for row in range(mode == "ACC", len(names) if mode else 0):  # a leader may be driven by hand in either
        tracks.set_driver(row, slice(None), mode or "")
    for key, row in places.items():
        if key[0] == "driver":
            tracks.set_driver(row, slice(None), _drivers(table, key))
        elif key[0] == "length":
            tracks.length[row] = _typical(table.numbers(key))
        else:
            getattr(tracks, key[0])[row] = _speeds(table, key) if key[0] == "speed" else table.numbers(key)
    return tracks


def _seats(table: Table, listed: list[str]) -> tuple[list[str], dict[Key, int]]:
    """The vehicles' names, and the row that each column belongs to."""
    columns = {key: c for key, c in table.columns.items() if key[0] not in ("time", "vehicle", "lane")}
    whose = {who for quantity, who in columns if quantity == "speed"}
    numbers = sorted(who for who in whose if isinstance(who, int))
    if whose == {None} or whose == {LEADER}:
        return [LEADER], {key: 0 for key in columns if key[1] in whose and key[0] != "gap"}
    if whose in ({LEADER, FOLLOWER}, {LEADER, None}):
        seats = {key: int(key[1] != LEADER or key[0] == "gap") for key in columns}
        best = {(key[0], seats[key]): key for key in sorted(columns, key=lambda key: -columns[key].rank)}
        return [LEADER, FOLLOWER], {key: seats[key] for key in best.values()}
    if not numbers or whose - {LEADER, *numbers}:
        speeds = " and ".join(str(c) for key, c in columns.items() if key[0] == "speed")
        raise ValueError(f"It is unclear who leads in {speeds:.200}. List them in columns={{'speed': [front, ...]}}.")
    while listed and not listed[-1]:
        listed.pop()
    first = numbers[0] - 1 if LEADER in whose else min(1, numbers[0]) if listed else numbers[0]
    total = max(numbers[-1] - first + 1, len(listed))
    check_size(total, 1)
    # OpenACC's IVS1, which lies ahead of car 2, is already filed under 2. Others may count gaps either way.
    gaps = {key[1] for key, c in columns.items() if key[0] == "gap" and c.rank >= 0 and "ivs" not in c.name.lower()}
    shift = first in gaps and numbers[-1] not in gaps
    if (gaps - {None} and not gaps & {first, numbers[-1]}) or (("gap", None) in columns and total > 2):
        raise ValueError(
            "It is unclear whose the gaps are. List them from the first follower's on, with None for a missing "
            "one, in columns={'gap': [...]}."
        )
    places = {}
    for key in columns:
        quantity, who = key
        if isinstance(who, int):
            places[key] = who - (1 if columns[key].rank < 0 else first) + (shift and quantity == "gap")
        elif who == LEADER or total == 2:
            places[key] = int(who != LEADER or quantity == "gap")
    names = [f"vehicle {first + row}" if listed else f"vehicle {row}" if row else LEADER for row in range(total)]
    names = [given or name for given, name in zip(listed + [""] * total, names)]
    return names, {key: row for key, row in places.items() if 0 <= row < total}


def _long(table: Table, vehicles: Sequence[str] | None) -> Tracks:
    """A row for each vehicle and time."""
    codes, names = table.labels(("vehicle", None))
    speed = _speeds(table, ("speed", None))
    if "" in names:  # SUMO writes such rows while the road is empty
        if (orphan := (codes == names.index("")) & np.isfinite(speed)).any():
            table.refuse(("vehicle", None), orphan.argmax(), "names no vehicle. Fill it in, or delete the row.")
        vehicles_in_file = [i for i, name in enumerate(names) if name]
    else:
        vehicles_in_file = list(range(len(names)))
    wanted = vehicles_in_file if vehicles is None else _find(vehicles, names)
    if not wanted:
        raise ValueError("None of its rows names a vehicle. Export it again.")
    check_size(len(wanted), 1)
    time = table.times().round(6)
    groups = np.split(
        np.argsort(codes.astype(np.min_scalar_type(len(names))), kind="stable"), np.cumsum(np.bincount(codes))[:-1]
    )
    members = [_in_time(table, time, groups[code]) for code in wanted]
    fewest = min(members, key=len)
    if vehicles is None and len(fewest) <= 2 and max(map(len, members)) >= 20 and ("lane", None) not in table.columns:
        remedy = "If it is misspelt, correct it. If not, delete the row, or list the platoon in vehicles=."
        table.refuse(("vehicle", None), fewest[0], f"names a vehicle that has next to no rows. {remedy}")
    values = {"speed": speed}
    for key in (("gap", LEADER), ("gap", None), ("position", None)):
        if key in table.columns:
            values[key[0]] = table.numbers(key)
    if ("lane", None) in table.columns:
        _follow_lanes(table, members, time, values, vehicles is None)
    grid, is_shared = _common_times(time, members)
    tracks = Tracks(grid, [names[code] for code in wanted])
    drivers = _drivers(table, ("driver", None)) if ("driver", None) in table.columns else None
    lengths = table.numbers(("length", None)) if ("length", None) in table.columns else None
    slots = [
        np.arange(len(grid)) if is_shared and len(own) == len(grid) else np.searchsorted(grid[:-1], time[own])
        for own in members
    ]
    for row, (own, at) in enumerate(zip(members, slots)):
        for name, column in values.items():
            if is_shared:
                getattr(tracks, name)[row, at] = column[own]
            else:
                getattr(tracks, name)[row] = _resample(grid, time[own], column[own])
        if drivers is not None:
            tracks.set_driver(row, at, drivers[own])
        if lengths is not None:
            tracks.length[row] = _typical(lengths[own])
    rows = list(range(len(wanted)))
    if vehicles is None and len(rows) > 1:
        rows = order.front_to_back(tracks.time, tracks.speed, tracks.gap, tracks.position, tracks.names)
    if ("vehicle", LEADER) in table.columns and "gap" in values:  # a gap to any other vehicle is not ours
        ahead, called = table.labels(("vehicle", LEADER))
        for front, row in itertools.pairwise(rows):
            theirs = np.array([name.removesuffix(".0") != tracks.names[front].removesuffix(".0") for name in called])
            tracks.gap[row, slots[row][theirs[ahead[members[row]]]]] = np.nan
    tracks.pick(rows)
    return tracks


def _in_time(table: Table, time: Array, own: Array) -> Array:
    """A vehicle's rows in order of time. Rows in no order at all are sorted, but a step back is a fault."""
    back = np.count_nonzero(np.diff(time[own]) < 0)
    if back > max(2, len(own) / 4):
        own = own[np.argsort(time[own], kind="stable")]
    _check_forward(table, time, own)
    return own


def _follow_lanes(table: Table, members: list[Array], time: Array, values: dict[str, Array], check: bool) -> None:
    codes, lanes = table.labels(("lane", None))
    is_sumo = table.columns["lane", None].name == "edge" or all(re.search(r"_\d+$|^$", lane) for lane in lanes)
    roads: dict[str, int] = {}
    for code, lane in enumerate(lanes if check and len(members) > 1 else ()):
        road = lane.rsplit("_", 1)[0] if is_sumo else ""
        if lane and table.columns["lane", None].name != "edge" and roads.setdefault(road, code) != code:
            remedy = "Pass the vehicles of one platoon as vehicles=, front to back."
            table.refuse(("lane", None), (codes == code).argmax(), f"lies beside {lanes[roads[road]]!r:.40}. {remedy}")
    if is_sumo and "position" in values and table.columns["position", None].name.lower().endswith("pos"):
        from .sumo import along_road

        values["position"] = along_road(table, members, time, values["speed"], values["position"])


def _common_times(time: Array, members: list[Array]) -> tuple[Array, bool]:
    """The times of all vehicles, or a regular grid where each keeps its own clock."""
    if all(np.array_equal(time[own], time[members[0]]) for own in members[1:]):
        return time[members[0]], True
    grid = np.unique(time[np.concatenate(members)])
    steps = [np.median(np.diff(time[own])) for own in members if len(own) > 1]
    if not steps or len(grid) < 3 or np.quantile(np.diff(grid), 0.25) > 0.6 * min(steps):
        return grid, True
    count = int((grid[-1] - grid[0]) / min(steps) + 1e-6) + 1
    check_size(len(members), count)
    return (grid[0] + min(steps) * np.arange(count)).round(6), False


def _resample(grid: Array, time: Array, values: Array) -> Array:
    if len(time) < 2:
        return np.full(len(grid), np.nan)
    steps = np.diff(time)
    within = steps[(np.searchsorted(time, grid) - 1).clip(0, len(steps) - 1)] < 1.75 * np.median(steps)
    return np.where(within | np.isin(grid, time), np.interp(grid, time, values, np.nan, np.nan), np.nan)
