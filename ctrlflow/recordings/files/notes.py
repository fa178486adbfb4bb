"""What a recording says of itself: where it is from, its units, what was assumed, and what looks wrong.

Each note is a label, a colon and a sentence. One labelled "Warning" is also raised as one.
"""

import datetime
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..._display import counted, listing
from .cells import TIME, Table
from .clocks import is_gps_time
from .options import Options
from .tracks import Tracks

_SI = {
    "time": "seconds",
    "speed": "m/s",
    "gap": "metres",
    "position": "metres",
    "acceleration": "m/s²",
    "command": "m/s²",
}
_OTHER = {"time": "ms", "speed": "ft/s", "gap": "ft", "position": "ft", "acceleration": "ft/s2", "command": "ft/s2"}
FAST, _HARD, _LONG = 44.0, 7.0, 12.0  # m/s, m/s² and m: rare for a road vehicle
_TOLD = {"vehicleorder", "numberofvehicles"}  # what the names already say


def header_key(row: list[str]) -> str:
    return re.sub(r"[\W_]", "", row[0].lower()) if row else ""


def about(tables: Sequence[Table], tracks: Tracks, options: Options) -> list[str]:
    notes = [*_origin(tables, tracks.time[0]), *_units(tables), *_choices(tables, tracks)]
    notes += [*(note for table in tables for note in table.notes), *tracks.notes]
    if options.window:
        notes.append(f"Left out: all but {tracks.time[0]:.10g} to {tracks.time[-1]:.10g} s, as window= asks.")
    mended = sum((table.mended for table in tables), Counter[str]())
    back, moved, copies = (counted(mended[fault], "row") for fault in ("back", "moved", "copies"))
    if mended["back"]:
        notes.append(f"Warning: The time steps back in {back}. Sorting moved {moved}.")
    if mended["strays"]:
        notes.append(f"Warning: Left out {counted(mended['strays'], 'row')} whose times lie far outside the run.")
    if mended["copies"]:
        notes.append(f"Warning: Left out {copies} with the same time and speed as another.")
    return list(dict.fromkeys([*notes, *_implausible(tables, tracks)]))


def _calendar(seconds: float) -> str:
    return f"{datetime.datetime.fromtimestamp(seconds, datetime.UTC):%Y-%m-%d %H:%M:%S}"


def _origin(tables: Sequence[Table], first: float) -> Iterator[str]:
    table = min(tables, key=lambda table: table.origin or 0)
    settings = []
    for row in table.above:
        name, *values = [cell for cell in row if cell] or [""]
        if header_key(row) == "date" and values:
            yield f"Date: {'/'.join(values)}."
        elif values and header_key(row) not in _TOLD:
            settings.append(f"{name.replace('_', ' ').strip('#: ')} = {' '.join(values)}")
    if ("date", None) in table.columns:
        yield f"Date: {listing([date for date in table.labels(('date', None))[1] if date], 3)}."
    if table.origin and is_gps_time(table.start):
        yield f"Start: time 0 is {table.start}, which is {_calendar(table.origin)} in GPS time."
    elif table.start:
        yield f"Start: time 0 is {table.start}."
    elif table.origin and 0 < table.origin < 1e10:
        yield f"Start: time 0 is {_calendar(table.origin)} UTC."
    elif 1e9 < first < 4e9 and not table.columns[TIME].is_source:
        yield f"Start: {first:.12g} s is {_calendar(first)} UTC, if its times count from 1970."
    if settings:
        yield f"Settings: {listing(settings, 8)}."


def _choices(tables: Sequence[Table], tracks: Tracks) -> Iterator[str]:
    columns = [(key[0], column) for table in tables for key, column in table.columns.items()]
    if passed := sorted({name for role, column in columns if role == "speed" for name in column.rivals}):
        yield f"Left out: the further speeds {listing(passed)}. To use those, name them with columns=."
    if any(role == "vy" for role, _ in columns):
        parts = sorted({repr(column.name) for role, column in columns if role in ("speed", "vy")})
        yield f"Speeds: along the path, from the components {listing(parts, 4)}."
    headways = [c for role, c in columns if role == "gap" and re.search("headway|spacing|dhw", c.name, re.IGNORECASE)]
    if len(tracks.names) > 1 and np.isnan(tracks.gap).all():
        yield "Gaps: none were found. If the file has them, name them or the positions with columns=."
    elif headways and "gap" not in tracks.dropped and tables[0].standard != "NGSIM":
        yield f"Assumed: {headways[0]} is the gap. If it is front to front, a fitted standstill gap includes a car."


def _unstated(tables: Sequence[Table]) -> list[str]:
    bare = {
        key[0]
        for table in tables
        for key, column in table.columns.items()
        if not (column.unit or column.is_source or table.standard or (key[0] == TIME[0] and table.origin is not None))
    }
    return [role for role in _SI if role in bare]


def _units(tables: Sequence[Table]) -> Iterator[str]:
    stated = {(key[0], c.unit) for table in tables for key, c in table.columns.items() if c.unit and key[0] in _SI}
    units = [f"{role}s in {unit}" for role in _SI for other, unit in sorted(stated) if other == role]
    if standard := tables[0].standard:
        exceptions = f", with {listing(units)}" if units else ""
        yield f"Units: {standard}'s{exceptions}. Results are in s, m and m/s."
    elif units:
        yield f"Units: {listing(units)}. Results are in s, m and m/s."
    if bare := _unstated(tables):
        example = {role: _OTHER[role] for role in bare if role != "time" or len(bare) == 1}
        assumed = listing([f"{role}s in {_SI[role]}" for role in bare])
        yield f"Assumed: {assumed}, since no unit is stated. If not, pass them as in units={example}."


def _implausible(tables: Sequence[Table], tracks: Tracks) -> Iterator[str]:
    """Feet throughout agree with one another, so only their size can give them away."""
    bare = _unstated(tables)
    are_slopes = any(key[0] == "speed" and column.is_source for key, column in tables[0].columns.items())
    if ("position" if are_slopes else "speed") not in bare:
        return
    speed = tracks.speed[:, :: max(1, len(tracks.time) // 2000)]
    known = speed[np.isfinite(speed)]
    span = max(1, min(np.searchsorted(tracks.time, tracks.time[0] + 1), len(tracks.time) - 1))
    rates = abs(np.diff(tracks.speed[:, ::span])) / np.diff(tracks.time[::span])
    rates, lengths = rates[np.isfinite(rates)], tracks.length[np.isfinite(tracks.length)]
    if known.size and (top := np.quantile(known, 0.95)) > FAST:
        sign = f"Speeds of {top:.3g} m/s ({3.6 * top:.0f} km/h)"
    elif rates.size >= 20 and (top := np.quantile(rates, 0.97)) > _HARD:
        sign = f"Repeated accelerations of {top:.2g} m/s²"
    elif lengths.size and "position" in bare and (top := lengths.min()) > _LONG:
        sign = f"Vehicles that are all {top:.3g} m long or more"
    else:
        return
    feet = {role: _OTHER[role] for role in bare if role != "time"}
    if feet.keys() & {"gap", "position"} or are_slopes:  # lengths that agree with the speeds rule out km/h
        yield f"Warning: {sign} are implausible, but ordinary in feet. If so, pass units={feet}."
    else:
        remedy = f"If so, pass units={ {'speed': 'km/h'} } or units={feet}."
        yield f"Warning: {sign} are implausible, but ordinary in km/h or feet. {remedy}"
