"""The US Department of Transportation's NGSIM trajectories, whose header states no units and may be absent."""

import re
from dataclasses import replace

import numpy as np

from .cells import FRAME, TIME, Table
from .headers import LEADER

_START = "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length v_Width v_Class"
_MIDDLE, _END = "v_Vel v_Acc Lane_ID", "Preceding Following Space_Headway Time_Headway"
_STREET = "O_Zone D_Zone Int_ID Section_ID Direction Movement"
_HEADERS = [f"{_START} {_MIDDLE} {more} {_END}".split() for more in ("", _STREET)]
_FRAME = 100  # ms
_LONGEST_CAR = 8.0  # m: a usual vehicle that is longer than this is in feet


def header_for(first_row: list[str]) -> list[str] | None:
    """The text files are known by their width, and by the milliseconds in their fourth column."""
    return next(
        (x for x in _HEADERS if len(x) == len(first_row) and re.fullmatch(r"1\d{9}(\d{3})?", first_row[3])), None
    )


def is_ngsim(table: Table) -> bool:
    position = table.columns.get(("position", None))
    is_local = position is not None and re.sub(r"[\W_]", "", position.name.lower()).startswith("localy")
    return is_local and ("vehicle", LEADER) in table.columns


def state_units(table: Table) -> None:
    """Feet and milliseconds, unless the file or the user says otherwise, or the lengths show a copy in metres."""
    columns, lengths = table.columns, ("length", None)
    is_metric = lengths in columns and np.nanmedian(table.take(slice(None, None, 50)).numbers(lengths)) < _LONGEST_CAR
    length = "m" if is_metric and not columns[lengths].unit else "ft"
    units = {"speed": f"{length}/s", "position": length, "length": length, "gap": length}
    stamps = table.cells[columns[TIME].index]
    if stamps.dtype == object and re.fullmatch(r"[\d,]+", str(stamps[0])):  # the agency's site groups the digits
        stamps = table.numbers(TIME)
    if stamps.dtype.kind == "f" and (is_infinite := np.isinf(stamps)).any():
        table.refuse(TIME, is_infinite.argmax(), "is not a time. Correct it, or delete the row.")
    if stamps.dtype.kind in "fi" and stamps[0] > 1e11:
        # A spreadsheet rounds these to six digits, and then only the frames tell the time.
        if FRAME in columns and columns[TIME].rank >= 0 and len(stamps) > 1 and not (stamps % 1000).any():
            columns[TIME] = replace(columns[FRAME], unit="ds")
        else:
            units["time"] = "ms"
            table.origin = float(np.nanmin(stamps)) / 1000
            table.cells[columns[TIME].index] = stamps - np.nanmin(stamps)
    elif (
        stamps.dtype.kind in "fi"
        and not columns[TIME].unit
        and np.ptp(stamps)
        and not ((stamps - stamps[0]) % _FRAME).any()
    ):
        units["time"] = "ms"  # at some sites, from no known date
        table.cells[columns[TIME].index] = stamps - stamps.min()
    for key, column in columns.items():
        columns[key] = column if column.is_source else replace(column, unit=column.unit or units.get(key[0], ""))
    table.standard = "NGSIM"
