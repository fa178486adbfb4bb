"""Each row's time in s: from a clock, from numbers, from frames or from its place. And rows that are out of time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import Array
from .cells import RUN, TIME, VEHICLE, Table
from .clocks import DAY, read_clock
from .headers import TENTATIVE, tidy, unit_factor
from .options import Refusal

_MINUTE, _SECOND = 1.1 * 60 / DAY, 1.1 / DAY  # in days, with room for rounding
_CALENDARS = 719_529, 25_569  # the day that 1970 begins, in MATLAB and in Excel
_LONGEST_STRAY = 50  # rows


def read_times(table: Table, step: float | None) -> None:
    """Set its `time`. Clock times and days count from the earliest, which is its `origin`."""
    column = table.columns[TIME]
    cells = table.cells[column.index]
    if table.counts_rows:
        table.time = _places(table)
    elif cells.dtype.kind == "m":
        table.time = cells / np.timedelta64(1, "s")
    elif cells.dtype.kind == "M":
        table.time = (cells - cells.min()) / np.timedelta64(1, "s")
        table.origin, table.start = pd.Timestamp(cells.min()).timestamp(), str(pd.Timestamp(cells.min()))
    elif cells.dtype == object and ":" in str(cells[0]):
        is_seconds = unit_factor("time", column.unit) == 1
        seconds, midnight = read_clock(cells, is_seconds, lambda at, complaint: table.refuse(TIME, at, complaint))
        first = seconds.argmin()
        table.time = (seconds - seconds[first]).round(9)
        table.origin, table.start = midnight + seconds[first], tidy(str(cells[first]))
    else:
        table.time = table.numbers(TIME)
    if np.isnan(table.time).any():
        table.refuse(TIME, np.isnan(table.time).argmax(), "is not a time. Fill it in, or delete the row.")
    if table.origin is None and cells.dtype.kind != "m" and not column.is_source:
        _read_days(table)
    if step or column.is_source:
        _apply_step(table, step)
    if VEHICLE in table.columns and table.columns[VEHICLE].rank == TENTATIVE:
        # In order of time the rows of vehicles alternate, whereas a radar keeps a target or loses it for good.
        codes, names = table.labels(VEHICLE)
        turns = np.count_nonzero(np.diff(codes[np.argsort(table.time, kind="stable")]))
        if turns < max(len(codes) / 10, len(names)):
            del table.columns[VEHICLE]


def _places(table: Table) -> Array:
    """Each row's place among those of its run and its vehicle."""
    groups = [table.labels(key)[0] for key in (RUN, VEHICLE) if key in table.columns]
    return pd.Series(table.rows).groupby(groups or np.zeros(len(table.rows))).cumcount().to_numpy(float)


def _usual_step(time: Array) -> float:
    steps = np.diff(np.unique(time))
    return float(np.median(steps)) if steps.size else np.nan


def _apply_step(table: Table, step: float | None) -> None:
    column, usual = table.columns[TIME], _usual_step(table.time)
    if step is None:
        raise Refusal(
            f"No column is a time, and {column} only counts frames. Pass the seconds between frames as time_step=, "
            "such as 0.04 for 25 frames a second."
        )
    is_count = not column.unit and table.origin is None and not (table.time % 1).any()
    if column.is_source or (is_count and (usual == 1 or column.rank < 0)):
        table.time, table.columns[TIME] = (table.time * step).round(9), replace(column, is_source=True)
        counted = "rows" if table.counts_rows else f"the frames in {column}"
        start = " Every vehicle starts at 0." if table.counts_rows and VEHICLE in table.columns else ""
        table.notes.append(f"Times: {step:g} s between {counted}, as time_step= says.{start}")
    elif abs(usual / step - 1) > 0.05:
        raise Refusal(
            f"The times in {column} are {usual:.4g} s apart, but time_step={step:g}. Leave that out, or ignore the "
            "column with columns={'time': None}."
        )


def _read_days(table: Table) -> None:
    column, span = table.columns[TIME], np.ptp(table.time)
    # As seconds, these would be a log of under a second at over 1 kHz, or one at 80 kHz.
    is_bare = not column.unit and span < 31 and _usual_step(table.time) < (_MINUTE if span < 1 else _SECOND)
    if not is_bare and unit_factor("time", column.unit) != DAY:
        return
    days = table.time if is_bare else table.time / DAY
    zero = next((zero for zero in _CALENDARS if 0 < days.min() - zero < 100 * 365), None)
    if is_bare and zero is None:
        raise Refusal(
            f"The times in {column} are {_usual_step(days):.3g} apart, which is short for seconds. If they are days, "
            "pass units={'time': 'd'}, or else units={'time': 's'}."
        )
    if is_bare:
        table.notes.append(f"Assumed: {column} counts days, as MATLAB's datenum and Excel do.")
    # A count of days holds no more digits than these.
    table.time, table.origin = ((days - days.min()) * DAY).round(3), round((days.min() - (zero or 0)) * DAY, 3)
    table.start = f"{pd.Timestamp(table.origin, unit='s'):%Y-%m-%d %H:%M:%S}" if zero else f"day {days.min():.10g}"
    table.columns[TIME] = replace(column, unit=column.unit or "days")


def strays(time: Array) -> Array:
    """Mask the few rows between a jump of the clock and its return, if the jump is longer than all of the log."""
    steps, found = np.diff(time), np.zeros(len(time), bool)
    if not 0 < np.count_nonzero(steps < 0) < len(time) / 10 or (step := np.median(steps)) <= 0:
        return found
    for last in np.flatnonzero(abs(steps) > max(len(time), 10 * _LONGEST_STRAY) * step):
        later = time[last + 1 : last + 2 + _LONGEST_STRAY] - time[last]
        resumes = (later > 0) & (later < (np.arange(len(later)) + 1.5) * step)
        if resumes.any() and not found[last]:
            found[last + 1 : last + 1 + resumes.argmax()] = True
    return found
