"""Speeds that point the way of travel, where a file has them with a sign or has only places."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

from ..._checks import Array
from ..._display import listing
from ..stretches import runs
from . import order, road
from .cells import Table
from .options import Refusal
from .samples import FASTEST
from .tracks import Tracks

_SPANS = 1.0, 1.5, 2.0, 3.0, 4.0  # s, over which a slope may be taken
_NOISE = 0.005  # m/s: the shortest span is taken that leaves no more
_HOLE = 0.55  # s: nothing is smoothed across a longer dropout
_CREEP = 1.0  # m/s: slower than this, noise can give a speed either sign


def settle(tracks: Tracks, *tables: Table) -> None:
    road.join(tracks)
    speeds = [column for table in tables for key, column in table.columns.items() if key[0] == "speed"]
    if any(column.is_source for column in speeds):
        _from_places(tracks)
    _face_forward(tracks)


def slope(time: Array, values: Array, jump: float = np.inf) -> tuple[Array, float]:
    """Of each row, by a cubic through the span that the noise calls for, and that span in s. None crosses a `jump`."""
    result = np.full(values.shape, np.nan)
    if len(time) < 2:
        return result, 0.0
    step = float(np.median(np.diff(time)))
    # White noise has a third of this as its deviation. Rows that stand still, such as a flat map's height, show none.
    thirds = (own[np.isfinite(own)] for own in abs(np.diff(values, 3)))
    noise = max((np.median(own) for own in thirds if own.size), default=0.0) / 3
    widths = [max(5, round(span / step) | 1) for span in _SPANS]
    # A cubic's slope through n samples has a variance of 75 σ² / n³, in steps.
    width = next((n for n in widths if noise * np.sqrt(75 / n**3) / step <= _NOISE), widths[-1])
    for row, own in enumerate(values):
        known = np.flatnonzero(np.isfinite(own))
        is_joined = (np.diff(time[known]) <= max(_HOLE, 1.5 * step)) & (abs(np.diff(own[known])) < jump)
        for first, end in runs(is_joined) if is_joined.any() else ():
            at = known[first : end + 1]
            grid = np.linspace(time[at[0]], time[at[-1]], max(2, round(np.ptp(time[at]) / step) + 1))
            size = min(width, len(grid) - (len(grid) % 2 == 0 and len(grid) > 2))
            rate = savgol_filter(
                CubicSpline(time[at], own[at])(grid), size, min(3, size - 1), 1, np.ptp(grid) / (len(grid) - 1)
            )
            result[row, at] = np.interp(time[at], grid, rate)
    return result, (width - 1) * step


def _from_places(tracks: Tracks) -> None:
    rows = np.isnan(tracks.speed).all(axis=1)
    if tracks.points is None:
        speed, span = slope(tracks.time, tracks.position[rows])
    else:
        rates, span = slope(tracks.time, np.concatenate(tracks.points[rows].transpose(2, 0, 1)))
        speed = np.linalg.norm(rates.reshape(3, -1, len(tracks.time)), axis=0)
    if np.isnan(speed).all():
        raise Refusal("It has no speeds, and too few positions to take them from. Name either with columns=.")
    if (wild := abs(speed) > FASTEST).any():
        row, at = np.argwhere(wild)[0]
        raise Refusal(
            f"It has no speeds, and the positions of {np.array(tracks.names)[rows][row].item()!r:.40} change by over "
            f"{FASTEST:g} m/s near {tracks.time[at]:.10g} s. Correct them there, or state their unit with units=."
        )
    tracks.speed[rows] = speed
    tracks.notes.append(
        f"Speeds: from the positions, smoothed by a cubic through each {span:.2g} s, which rounds off quicker changes."
    )


def _face_forward(tracks: Tracks) -> None:
    speed = tracks.speed
    back, on = (speed < -_CREEP).any(axis=1), (speed > _CREEP).any(axis=1)
    if not (back & ~on).any():
        return
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], speed[:-1] - speed[1:])
    if miss < 0.3 and ratio > 0:
        return  # by their gaps they do back up, as in a simulation
    if on.any():
        west, east = (listing([tracks.names[row] for row in np.flatnonzero(rows)]) for rows in (back & ~on, on))
        raise Refusal(
            f"The speeds of {west} are negative, and those of {east} positive. "
            "Pass those that drive one way as vehicles=, front to back."
        )
    for values in (speed, tracks.acceleration, tracks.command):
        if values is not None:
            np.subtract(0, values, out=values)
    tracks.notes.append("Direction: it drives towards lower positions, so speeds and positions have changed sign.")
