"""Who follows whom, and in which units: what the motion itself says about a file.

position' = speed        gap' = speed ahead − speed
"""

import itertools
import re
from collections.abc import Iterable
from functools import cmp_to_key

import numpy as np

from ..._checks import Array
from ..._display import listing
from . import maps
from .options import Refusal
from .tracks import Tracks

_STRAIGHT = 0.02  # sideways motion, as a share of that along an axis
_POINTS = 100  # spread over the recording
# How far a length runs for each unit of speed × time, where one of the three isn't SI.
_FEET = {"gap": "ft", "position": "ft"}
SLIPS = {
    1 / 3.6: ("speeds in km/h", {"speed": "km/h"}),
    0.44704: ("speeds in mph", {"speed": "mph"}),
    1852 / 3600: ("speeds in knots", {"speed": "kn"}),
    0.3048: ("speeds in ft/s", {"speed": "ft/s"}),
    1 / 0.3048: ("lengths in ft", _FEET),
    1 / 3.6 / 0.3048: ("speeds in km/h and lengths in ft", {"speed": "km/h"} | _FEET),
    0.44704 / 0.3048: ("speeds in mph and lengths in ft", {"speed": "mph"} | _FEET),
    100.0: ("lengths in cm", {"gap": "cm", "position": "cm"}),
    0.1: ("times in frames of a tenth of a second", {"time": "ds"}),
    1e-3: ("times in ms, or lengths in km", {"time": "ms"}),
    1e-3 / 3.6: ("times in ms and speeds in km/h", {"time": "ms", "speed": "km/h"}),
    60.0: ("times in minutes", {"time": "min"}),
}


def changes(time: Array, place: Array, speed: Array) -> tuple[Array, Array]:
    """Over short spans: how far `place` moved, and how far `speed` would have taken it. Time is the last axis."""
    span = min(10, max(1, len(time) // 20))
    picks = np.arange(0, len(time) - span, max(span, len(time) // _POINTS))[:, None] + np.arange(span + 1)
    return place[..., picks[:, -1]] - place[..., picks[:, 0]], np.trapezoid(speed[..., picks], time[picks])


def pace(time: Array, place: Array, speed: Array) -> tuple[float, float]:
    """The ratio of the change in `place` to what `speed` gives, and the share of the change that this misses."""
    moved, due = changes(time, place, speed)
    known = np.isfinite(moved + due)
    moved, due = moved[known], due[known]
    if len(due) < 15 or abs(due).sum() < 1 or not moved.any():
        return np.nan, np.inf
    brisk = abs(due) >= abs(due).mean() / 2
    ratio = float(np.median(moved[brisk] / due[brisk]))
    return ratio, float(np.sqrt(((moved - ratio * due) ** 2).sum() / (moved**2).sum()))


def check_units(ratio: float, what: str) -> None:
    for factor, (slip, units) in SLIPS.items():
        if abs(ratio / factor - 1) < 0.04 and abs(ratio - 1) > 0.2:
            raise Refusal(
                f"Its {what} change {ratio:.3g} times as fast as its speeds imply, which suggests {slip}. State the "
                "units, as in units={'time': 's', 'speed': 'km/h', 'gap': 'm', 'position': 'm'}.",
                units=units,
            )


def settle_map(tracks: Tracks) -> None:
    """Where the road runs along one axis of a flat map, that is the position. Places that defy the speeds go."""
    if tracks.points is None or len(tracks.time) < 2:
        return
    moved, due = maps.moves(tracks.time, tracks.points, tracks.speed)
    extent = abs(moved).sum(axis=0)
    if not np.nan_to_num(tracks.points[..., 2]).any() and extent[:2].min() <= _STRAIGHT * extent.max():
        tracks.position, tracks.points = tracks.points[..., extent.argmax()].copy(), None
    elif len(due) >= 10 and abs((ratio := np.median(np.linalg.norm(moved, axis=1) / due)) - 1) > 0.2:
        check_units(ratio, "coordinates")
        tracks.points = None
        tracks.dropped["latitude"] = f"They move {ratio:.3g} times as fast as the speeds. Check their units."
        tracks.notes.append(f"Warning: Its coordinates move {ratio:.3g} times as fast as its speeds, and are not used.")
    else:
        tracks.is_proved |= len(due) >= 10


def chains(links: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Join pairs, each front first, into lines. An earlier pair wins, and one that would close a ring is dropped."""
    by_head: dict[int, list[int]] = {}
    by_tail: dict[int, list[int]] = {}
    has_follower, has_leader = set[int](), set[int]()
    for front, back in links:
        if front in has_follower or back in has_leader or by_tail.get(front, [front])[0] == back:
            continue
        line = by_tail.pop(front, [front]) + by_head.pop(back, [back])
        by_head[line[0]] = by_tail[line[-1]] = line
        has_follower.add(front)
        has_leader.add(back)
    return list(by_head.values())


def sort(tracks: Tracks, is_listed: bool = False) -> None:
    """Put the vehicles from front to back. If `is_listed`, they stay as they are where nothing shows the order."""
    settle_map(tracks)
    time, speed, position, names = tracks.time, tracks.speed, tracks.position, tracks.names
    if len(names) < 2:
        return
    has_gaps = np.isfinite(tracks.gap).any()
    are_odometers = has_gaps and np.ptp(position[:, 0]) < 1  # each counts from its own start
    if (
        np.isfinite(position).any(axis=1).all()
        and not are_odometers
        and not (has_gaps and "position" in tracks.dropped)
    ):
        direction = -1 if pace(time, position, speed)[0] < 0 else 1
        rows, source = _by_position(direction * position, names), "the positions"
    elif tracks.points is not None:
        lines = chains(maps.links([maps.Trail(time, *own) for own in zip(tracks.points, speed)]))
        rows, source = max(lines, key=len, default=[]), "the positions along the path"
    elif has_gaps:
        rows, source = _by_gaps(time, speed, tracks.gap, names), "the gaps"
    elif is_listed:
        tracks.notes.append("Assumed: the vehicles are listed from front to back, since nothing shows their order.")
        return
    else:
        said = " ".join(note.removeprefix("Warning: ") for note in tracks.notes)
        raise _unknown(f"It has neither positions nor gaps, so the vehicles' order is unknown. {said}".strip(), names)
    if len(rows) < len(names):
        raise _unknown(f"{source.capitalize()} don't show which vehicle follows which.", names)
    tracks.pick(rows)
    tracks.notes.append(f"Order: from {source}.")


def _unknown(cause: str, names: list[str]) -> Refusal:
    by_number = sorted(names, key=lambda name: [int(n) for n in re.findall(r"[0-9]+", name)])
    return Refusal(
        f"{cause} It has {listing(names)}. Pass one platoon as vehicles=, front to back.", vehicles=by_number
    )


def _by_position(position: Array, names: list[str]) -> list[int]:
    known = np.isfinite(position)

    def behind(a: int, b: int) -> float:
        both = known[a] & known[b]
        if not both.any():  # on one road, whoever came first is ahead
            return known[a].argmax() - known[b].argmax()
        return position[b, both.argmax()] - position[a, both.argmax()]

    return sorted(range(len(names)), key=cmp_to_key(behind))  # type: ignore[arg-type]


def _by_gaps(time: Array, speed: Array, gap: Array, names: list[str]) -> list[int]:
    """Each gap changes with the speed of just one other vehicle. Where that is unclear, numbers give the order."""
    opened, driven = changes(time, gap, speed)
    gapless = [row for row in range(len(names)) if not (gap[row] > 0).any()]
    behind = {}
    for row in set(range(len(names))) - set(gapless):
        miss = (opened[row] - (driven - driven[row])) ** 2
        count = np.isfinite(miss).sum(axis=1)
        miss = np.where(count >= 5, np.nansum(miss, axis=1) / np.maximum(count, 1), np.inf)
        best, second = np.argsort(miss)[:2]
        if best != row and miss[best] < miss[second] / 2:
            behind[int(best)] = row
    chain = [row for row in range(len(names)) if row not in behind.values()]
    if len(chain) == 1:
        while chain[-1] in behind:
            chain.append(behind[chain[-1]])
        if len(chain) == len(names):
            return chain
    if len(gapless) == 1:
        rest = [row for row in range(len(names)) if row != gapless[0]]
        numbers = {row: [int(n) for n in re.findall(r"[0-9]+", names[row])] for row in range(len(names))}
        chain = gapless + sorted(rest, key=numbers.__getitem__)
        counts_up = all(numbers[a] < numbers[b] for a, b in itertools.pairwise(chain))
        if (counts_up or len(rest) == 1) and set(behind.items()) <= set(itertools.pairwise(chain)):
            return chain
    return []
