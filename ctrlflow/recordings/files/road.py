"""One position along the road, from positions that start again on each edge of it or on each lap."""

import itertools

import numpy as np
import pandas as pd

from ..._checks import Array
from .cells import LANE, Table
from .options import Refusal
from .tracks import Tracks

_SLACK = 5.0  # m: a position further than this from where the speed leads has jumped
_FINEST = 0.1  # m: the shortest edge that is looked for
_ROUNDING = 0.04  # m: what positions and speeds with two decimals can hide in a step


def _is_euler(time: Array, speed: Array, place: Array) -> bool:
    """Whether each step was driven at the speed that it ends with, as in SUMO, and not at the mean of its two."""
    steps = np.diff(time)
    apart = abs(np.diff(speed)) * steps / 2
    fits = (abs(np.diff(place) - speed[1:] * steps) < apart / 4)[apart > _ROUNDING]
    return bool(2 * fits.sum() > len(fits))


def _travel(time: Array, speed: Array, place: Array, restarts: Array) -> Array:
    """From each sample to the next. Without speeds, the steps on either side stand in for one that `restarts`."""
    steps = np.diff(time)
    if _is_euler(time, speed, place):
        return speed[1:] * steps
    if np.isfinite(speed).any():
        return (speed[:-1] + speed[1:]) / 2 * steps
    rates = np.diff(place) / steps
    known = ~restarts & np.isfinite(rates)
    return np.interp(time[1:], time[1:][known], rates[known]) * steps if known.any() else np.nan * steps


def by_edges(table: Table, members: list[Array], speed: Array, place: Array) -> Array:
    """Positions along the one route that the vehicles share. `members` holds each vehicle's rows."""
    codes, lanes = table.labels(LANE)
    is_lane = table.columns[LANE].name != "edge"
    edge_of, edges = pd.factorize(np.array([x.rsplit("_", 1)[0] if is_lane else x for x in lanes], dtype=object))
    edge, time = edge_of[codes], table.time
    before, after = np.concatenate([own[:-1] for own in members]), np.concatenate([own[1:] for own in members])
    # On a ring of one edge, only the drop in the position shows a restart.
    restarts = [(np.diff(edge[own]) != 0) | (np.diff(place[own]) < -_SLACK) for own in members]
    travel = np.concatenate([_travel(time[own], speed[own], place[own], x) for own, x in zip(members, restarts)])
    crossing = (edge[before] != edge[after]) & np.isfinite(travel + place[before] + place[after])
    lengths: dict[tuple[int, int], list[float]] = {}
    for i, j, run in zip(before[crossing], after[crossing], travel[crossing]):
        lengths.setdefault((edge[i], edge[j]), []).append(place[i] + run - place[j])
    start = np.full(len(edges), np.nan)
    start[edge[members[0][0]]] = 0.0
    while joins := [pair for pair in lengths if np.isnan(start[list(pair)]).sum() == 1]:
        for a, b in joins:
            if np.isnan(start[b]):
                start[b] = start[a] + np.median(lengths[a, b])
            elif np.isnan(start[a]):
                start[a] = start[b] - np.median(lengths[a, b])
    # A fast vehicle can skip a short edge, such as those within a junction, whose names start with a colon.
    roads = [pd.unique(edge[own][[not edges[e].startswith(":") for e in edge[own]]]) for own in members]
    turns = {turn for road in roads for turn in itertools.pairwise(road)}
    used = np.concatenate(members)
    forks = len({a for a, _ in turns}) < len(turns) or len({b for _, b in turns}) < len(turns)
    if forks or np.isnan(start[edge[used]]).any():
        raise Refusal("Its vehicles don't share one route. Pass those of one platoon as vehicles=, front to back.")
    position = start[edge] + place
    jump = position[after] - position[before] - travel
    jumped = abs(jump) > _SLACK + abs(travel) / 2
    if jumped.any():
        lap = -np.median(jump[jumped])
        stray = jumped & ((lap < 0) | (abs(jump + lap) > _SLACK))
        if stray.any():
            remedy = "The vehicle was teleported. Cut the file there, or leave it out of vehicles=."
            table.refuse(("position", None), after[stray.argmax()], f"is not where its speed leads. {remedy}")
        laps = np.zeros(len(position))
        laps[after] = jumped
        if len({time[own[0]] for own in members}) > 1 and max(time[own[0]] for own in members) >= time[laps > 0].min():
            raise Refusal("Vehicles join a ring that others have lapped. Cut the file to where all are on it.")
        for own in members:
            position[own] += lap * np.cumsum(laps[own])
    return position


def join(tracks: Tracks) -> None:
    """Where no edges are named, the places at which positions start again tell who is on which."""
    later, earlier = tracks.position[:, 1:], tracks.position[:, :-1]
    if not (falls := np.count_nonzero(later < earlier)):
        return
    way = -1 if falls > np.count_nonzero(later > earlier) else 1
    position, speeds = way * tracks.position, abs(tracks.speed) if way < 0 else tracks.speed
    if not (np.diff(position) < -_SLACK).any():
        return
    low = np.nanmin(position)
    rows = np.flatnonzero(np.isfinite(position).any(axis=1)).tolist()
    rows.sort(key=lambda row: np.isnan(position[row]).argmin())
    joined, starts, slack = position.copy(), {}, 1.0
    for row in rows:
        known = np.isfinite(position[row]) & (np.isfinite(speeds[row]) | np.isnan(speeds[row]).all())
        time, speed, place = tracks.time[known], speeds[row, known], position[row, known]
        if len(time) < 2:
            return
        moved = np.diff(place)
        travel = _travel(time, speed, place, moved < 0)
        bound = 0 if _is_euler(time, speed, place) else np.nan_to_num(abs(np.diff(speed))) * np.diff(time)
        lost = travel - moved
        noise = 10 * np.median(abs(lost))
        is_low = place[1:] < low + abs(travel) + _SLACK
        restarts = is_low & (lost > _FINEST + noise + bound)
        if not np.median(moved) >= 0 or (abs(lost) > _SLACK + abs(travel) / 2)[~restarts].any():
            return  # it drives the other way, or these are no positions along a road
        joined[row], joined[row, known] = np.nan, place + np.append(0, np.cumsum(lost * restarts))
        starts[row] = np.append(0, np.cumsum(lost[restarts]))
        slack = max(slack, 1 + np.median(travel))  # an edge that is shorter than a step may be skipped
    lengths = np.concatenate([np.diff(own) for own in starts.values()])
    if not (lengths := lengths[lengths > _SLACK + slack]).size:
        return
    if len(rows) > 1 and sum(len(own) > 1 for own in starts.values()) == 1 and abs(low) > _SLACK + slack:
        return  # one vehicle's jump, and not to 0, is a fault
    is_ring = np.ptp(lengths) < slack and max(map(len, starts.values())) > 2
    for count, row in enumerate(rows[1:], 1):
        shift = _shift(joined, starts, rows[:count], row, slack, is_ring)
        if shift is None:
            tracks.dropped["position"] = "They start again on each edge, and it is unclear who is on which."
            return
        joined[row] += shift
        starts[row] += shift
    tracks.position = way * joined
    where = f"every {np.median(lengths):.4g} m, as on a ring" if is_ring else "on each edge of the road"
    tracks.notes.append(f"Assumed: all drive one route, whose positions start again {where}. They were joined.")


def _shift(
    joined: Array, starts: dict[int, Array], placed: list[int], row: int, slack: float, is_ring: bool
) -> float | None:
    """What puts a vehicle's edges on those of the vehicles that are `placed`, if only one thing does."""
    road = np.unique(np.concatenate([starts[other] for other in placed]))
    road, end = road[np.diff(road, prepend=-np.inf) > _FINEST], np.nanmax(joined[placed])
    first = np.isnan(joined[row]).argmin()
    others = np.nan_to_num(joined[placed, first], nan=np.inf)
    fits = {}
    for shift in np.unique([*road, *(road[0] - starts[row])]):
        own, last = starts[row] + shift, np.nanmax(joined[row]) + shift
        near = abs(own[:, None] - road) < slack
        # Where both have driven, each must have seen the other's edges begin.
        missed = ~near.any(axis=1) & (own > road[0]) & (own < end - slack)
        missed_theirs = ~near.any(axis=0) & (road > own[0]) & (road < last - slack)
        if not (missed.any() or missed_theirs.any()):
            fits[float(shift)] = near.any(axis=1).sum()
    if not fits:
        return None
    nearest = min(fits, key=lambda shift: (abs(others - joined[row, first] - shift).min(), abs(shift)))
    best = [shift for shift, count in fits.items() if count == max(fits.values())]
    if is_ring or (first and nearest == 0):  # one that comes later enters where the others did
        return nearest
    return nearest if nearest in best and np.ptp(best) < 2 * slack else None
