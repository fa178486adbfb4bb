"""A row for each vehicle and time."""

import re

import numpy as np

from ..._checks import Array
from ..._display import listing
from . import motion, order, road
from .cells import LANE, VEHICLE, Table
from .headers import LEADER
from .options import Refusal
from .samples import in_time, log_of, own_columns
from .tracks import Tracks, check_size, find, merge

_DISTANCE, _TYPE = ("distance", None), ("type", None)


def is_long(table: Table) -> bool:
    if VEHICLE not in table.columns or ("speed", None) not in table.columns:
        return False
    return ("speed", LEADER) not in table.columns or len(table.labels(VEHICLE)[1]) > 1


def groups(codes: Array) -> list[Array]:
    """The rows that have each code."""
    by_code = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    return np.split(by_code, np.cumsum(np.bincount(codes))[:-1])


def arrange(table: Table, vehicles: list[str] | None) -> Tracks:
    codes, names = table.labels(VEHICLE)
    values = own_columns(table)
    table.used.add(table.columns[VEHICLE].index)
    # SUMO writes rows with no vehicle while the road is empty.
    if "" in names and (orphan := (codes == names.index("")) & np.isfinite(values["speed"])).any():
        table.refuse(VEHICLE, orphan.argmax(), "names no vehicle. Fill it in, or delete the row.")
    present = [code for code, name in enumerate(names) if name]
    rows = groups(codes)
    everyone = [rows[code] for code in present]
    walking = _pedestrians(table, everyone) if vehicles is None else []
    wanted = (
        [code for at, code in enumerate(present) if at not in walking] if vehicles is None else find(vehicles, names)
    )
    if not wanted:
        raise Refusal("None of its rows names a vehicle. Export it again.")
    check_size(len(wanted), 1)
    members = [in_time(table, rows[code], values) for code in wanted]
    fewest = min(members, key=len)
    if vehicles is None and len(fewest) <= 2 and max(map(len, members)) >= 20 and LANE not in table.columns:
        remedy = "If it is misspelt, correct it. If not, delete the row, or list the platoon in vehicles=."
        table.refuse(VEHICLE, fewest[0], f"names a vehicle that has next to no rows. {remedy}")
    if "gap" in values and (mark := _leaders_mark(values["gap"], values["speed"], everyone)):
        values["gap"][values["gap"] == mark] = np.nan
    elif _DISTANCE in table.columns and "gap" not in values:
        _settle_distance(table, everyone, values)
    if LANE in table.columns and vehicles is None and len(members) > 1:
        _check_one_lane(table, members, [names[code] for code in wanted], values)
    if has_edges(table) and table.columns.get(("position", None)) and _restarts_on_edges(table):
        values["position"] = road.by_edges(table, members, values["speed"], values["position"])
    tracks = merge([log_of(names[code], table.time, values, own) for code, own in zip(wanted, members)])
    motion.settle(tracks, table)
    if vehicles is None:
        order.sort(tracks)
    if others := [names[code] for code in present if code not in set(wanted)]:
        tracks.notes.append(f"Left out: {'pedestrians' if walking else 'vehicles'} {listing(others)}.")
    if tracks.ahead is not None:  # a gap to any other vehicle is not ours
        tracks.gap[~tracks.named_ahead()] = np.nan
    return tracks


def _pedestrians(table: Table, members: list[Array]) -> list[int]:
    """Those whose type says so, or who have no lane in SUMO. If all are, they are what was recorded."""
    found, firsts = np.zeros(len(members), bool), [own[0] for own in members]
    if _TYPE in table.columns:
        codes, kinds = table.take(np.array(firsts, int)).labels(_TYPE)
        found |= np.array([bool(re.search("pedestrian|pedtype|^person$", x.lower())) for x in kinds], bool)[codes]
    if has_edges(table) and "" in (lanes := table.labels(LANE))[1]:
        found |= [(lanes[0][own] == lanes[1].index("")).all() for own in members]
    return [] if found.all() else np.flatnonzero(found).tolist()


def _leaders_mark(gap: Array, speed: Array, members: list[Array]) -> float | None:
    """What stands for "nobody ahead", such as −1, if just one vehicle drives on with nothing else."""
    marked = [own for own in members if not (gap[own] > 0).any()]
    if len(marked) != 1 or len(members) < 2 or not speed[marked[0]].any():
        return None
    marks = np.unique(gap[marked[0]])
    return float(marks[0]) if len(marks) == 1 else None


def _settle_distance(table: Table, members: list[Array], values: dict[str, Array]) -> None:
    """A "distance" is a gap if the leader has a mere mark in its place, or nothing."""
    if (distance := table.if_readable(_DISTANCE)) is None:
        return
    if (mark := _leaders_mark(distance, values["speed"], members)) is not None:
        values["gap"] = np.where(distance == mark, np.nan, distance)
        column = table.columns[_DISTANCE]
        if (position := table.columns.get(("position", None))) and position.index == column.index:
            del values["position"]
        table.take_as_gap(column)
        table.notes.append(f"Assumed: {column} is the gap, since the leader has none.")


def has_edges(table: Table) -> bool:
    """Whether its lanes are SUMO's, whose names are an edge of the road and a number."""
    if LANE not in table.columns:
        return False
    return table.columns[LANE].name == "edge" or all(re.search(r"_\d+$|^$", x) for x in table.labels(LANE)[1])


def _restarts_on_edges(table: Table) -> bool:
    return table.columns["position", None].name.lower().endswith("pos") and ("y", None) not in table.columns


def _check_one_lane(table: Table, members: list[Array], names: list[str], values: dict[str, Array]) -> None:
    if table.columns[LANE].name == "edge":
        return
    codes, lanes = table.labels(LANE)
    is_sumo, roads = has_edges(table), dict[str, int]()
    for code, lane in enumerate(lanes):
        road = lane.rsplit("_", 1)[0] if is_sumo else ""
        if lane and roads.setdefault(road, code) != code:
            # The remedy is the vehicles that start in the busiest lane, by who came first or is furthest on.
            starts = np.array([own[0] for own in members])
            busiest = np.flatnonzero(codes[starts] == np.bincount(codes[starts]).argmax())
            place = values.get("position", values.get("x", values["speed"]))[starts[busiest]]
            platoon = [names[i] for i in busiest[np.lexsort([-place, table.time[starts[busiest]]])]]
            remedy = f"Its vehicles are {listing(names)}. Pass those of one platoon as vehicles=, front to back."
            at = (codes == code).argmax()
            table.refuse(LANE, at, f"lies beside {lanes[roads[road]]!r:.40}. {remedy}", vehicles=platoon)
