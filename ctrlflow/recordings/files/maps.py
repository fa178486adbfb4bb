"""Places on a map or from GPS: who is ahead, and how far along the path that they drive."""

import numpy as np
from numpy.linalg import norm

from ..._checks import Array
from .cells import Table
from .options import Refusal

_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84
_LOOK = 3.0  # m to either side, for a heading
_MOMENTS = 60  # at which vehicles are compared


def on_earth(table: Table, who: int | str | None) -> Array:
    """Longitude and latitude as points in space, in m, so that no projection distorts a distance."""
    keys = ("longitude", who), ("latitude", who)
    try:
        angles = np.array([table.numbers(key) for key in keys])
        for key, wrong in zip(keys, abs(angles) > [[360], [90]]):
            if wrong.any():
                table.refuse(key, wrong.argmax(), f"is no {key[0]}. Give decimal degrees, such as 45.0007.")
    except Refusal as fault:
        if table.columns[keys[1]].rank < 0:
            raise
        table.notes.append(f"Left out: the coordinates. {fault}")  # nobody asked for them
        return np.zeros((0, 0))
    angles[:, ~angles.any(axis=0)] = np.nan  # what a receiver without a fix writes
    is_radians = not (abs(angles) > [[2 * np.pi], [np.pi / 2]]).any()  # in degrees, that is the open sea
    longitude, latitude = angles if is_radians else np.radians(angles)
    across = _RADIUS / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    out, up = across * np.cos(latitude), across * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.array([out * np.cos(longitude), out * np.sin(longitude), up])


def moves(time: Array, points: Array, speed: Array) -> tuple[Array, Array]:
    """Over spans of about a second on the move: each change of place, and the distance that the speed gives."""
    span = int(np.clip(1 / np.median(np.diff(time)), 1, max(1, len(time) // 10)))
    time, points, speed = time[::span], points[:, ::span], speed[:, ::span]
    moved, due = np.diff(points, axis=1), (speed[:, 1:] + speed[:, :-1]) / 2 * np.diff(time)
    known = np.isfinite(moved.sum(axis=2) + due)
    brisk = known & (due > 0) & (due >= due[known].sum() / max(known.sum(), 1) / 2)
    return moved[brisk], due[brisk]


class Trail:
    """Where one vehicle was, by the distance that it had driven. Unlike a sum of steps, that gathers no noise."""

    def __init__(self, time: Array, points: Array, speed: Array):
        known = np.isfinite(points.sum(axis=1) + speed)
        steps = abs(speed[known][1:] + speed[known][:-1]) / 2 * np.diff(time[known])
        self.points, self.driven = points, np.full(len(time), np.nan)
        self.driven[known] = np.append(0, np.cumsum(steps))[: known.sum()]
        self._known = (self.driven[known], points[known].T) if known.any() else (np.zeros(1), np.full((3, 1), np.nan))

    def further(self, distance: Array | float, beyond: float | None = np.nan) -> Array:
        """For each time, the place that lies this much further on. Past either end, it is `beyond`, or that end."""
        driven, places = self._known
        return np.transpose([np.interp(self.driven + distance, driven, axis, beyond, beyond) for axis in places])

    def heading(self) -> Array:
        return self.further(_LOOK, None) - self.further(-_LOOK, None)


def spacing(ahead: Trail, behind: Trail) -> Array:
    """The length of road between two vehicles, which is negative where they have changed places.

    The road is where the one ahead has been, or where the one behind will be. Four chords along it and two give its
    length by Richardson's extrapolation.
    """
    line = ahead.points - behind.points
    length = chord = norm(line, axis=1)
    for _ in range(2):
        corners = [ahead.points]
        for share in (0.25, 0.5, 0.75):
            past, future = ahead.further(-share * length), behind.further((1 - share) * length)
            corner = np.where(np.isnan(past), future, past)
            corners.append(np.where(np.isnan(corner), ahead.points - share * line, corner))
        path = np.array([*corners, behind.points])
        fine, coarse = (norm(np.diff(path[::every], axis=0), axis=2).sum(axis=0) for every in (1, 2))
        length = fine + (fine - coarse) / 3
    is_past = np.all([(line * trail.heading()).sum(axis=1) < 0 for trail in (ahead, behind)], axis=0)
    return np.where(is_past, -chord, length)


def links(trails: list[Trail]) -> list[tuple[int, int]]:
    """Pairs of which the first is mostly ahead of the second, the nearest first."""
    found = []
    for back, trail in enumerate(trails):
        known = np.flatnonzero(np.isfinite(trail.driven))
        when = known[:: len(known) // _MOMENTS + 1]
        lines = np.array([other.points[when] for other in trails]) - trail.points[when]
        along, distance = (lines * trail.heading()[when]).sum(axis=2), norm(lines, axis=2)
        for front in np.flatnonzero((along > 0).sum(axis=1) > (along < 0).sum(axis=1)):
            found.append((np.nanmean(distance[front]), int(front), back))
    return [(front, back) for _, front, back in sorted(found)]
