"""One car's own log, whose radar tells of the car ahead.

speed ahead = speed + relative speed = speed + gap'
"""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._display import counted
from . import motion, wide
from .cells import TIME, VEHICLE, Table
from .headers import FOLLOWER, LEADER, Column, Key, unit_factor
from .notes import FAST
from .options import Refusal
from .samples import as_one_vehicle, in_time, log_of, own_columns
from .tracks import Log, Tracks, merge

_GAP, _RELATIVE, _SPEED = ("gap", None), ("relative_speed", None), ("speed", None)
_DISTANCE = "distance", None
_SPAN = 2.0  # s, over which the gap's change is compared with the relative speed
_CUT_IN = 4.0  # m: a gap that jumps by more is to another car
_REACH = 150.0  # m: a gap that stays at a ceiling beyond this says that nothing is seen


def _all(table: Table, key: Key) -> list[Column]:
    """Those with values, whether the file calls them the car's or its leader's."""
    found = [column for (quantity, _), column in table.columns.items() if quantity == key[0]]
    return [column for column in found if not pd.isna(table.cells[column.index]).all()]


def is_own_log(table: Table) -> bool:
    """One speed and a gap, with a relative speed or with the user's word that the gap is wanted."""
    if sum(quantity == "speed" for quantity, _ in table.columns) != 1:
        return False
    gaps, rates = _all(table, _GAP) or _all(table, _DISTANCE), _all(table, _RELATIVE)
    if len(gaps) != 1 or len(rates) > 1 or not (rates or gaps[0].rank < 0):
        return False
    return ("speed", LEADER) not in table.columns and (VEHICLE not in table.columns or not table.labels(VEHICLE)[1][1:])


def arrange(table: Table, vehicles: list[str] | None) -> Tracks:
    table.take_as_gap(*(_all(table, _GAP) or _all(table, _DISTANCE)))
    rest = {key: column for key, column in table.columns.items() if key[0] != _RELATIVE[0]}
    table = as_one_vehicle(replace(table, columns=rest | dict(zip([_RELATIVE], _all(table, _RELATIVE)))))
    values = own_columns(table)
    rows = in_time(table, np.arange(len(table.time)), values)
    own = log_of(FOLLOWER, table.time, values, rows)
    tracks = merge([Log(LEADER, own.time, {}), own])
    gap = tracks.gap[1]
    ceiling = np.fmax.reduce(gap)
    unseen = (gap <= 0) | ((gap == ceiling) & (ceiling >= _REACH) & (np.count_nonzero(gap == ceiling) > 2))
    gap[unseen] = np.nan
    if unseen.any():
        tracks.notes.append(f"Left out: the leader in {counted(int(unseen.sum()), 'row')}, where the radar sees none.")
    motion.settle(tracks, table)
    _check_speed(table, tracks.speed[1])
    if _RELATIVE in table.columns:
        table.used.add(table.columns[_RELATIVE].index)
        relative = table.numbers(_RELATIVE)[rows]
        relative *= _factor(table, tracks, relative)
    else:
        (relative,), span = motion.slope(tracks.time, gap[None], _CUT_IN)
        tracks.notes.append(
            f"Leader: its speed is the car's plus the gap's slope, by a cubic through each {span:.2g} s."
        )
    tracks.speed[0] = tracks.speed[1] + relative + 0 * gap
    tracks.position[0] = tracks.position[1] + np.copysign(gap, np.nansum(np.diff(tracks.position[1])))
    if vehicles is not None:
        wide.pick(tracks, vehicles)
    return tracks


def _check_speed(table: Table, speed: Array) -> None:
    """The gap bears out any unit for the car's own speed, since the leader's is made from it."""
    column, known = table.columns[_SPEED], speed[np.isfinite(speed)]
    if not (column.unit or column.is_source) and known.size and (top := np.quantile(known, 0.95)) > FAST:
        raise Refusal(
            f"The speeds in {column} reach {top:.3g}, which is implausible in m/s, but ordinary in km/h or mph. State "
            "their unit, as in units={'speed': 'km/h'}."
        )


def _factor(table: Table, tracks: Tracks, relative: Array) -> float:
    """What makes the relative speed the gap's rate. Loggers differ in its sign, and it may have the speed's unit."""
    column, speed_unit = table.columns[_RELATIVE], table.columns[_SPEED].unit
    ratio, error = _rate(tracks.time, tracks.gap[1], relative)
    if not abs(ratio) > 4 * error:
        if error < 0.1:
            raise _disagreement(table, ratio)
        tracks.notes.append(
            f"Warning: Its gap changes too little to check {column}, which is taken as the leader's speed less the "
            f"car's, in {column.unit or 'm/s'}. If its sign is the other, change that in the file."
        )
        return 1.0
    units = {column.unit or "m/s": 1.0}
    if speed_unit and not column.unit:
        units[speed_unit] = unit_factor("speed", speed_unit) or 1.0
    for (unit, factor), sign in itertools.product(sorted(units.items(), key=lambda x: abs(x[1] - abs(ratio))), (1, -1)):
        if abs(ratio - sign * factor) < 0.2 * factor + 2 * error:
            tracks.is_proved = True
            word = "plus" if sign > 0 else "less"
            tracks.notes.append(f"Leader: its speed is the car's {word} {column}, in {unit}, as the gap bears out.")
            return sign * factor
    raise _disagreement(table, ratio)


def _disagreement(table: Table, ratio: float) -> Refusal:
    unit = next((x for x in ("km/h", "mph") if abs(abs(ratio) / (unit_factor("speed", x) or 1) - 1) < 0.1), None)
    units = {role: unit for role, _ in (_SPEED, _RELATIVE) if not table.columns[role, None].unit}
    if abs(abs(ratio) * 1000 - 1) < 0.1:
        unit, units = "times in ms", {"time": "ms"}
    hint = f", which suggests {unit}" if unit else ""
    remedy = "Correct time_step=, state" if table.columns[TIME].is_source else "State"
    return Refusal(
        f"Its gap changes {abs(ratio):.3g} times as fast as {table.columns[_RELATIVE]} implies{hint}. {remedy} the "
        "units of the time, gap and relative_speed with units=, or do without it by columns={'relative_speed': None}.",
        **({"units": units} if unit and units else {}),
    )


def _rate(time: Array, gap: Array, relative: Array) -> tuple[float, float]:
    """The gap's change for each metre that the relative speed gives, and the standard error of that ratio."""
    span = max(1, min(np.searchsorted(time, time[0] + _SPAN), len(time) // 10))
    count = (len(time) - 1) // span
    steps = np.array([np.diff(gap), (relative[1:] + relative[:-1]) / 2 * np.diff(time)])
    moved, due = steps[:, : count * span].reshape(2, count, span).sum(axis=2)
    known = abs(moved) < _CUT_IN + 4 * abs(due)
    if known.sum() < 5 or not due[known].any():
        return np.nan, np.inf
    # A cut-in is an outlier, which must not sway the ratio.
    for _ in range(3):
        ratio = moved[known] @ due[known] / (due[known] @ due[known])
        miss = abs(moved - ratio * due)
        if (due[kept := miss <= 6 * np.median(miss[known])]).any():
            known = kept
    return float(ratio), float(np.sqrt(np.mean(miss[known] ** 2) / (due[known] @ due[known])))
