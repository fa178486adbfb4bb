"""From a source to its runs, and from one run to `Trajectories`."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._checks import Array
from ..._display import shown
from ...simulation.trajectories import Trajectories
from . import apart, gaps, long, notes, radar, runs, source, traffic, unused, wide
from .cells import TIME, Table
from .dropouts import bridge
from .options import Options, Refusal
from .samples import windowed
from .tables import read_tables
from .tracks import Tracks

_SLOWEST = 30.0  # s between samples: more than this is likelier to be milliseconds


def find_runs(given: Any, title: str, options: Options) -> dict[str, Callable[[], Trajectories]]:
    """A reader for each run, by its name. "" is what to read where no run is asked for, if that is clear."""
    tables = read_tables(given, options)

    def complete(name: str, parts: list[Table], arrange: Callable[[], Tracks]) -> Trajectories:
        for part in parts:
            part.mended.clear()
        origin = [f"File: {title}", f"Run: {name}"] if name else [f"File: {title}"]
        return _complete(arrange(), parts, options, origin)

    def one_run(name: str, rows: Array) -> Trajectories:
        part = replace(table.take(rows), columns=dict(table.columns), mended=Counter())
        return complete(name, [part], _layouts(part, options)[""])

    if len(tables) > 1:
        arrange = partial(apart.arrange, tables, options, isinstance(given, list))
        return {"": partial(complete, "", list(tables.values()), arrange)}
    (table,) = tables.values()
    parts = runs.split(table)
    found: dict[str, Callable[[], Trajectories]] = {name: partial(one_run, name, rows) for name, rows in parts.items()}
    if len(parts) > 1 and runs.overlap(table, parts):
        return found
    if len(parts) > 1:
        note = f"Assumed: its {len(parts):,} runs are one drive, since their times follow on. Pick one with run=."
        whole = replace(table, notes=[*table.notes, note])
        return found | {"": lambda: complete("", [whole], _layouts(whole, options)[""])}
    return found | {name: partial(complete, name, [table], x) for name, x in _layouts(table, options).items()}


def _layouts(table: Table, options: Options) -> dict[str, Callable[[], Tracks]]:
    table, vehicles = windowed(table, options.window), list(options.vehicles or ())
    if traffic.is_traffic(table):
        return traffic.platoons(table, vehicles or None)
    layout = radar if radar.is_own_log(table) else long if long.is_long(table) else wide
    return {"": partial(layout.arrange, table, vehicles or None)}


def _complete(tracks: Tracks, tables: list[Table], options: Options, origin: list[str]) -> Trajectories:
    def reversal() -> dict[str, Any]:
        if len(tables) > 1 or long.is_long(tables[0]):
            return {"vehicles": tracks.names[::-1]}
        return {"columns": wide.reversed_columns(tables[0])}

    if any(table.is_guessed for table in tables):
        source.check_guess({*tracks.names, *(() if tracks.drivers is None else tracks.drivers.ravel())})
    _check_time(tracks, tables[0])
    tracks.gap[0] = np.nan
    if options.time_step and tables[0].columns[TIME].is_source:
        gaps.check_step(tracks, options.time_step)
    gaps.check_gaps(tracks, reversal)
    gaps.check_acceleration(tracks)
    lengths = gaps.fill_gaps(tracks, options.vehicle_length, _are_middles(tables[0]), reversal)
    if options.needs_proof and not tracks.is_proved:
        raise Refusal("Nothing in it bears that out.")
    wanted = [table for table in tables if table.used]  # the others are not among the vehicles=
    unused.check_named(wanted, tracks)
    for table in wanted:
        tracks.notes += unused.notes(table, tracks, options)
    said = [shown(note, 400) for note in [*origin, *notes.about(tables, tracks, options)]]
    bridged = bridge(tracks, options.max_dropout)
    if np.isnan(tracks.position).all():
        gaps.integrate(tracks, lengths)
    return Trajectories(
        time=tracks.time,
        position=tracks.position,
        speed=tracks.speed,
        gap=tracks.gap,
        names=tuple(tracks.names),
        acceleration=tracks.acceleration,
        command=tracks.command,
        drivers=tracks.drivers,
        bridged=bridged,
        notes=tuple(said),
    )


def _are_middles(table: Table) -> bool:
    """Whether the positions are those of the vehicles' middles, as a camera's are, and not of their fronts."""
    position, length = (table.columns.get((quantity, None)) for quantity in ("position", "length"))
    return bool((position and "cent" in position.name.lower()) or (length and length.is_source))


def _check_time(tracks: Tracks, table: Table) -> None:
    column = table.columns[TIME]
    if len(tracks.time) < 2:
        raise Refusal("It has only one time. Pass a recording with two or more.")
    if np.isnan(tracks.speed).all():
        raise Refusal("Its speeds are all empty. Export it again, or pick other columns with columns=.")
    if not (column.unit or column.is_source) and tracks.time[1] - tracks.time[0] > _SLOWEST:
        step = np.median(np.diff(tracks.time))
        if step > _SLOWEST:
            raise Refusal(
                f"The times in {column} are {step:g} apart, which is long for seconds. State their unit, as in "
                "units={'time': 'ms'}.",
                units={"time": "ms" if step < 1e4 else "us" if step < 1e7 else "ns"},
            )
