"""No column that the user named, or that looks like a gap, is left out in silence."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..._display import listing, shown
from .cells import Table
from .headers import LEADER, Key, quantities
from .options import Options, Refusal
from .tracks import Tracks

_GAP = re.compile(r"gap|spacing|headway|hdwy|clear|(?<![a-z])range|radar|lidar|dhw|ivs|abstand|separation|dist|drel")
_NO_GAP = re.compile(
    r"(?<!cen)time|[(\[_ ]s(ec)?\b|rate|speed|(?<!le)vel|accel|accur|sight|lateral|driven|total|odo|(?<!off)set|desired"
    r"|error|status|disturb"
)
_FRONT_TO_FRONT = re.compile("headway|hdwy")
_CAUSES = {
    "": "List one column for each speed (for gaps, one fewer), or name just one if each row is one vehicle's.",
    "relative_speed": "It gives the leader of one car, so name that car's speed and its gap, and no other speed.",
    "vehicle": "It tells whose each row is, so name just one column as the speed.",
    "run": "Each file is read as one vehicle, so cut the files to one run.",
}


def check_named(tables: list[Table], tracks: Tracks) -> None:
    named = [(table, key, c) for table in tables for key, c in table.columns.items() if c.rank < 0 and not c.is_source]
    # One vehicle's column may be empty, as the leader's gap is, but not those of all.
    filled = {key[0] for table, key, column in named if not pd.isna(table.cells[column.index]).all()}
    for table, key, column in named:
        role = key[0]
        if role == "time" or (role in filled and _is_used(table, tracks, key)):
            continue
        if role in ("vehicle", "run") and len(table.labels(key)[1]) == 1:
            continue  # it has nothing to tell apart
        cause = tracks.dropped.get(role) or _CAUSES.get(role, _CAUSES[""]) if role in filled else "It is empty."
        raise Refusal(f"columns= names {column} as the {role}, but that can't be used. {cause} You may leave it out.")


def _is_used(table: Table, tracks: Tracks, key: Key) -> bool:
    return table.columns[key].index in table.used and key[0] not in tracks.dropped


def notes(table: Table, tracks: Tracks, options: Options) -> Iterator[str]:
    if (first := table.columns.get(("gap", 1))) and first.rank < 0 and ("speed", 2) in table.columns:
        yield f"Left out: {first}, since the first vehicle follows none of the others."
    if "gap" in options.columns:
        return
    taken = {c.index for key, c in table.columns.items() if _is_used(table, tracks, key)}
    has_gaps = any(key[0] == "gap" and c.index in taken for key, c in table.columns.items())
    if has_gaps and ("gap", LEADER) in table.columns:
        taken.add(table.columns["gap", LEADER].index)  # the leader's own radar
    is_said = has_gaps or table.standard == "NGSIM"  # that a headway is not the gap
    names = [
        repr(shown(name))
        for index, name in enumerate(table.header)
        if index not in taken and _GAP.search(text := name.lower()) and not _NO_GAP.search(text)
        if not (is_said and _FRONT_TO_FRONT.search(text))
    ]
    if not names:
        if len(tracks.names) == 1 and "relative_speed" in quantities(table.header, options.columns):
            yield "Left out: the relative speed. To get the car ahead from it, name the gap with columns={'gap': ...}."
        return
    label = "Warning: Left out" if np.isnan(tracks.gap).all() else "Left out:"
    cause = f" {tracks.dropped['gap']}" if "gap" in tracks.dropped else ""
    use = "get the car ahead from it" if len(tracks.names) == 1 else "use it"
    yield (
        f"{label} {listing(names, 6)}, which may be a gap.{cause} To {use}, name it with columns={{'gap': ...}}. If it "
        "is none, pass columns={'gap': None}."
    )
