"""Check that a platoon's columns tell one story, and fill in the gaps and the positions that its file lacks."""

from collections.abc import Callable

import numpy as np

from ..._checks import Array
from . import maps, order
from .options import Refusal
from .tracks import Tracks


def check_gaps(tracks: Tracks, reversal: Callable[[], dict[str, object]]) -> None:
    """`reversal` gives the keywords that would read the vehicles the other way round."""
    if np.isnan(tracks.gap).all():
        return
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], tracks.speed[:-1] - tracks.speed[1:])
    if miss < 0.3:
        order.check_units(ratio, "gaps")
        if abs(ratio + 1) < 0.1:
            raise Refusal(
                "Its gaps close while the vehicle ahead is the faster, so the vehicles are in reverse order. List "
                "them front to back, with columns={'speed': [...]} or vehicles=.",
                **reversal(),
            )
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], tracks.speed[1:])
    if miss < 0.1 and abs(ratio - 1) < 0.1:
        raise Refusal("Its gap grows with the distance driven, so it is a position. Pick the gap with columns=.")


def fill_gaps(tracks: Tracks, vehicle_length: float | None, reversal: Callable[[], dict[str, object]]) -> Array:
    """Take any gap that the file doesn't give from the positions or the map. Return the lengths taken off them."""
    gapless = [row for row in range(1, len(tracks.names)) if np.isnan(tracks.gap[row]).all()]
    order.settle_map(tracks)
    _check_positions(tracks, bool(gapless))
    taken, filled = np.zeros(len(tracks.names)), []
    for row in gapless:
        spacing = tracks.position[row - 1] - tracks.position[row]
        if tracks.points is not None:
            spacing = maps.spacing(
                *(maps.Trail(tracks.time, tracks.points[i], tracks.speed[i]) for i in (row - 1, row))
            )
        if tracks.follows is None and (spacing < 0).any():
            at = (spacing < 0).argmax()
            is_reversed = not (spacing > 0).any()
            raise Refusal(
                f"{tracks.names[row]!r:.40} is ahead of {tracks.names[row - 1]!r:.40} at {tracks.time[at]:.10g} s, so "
                "they are no platoon. Pass vehicles that keep their order as vehicles=, or a window= in which these "
                "do. If each position has its own origin, give gaps.",
                **(reversal() if is_reversed else {"window": (None, round(float(tracks.time[max(at - 1, 0)]), 6))}),
            )
        if np.isfinite(spacing).any():
            taken[row] = np.nan_to_num(tracks.length[row - 1]) if vehicle_length is None else vehicle_length
            tracks.gap[row] = spacing - taken[row]
            filled.append(row)
    if tracks.follows is not None:
        tracks.gap[~tracks.follows] = np.nan
    source = "the positions" if tracks.points is None else "the positions along the path"
    if filled and vehicle_length is None and not taken[filled].all():
        remedy = "Pass vehicle_length= for bumper to bumper."
        tracks.notes.append(f"Assumed: gaps are front to front, from {source}, since no length is known. {remedy}")
    elif filled:
        length = "each vehicle's length" if vehicle_length is None else f"a length of {vehicle_length:g} m"
        tracks.notes.append(f"Gaps: from {source}, less {length}.")
    elif vehicle_length is not None:
        tracks.notes.append("Gaps: as the file has them. vehicle_length= is only for gaps that come from positions.")
    return taken


def _check_positions(tracks: Tracks, are_needed: bool) -> None:
    position = tracks.position
    if np.isnan(position).all():
        return
    ratio, miss = order.pace(tracks.time, position, tracks.speed)
    if miss < 0.3:
        order.check_units(abs(ratio), "positions")
    if ratio < 0:
        position *= -1
    if abs(abs(ratio) - 1) > 0.1 or (np.isfinite(ratio) and miss > 0.5):
        if are_needed and np.isfinite(position[1:]).any():
            raise Refusal(
                f"Its positions don't follow its speeds: they change about {abs(ratio):.3g} times as fast. Pick the "
                "distance along the road with columns={'position': ...}, state the units with units=, or do without.",
                columns={"position": None},
            )
        position[:] = np.nan  # a map coordinate, say


def integrate(tracks: Tracks, lengths: Array) -> None:
    """Positions for a file without them: the first vehicle's distance driven, less the gaps and lengths behind it."""
    first = int(np.isfinite(tracks.speed).any(axis=1).argmax())
    speed = tracks.speed[first]
    steps = (speed[1:] + speed[:-1]) / 2 * np.diff(tracks.time)
    steps[np.isnan(steps)] = 0
    tracks.position[first] = np.append(0, np.cumsum(steps)) + 0 * speed
    spacings = tracks.gap[first + 1 :] + lengths[first + 1 :, None]
    tracks.position[first + 1 :] = tracks.position[first] - np.cumsum(spacings, axis=0)
