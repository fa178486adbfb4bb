"""Who follows whom, and in which units: what the motion itself says about a file.

position' = speed        gap' = speed ahead − speed
"""

import itertools
import re
from functools import cmp_to_key

import numpy as np

from ..._checks import Array

_ASK = "Pass one platoon as vehicles=, front to back."
_POINTS = 100  # spread over the recording
# How far a length runs for each unit of speed × time, where one of the three isn't SI.
_SLIPS = {
    1 / 3.6: "speeds in km/h",
    0.44704: "speeds in mph",
    1852 / 3600: "speeds in knots",
    1 / 0.3048: "lengths in ft",
    1 / 3.6 / 0.3048: "speeds in km/h and lengths in ft",
    0.44704 / 0.3048: "speeds in mph and lengths in ft",
    100.0: "lengths in cm",
    1e-3: "times in ms, or lengths in km",
    1e-3 / 3.6: "times in ms and speeds in km/h",
    60.0: "times in minutes",
}


def _changes(time: Array, place: Array, speed: Array) -> tuple[Array, Array]:
    """Over short spans: how far `place` moved, and how far `speed` would have taken it. Time is the last axis."""
    span = min(10, max(1, len(time) // 20))
    picks = np.arange(0, len(time) - span, max(span, len(time) // _POINTS))[:, None] + np.arange(span + 1)
    return place[..., picks[:, -1]] - place[..., picks[:, 0]], np.trapezoid(speed[..., picks], time[picks])


def pace(time: Array, place: Array, speed: Array) -> tuple[float, float]:
    """The ratio of the change in `place` to what `speed` gives, and the share of the change that this misses."""
    moved, due = _changes(time, place, speed)
    known = np.isfinite(moved + due)
    moved, due = moved[known], due[known]
    if len(due) < 15 or abs(due).sum() < 1 or not moved.any():
        return np.nan, np.inf
    brisk = abs(due) >= abs(due).mean() / 2
    ratio = float(np.median(moved[brisk] / due[brisk]))
    return ratio, float(np.sqrt(((moved - ratio * due) ** 2).sum() / (moved**2).sum()))


def check_units(ratio: float, what: str) -> None:
    for factor, slip in _SLIPS.items():
        if abs(ratio / factor - 1) < 0.04 and abs(ratio - 1) > 0.2:
            raise ValueError(
                f"Its {what} change {ratio:.3g} times as fast as its speeds imply, which suggests {slip}. State the "
                "units, as in units={'time': 's', 'speed': 'km/h', 'gap': 'm', 'position': 'm'}."
            )


def front_to_back(time: Array, speed: Array, gap: Array, position: Array, names: list[str]) -> list[int]:
    if np.isfinite(position).any(axis=1).all():
        direction = -1 if pace(time, position, speed)[0] < 0 else 1
        return _by_position(direction * position, names)
    if np.isfinite(gap).any():
        return _by_gaps(time, speed, gap, names)
    raise ValueError(f"It has neither positions nor gaps, so the vehicles' order is unknown. {_ASK}")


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
    opened, driven = _changes(time, gap, speed)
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
    raise ValueError(f"Its gaps don't show which vehicle follows which. {_ASK}")
