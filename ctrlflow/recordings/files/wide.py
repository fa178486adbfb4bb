"""A row for each time: OpenACC, a pair, numbered or prefixed cars, or a drive cycle."""

from typing import Any

import numpy as np

from ..._display import listing
from . import motion
from .cells import TIME, Table, label
from .choice import by_vehicle
from .headers import FOLLOWER, LEADER, Key
from .notes import header_key
from .options import Refusal
from .samples import column, in_time
from .tracks import Tracks, check_size, find, resample

_SHARED = "time", "vehicle", "lane", "run", "date", "frame", "type", "link", "distance"


def arrange(table: Table, vehicles: list[str] | None) -> Tracks:
    above = {header_key(row): row[1:] for row in table.above}
    names, places = _seats(table, [label(name) for name in above.get("vehicleorder", ())])
    values = {key: column(table, key) for key in places}
    hint = " If each row is one vehicle's, name its column with columns={'vehicle': ...}."
    who = next(who for quantity, who in places if quantity == "speed")
    first = {name: x for key, own in values.items() if key[1] == who for name, x in own.items()}
    rows = in_time(table, np.arange(len(table.time)), first, hint if who is None else "")
    tracks = Tracks(table.time[rows], _identities(table, places, names))
    mode = {"0": "Human", "1": "ACC"}.get((above.get("acc") or [""])[0])
    for row in range(mode == "ACC", len(names) if mode else 0):  # a leader may be driven by hand in either
        tracks.put("drivers", row, np.array(mode, dtype=object))
    for key, row in places.items():
        clock = _own_clock(table, key)
        for name, own in values[key].items():
            if clock is None or own.dtype == object:
                tracks.put(name, row, own[rows])
            else:
                known = rows[np.isfinite(clock[rows])]
                tracks.put(name, row, resample(tracks.time, clock[known], own[known]))
    speeds = [c for key, c in table.columns.items() if key[0] == "speed" and isinstance(key[1], int) and c.rank >= 0]
    if speeds[1:] and ("speed", LEADER) not in table.columns and not table.standard:
        front = next(table.columns[key] for key in sorted(places, key=places.__getitem__) if key[0] == "speed")
        tracks.notes.append(f"Assumed: the cars' numbers run from front to back, so {front} is the first car's.")
    motion.settle(tracks, table)
    if vehicles is not None:
        pick(tracks, vehicles)
    return tracks


def pick(tracks: Tracks, vehicles: list[str]) -> None:
    rows = find(vehicles, tracks.names)
    if (np.diff(rows) != 1).any():
        raise Refusal(
            f"vehicles={vehicles!r:.80} don't follow one another in the file, which has {listing(tracks.names)}. Pass "
            "neighbours, front to back, or list the speeds in another order with columns=.",
            vehicles=tracks.names[min(rows) : max(rows) + 1],
        )
    if others := tracks.names[: rows[0]] + tracks.names[rows[-1] + 1 :]:
        tracks.notes.append(f"Left out: vehicles {listing(others)}.")
    tracks.pick(rows)


def _own_clock(table: Table, key: Key) -> Any:
    """A car's own column of times, where that differs from the first car's."""
    own = "time", key[1]
    if own not in table.columns or table.columns[own] == table.columns[TIME]:
        return None
    cells = [table.cells[table.columns[which].index] for which in (own, TIME)]
    return None if np.array_equal(*cells) else table.numbers(own)


def _identities(table: Table, places: dict[Key, int], names: list[str]) -> list[str]:
    """A platoon that was cut from a larger data set numbers even its time, and has each car's ID there."""
    rows = {key[1]: row for key, row in places.items() if key[0] == "speed"}
    found = {rows[who]: table.labels(("vehicle", who))[1] for who in rows if ("vehicle", who) in table.columns}
    called = [[name.removesuffix(".0") for name in found.get(row, ()) if name] for row in range(len(names))]
    is_cut = any(quantity == "time" and who is not None for quantity, who in table.columns)
    is_whole = all(len(own) == 1 for own in called) and len({own[0] for own in called}) == len(names)
    return [own[0] for own in called] if is_cut and is_whole else names


def reversed_columns(table: Table) -> dict[str, Any]:
    """The `columns=` that would put the last car first."""
    named = by_vehicle({key: table.columns[key] for key in _seats(table, [])[1]})
    return {role: names[::-1] for role, names in named.items()}


def _seats(table: Table, listed: list[str]) -> tuple[list[str], dict[Key, int]]:
    """The vehicles' names, and the row that each column belongs to."""
    columns = {key: c for key, c in table.columns.items() if key[0] not in _SHARED}
    whose = {who for quantity, who in columns if quantity == "speed"}
    numbers = sorted(who for who in whose if isinstance(who, int))
    if ("gap", LEADER) in columns and columns.keys() & {("gap", FOLLOWER), ("gap", min(numbers, default=0))}:
        del columns["gap", LEADER]  # the leader's own radar, which sees no car of the platoon
    if whose in ({None}, {LEADER}):
        return [LEADER], {key: 0 for key in columns if key[1] in whose and key[0] != "gap"}
    if whose in ({LEADER, FOLLOWER}, {LEADER, None}):
        seats = {key: int(key[1] != LEADER or key[0] == "gap") for key in columns}
        best = {(key[0], seats[key]): key for key in sorted(columns, key=lambda key: -columns[key].rank)}
        return [LEADER, FOLLOWER], {key: seats[key] for key in best.values()}
    if not numbers or whose - {LEADER, *numbers}:
        speeds = " and ".join(str(c) for key, c in columns.items() if key[0] == "speed")
        raise Refusal(
            f"It is unclear who leads in {speeds:.200}. List them in columns={{'speed': [front, ...]}}.",
            columns=by_vehicle(columns),
        )
    while listed and not listed[-1]:
        listed.pop()
    first = numbers[0] - 1 if LEADER in whose else min(1, numbers[0]) if listed else numbers[0]
    total = max(numbers[-1] - first + 1, len(listed))
    check_size(total, 1)
    # OpenACC's IVS1, which lies ahead of car 2, is already filed under 2. Others may count gaps either way.
    gaps = {key[1] for key, c in columns.items() if key[0] == "gap" and c.rank >= 0 and "ivs" not in c.name.lower()}
    shift = first in gaps and numbers[-1] not in gaps
    if (gaps - {None} and not gaps & {first, numbers[-1]}) or (("gap", None) in columns and total > 2):
        raise Refusal(
            f"It is unclear whose the gaps are in {listing([c for key, c in columns.items() if key[0] == 'gap'])}. "
            "List them from the first follower's on, with None for a missing one, in columns={'gap': [...]}.",
            columns={"gap": None},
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
