"""Check that a platoon's columns tell one story, and fill in the gaps and the positions that its file lacks."""

from collections.abc import Callable

import numpy as np

from ..._checks import Array
from . import maps, order
from .options import Refusal
from .tracks import Tracks

_UNLIKE = 0.5  # m: where lengths differ by more, it matters which point of a vehicle was tracked


def check_gaps(tracks: Tracks, reversal: Callable[[], dict[str, object]]) -> None:
    """`reversal` gives the keywords that would read the vehicles the other way round."""
    if np.isnan(tracks.gap).all():
        return
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], tracks.speed[:-1] - tracks.speed[1:])
    tracks.is_proved |= miss < 0.6 and abs(ratio - 1) < 0.2
    if miss < 0.3:
        order.check_units(ratio, "gaps")
        if abs(ratio + 1) < 0.1:
            raise Refusal(
                "Its gaps close while the vehicle ahead is the faster, so the vehicles are in reverse order. List "
                "them front to back, with columns={'speed': [...]} or vehicles=.",
                **reversal(),
            )
        if abs(ratio - 1) > 0.3:
            tracks.notes.append(
                f"Warning: Its gaps change {ratio:.3g} times as fast as its speeds imply. Check the units."
            )
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], tracks.speed[1:])
    if miss < 0.1 and abs(ratio - 1) < 0.1:
        raise Refusal("Its gap grows with the distance driven, so it is a position. Pick the gap with columns=.")


def check_step(tracks: Tracks, step: float) -> None:
    """The user's `step` must make the vehicles cover the distances that their speeds imply."""
    paces = [order.pace(tracks.time, tracks.gap[1:], tracks.speed[:-1] - tracks.speed[1:])]
    paces.append(order.pace(tracks.time, tracks.position, tracks.speed))
    if tracks.points is not None:
        moved, due = maps.moves(tracks.time, tracks.points, tracks.speed)
        paces += [(float(np.median(np.linalg.norm(moved, axis=1) / due)), 0.0)] if len(due) >= 10 else []
    ratio, miss = min(paces, key=lambda pace: pace[1])
    if miss < 0.3 and abs(abs(ratio) - 1) > 0.1 + miss / 2:
        raise Refusal(
            f"With time_step={step:g}, its distances change {abs(ratio):.3g} times as fast as its speeds imply. Either "
            f"the step is about {abs(ratio) * step:.2g} s, or a unit is not SI. Correct time_step=, or pass units=."
        )


def check_acceleration(tracks: Tracks) -> None:
    if tracks.acceleration is not None:
        ratio, miss = order.pace(tracks.time, tracks.speed, tracks.acceleration)
        if miss < 0.5 and abs(ratio - 1) > 0.3:
            said = f"Its speeds change {ratio:.3g} times as fast as its accelerations imply"
            tracks.notes.append(f"Warning: {said}. State the unit of each with units=.")


def fill_gaps(
    tracks: Tracks, vehicle_length: float | None, are_middles: bool, reversal: Callable[[], dict[str, object]]
) -> Array:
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
            length = tracks.length[row - 1 : row + are_middles].mean()
            taken[row] = np.nan_to_num(length) if vehicle_length is None else vehicle_length
            tracks.gap[row] = spacing - taken[row]
            filled.append(row)
    if tracks.follows is not None:
        tracks.gap[~tracks.follows] = np.nan
    source = "the positions" if tracks.points is None else "the positions along the path"
    if filled and vehicle_length is None and not taken[filled].all():
        remedy = "Pass vehicle_length= for bumper to bumper."
        tracks.notes.append(f"Assumed: gaps are front to front, from {source}, since no length is known. {remedy}")
    elif filled:
        less = "each vehicle's length" if vehicle_length is None else f"a length of {vehicle_length:g} m"
        tracks.notes.append(f"Gaps: from {source}, less {less}.")
        if vehicle_length is None and np.ptp(tracks.length) > _UNLIKE:
            tracks.notes.append(f"Assumed: a position is that of a vehicle's {'middle' if are_middles else 'front'}.")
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
    if abs(abs(ratio) - 1) > 0.1:
        tracks.dropped["position"] = f"They change about {abs(ratio):.3g} times as fast as the speeds imply."
    elif np.isfinite(ratio) and miss > 0.5:
        tracks.dropped.setdefault("position", "They jump.")
    if "position" not in tracks.dropped:
        tracks.is_proved |= bool(np.isfinite(ratio))
    elif are_needed and np.isfinite(position[1:]).any():
        raise Refusal(
            f"Its positions don't follow its speeds. {tracks.dropped['position']} Pick the distance along the road "
            "with columns={'position': ...}, state the units with units=, or do without by columns={'position': None}."
        )
    else:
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
