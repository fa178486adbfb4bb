"""Read a file, check that its columns tell one story, and complete it to a `Trajectories`."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...simulation.trajectories import Trajectories
from . import order, source
from .cells import Table
from .delimited import NoTable, read_table
from .dropouts import bridge
from .layouts import Tracks, arrange

_SLOWEST = 30.0  # s between samples: more than this is likelier to be milliseconds


def read_platoon(
    path: Path,
    columns: Mapping[str, Any],
    units: Mapping[str, str],
    vehicles: Sequence[str] | None,
    vehicle_length: float | None,
    max_dropout: float,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> Trajectories:
    data, guessed = source.load(path), False
    if data.startswith(b"PK\x03\x04"):
        table = _one_sheet(source.sheets(data, sheet), columns, units, decimal)
    else:
        data, guessed = source.as_utf8(data, encoding)
        if re.match(rb"\s*<(\?xml|!|[\w-]+(\s|/?>\s*(<|$)))", data[:1000]):
            from .sumo import read_xml

            table = read_xml(data, units)
        else:
            table = read_table(data, columns, units, decimal)
    del data
    tracks = arrange(table, vehicles)
    if guessed:
        source.check_guess({*tracks.names, *(() if tracks.drivers is None else tracks.drivers.ravel())})
    _check_time(tracks, table)
    tracks.gap[0] = np.nan
    _check_gaps(tracks)
    _use_positions(tracks, vehicle_length)
    bridged = bridge(tracks, max_dropout)
    if np.isnan(tracks.position).all():
        _integrate(tracks)
    return Trajectories(
        time=tracks.time,
        position=tracks.position,
        speed=tracks.speed,
        gap=tracks.gap,
        names=tuple(tracks.names),
        drivers=tracks.drivers,
        bridged=bridged,
    )


def _one_sheet(sheets: dict[str, bytes], *options: Any) -> Table:
    tables, faults = {}, []
    for name, text in sheets.items():
        try:
            tables[name] = read_table(text, *options)
        except NoTable as fault:
            faults.append((len(text), name, fault))
    if len(tables) > 1:
        raise ValueError(f"The sheets {list(tables)} each hold a recording. Pick one with sheet=.")
    if not tables:
        raise max(faults)[2]
    return tables.popitem()[1]


def _check_time(tracks: Tracks, table: Table) -> None:
    column = table.columns["time", None]
    if len(tracks.time) < 2:
        raise ValueError("It has only one time. Pass a recording with two or more.")
    if np.isnan(tracks.speed).all():
        raise ValueError("Its speeds are all empty. Export it again, or pick other columns with columns=.")
    if not column.unit and tracks.time[1] - tracks.time[0] > _SLOWEST:
        step = np.median(np.diff(tracks.time))
        if step > _SLOWEST:
            raise ValueError(
                f"The times in {column} are {step:g} apart, which is long for seconds. State their unit, as in "
                "units={'time': 'ms'}."
            )


def _check_gaps(tracks: Tracks) -> None:
    if np.isnan(tracks.gap).all():
        return
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], tracks.speed[:-1] - tracks.speed[1:])
    if miss < 0.3:
        order.check_units(ratio, "gaps")
        if abs(ratio + 1) < 0.1:
            raise ValueError(
                "Its gaps close while the vehicle ahead is the faster, so the vehicles are in reverse order. List "
                "them front to back, with columns={'speed': [...]} or vehicles=."
            )
    ratio, miss = order.pace(tracks.time, tracks.gap[1:], tracks.speed[1:])
    if miss < 0.1 and abs(ratio - 1) < 0.1:
        raise ValueError("Its gap grows with the distance driven, so it is a position. Pick the gap with columns=.")


def _use_positions(tracks: Tracks, vehicle_length: float | None) -> None:
    """Check the positions, and take from them any gap that the file doesn't give."""
    position = tracks.position
    if np.isnan(position).all():
        return
    gapless = [row for row in range(1, len(position)) if np.isnan(tracks.gap[row]).all()]
    ratio, miss = order.pace(tracks.time, position, tracks.speed)
    if miss < 0.3:
        order.check_units(abs(ratio), "positions")
    if ratio < 0:
        position *= -1
    if abs(abs(ratio) - 1) > 0.1 or (np.isfinite(ratio) and miss > 0.5):
        if gapless and np.isfinite(position[1:]).any():
            raise ValueError(
                f"Its positions don't follow its speeds: they change about {abs(ratio):.3g} times as fast. Pick the "
                "distance along the road with columns={'position': ...}, or state the units with units=."
            )
        position[:] = np.nan  # a map coordinate, say
    for row in gapless:
        spacing = position[row - 1] - position[row]
        if (spacing < 0).any():
            raise ValueError(
                f"{tracks.names[row]!r:.40} is ahead of {tracks.names[row - 1]!r:.40} at "
                f"{tracks.time[(spacing < 0).argmax()]:.10g} s, so they are no platoon. Pass vehicles that keep their "
                "order as vehicles=, or cut the file there. If each position has its own origin, give gaps."
            )
        tracks.gap[row] = spacing - (
            np.nan_to_num(tracks.length[row - 1]) if vehicle_length is None else vehicle_length
        )


def _integrate(tracks: Tracks) -> None:
    """Positions for a file without them: the first vehicle's distance driven, less the gaps behind it."""
    first = int(np.isfinite(tracks.speed).any(axis=1).argmax())
    speed = tracks.speed[first]
    steps = (speed[1:] + speed[:-1]) / 2 * np.diff(tracks.time)
    steps[np.isnan(steps)] = 0
    tracks.position[first] = np.append(0, np.cumsum(steps)) + 0 * speed
    tracks.position[first + 1 :] = tracks.position[first] - np.cumsum(tracks.gap[first + 1 :], axis=0)
