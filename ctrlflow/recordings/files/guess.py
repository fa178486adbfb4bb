"""For a table whose names say nothing: which columns its numbers suggest. That is offered, and never just used.

position' = speed        gap' = speed ahead − speed
"""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._display import listing, shown
from . import headers, order
from .clocks import read_clock
from .options import NoTable, Options, Refusal

ROWS, _COLUMNS = 5000, 60  # that are looked at
_Clock = tuple[int, int | None, Array]
_DEGREE = 111_200.0  # m


def refusal(header: Sequence[str], cells: Sequence[Array], options: Options) -> NoTable:
    """`header` is the columns' positions if they have no names."""
    named = options.columns
    is_bare = all(name in (str(i), "run") for i, name in enumerate(header))
    found = [f"{shown(name) or i} ({shown(str(x[0]), 16)})" for i, (name, x) in enumerate(zip(header, cells))]
    lacking = headers.lacking(headers.quantities(header, named), options.time_step)
    cause = "It has no header" if is_bare else f"No column is known as the {' or the '.join(lacking)}"
    try:
        headers.check_names(header, named)
    except Refusal as error:
        return NoTable(str(error))

    def name(index: int) -> int | str:
        return index if is_bare or not header[index] or header.count(header[index]) > 1 else header[index]

    numbers = np.array([_numbers(x) for x in cells[:_COLUMNS]])
    clocks = list(_clocks(cells[:_COLUMNS], numbers)) if cells and len(cells[0]) > 1 else []
    roles, step = _roles(numbers, clocks, options.time_step), ""
    if "time" in lacking and "time" not in roles:
        cause += "" if clocks else ", and no column is a time"
        step = " If none is a time, pass the seconds between rows as time_step=."
    columns = {role: [*map(name, at)] if isinstance(at, list) else name(at) for role, at in roles.items()}
    return NoTable(
        f"{cause}. Its columns, with their first values, are {listing(found, 20)}. Pick them by name or from 0, as in "
        "columns={'time': 't', 'speed': ['ahead', 'behind'], 'gap': ['between']}." + step,
        **({"columns": columns | dict(named)} if columns else {}),
    )


def _numbers(cells: Array) -> Array:
    def refuse(*_: Any) -> NoReturn:
        raise Refusal("It is no clock.")

    if cells.dtype.kind in "mM":
        return (cells - cells[0]) / np.timedelta64(1, "s")
    if ":" in str(cells[0]):
        with contextlib.suppress(Refusal):
            return read_clock(cells, True, refuse)[0]
    values = pd.to_numeric(pd.Series(cells).astype(str).str.replace(",", "."), errors="coerce").to_numpy(float)
    return np.where(abs(values) < 1e20, values, np.nan)


def _clocks(cells: Sequence[Array], numbers: Array) -> Iterator[_Clock]:
    """Each column that could be the time, the column of labels within which it rises if any, and those rows."""
    labels = [pd.factorize(x)[0] for x in cells]
    for at, time in enumerate(numbers):
        steps = np.diff(time)
        if np.mean(steps > 0) > 0.9 and np.nanmin(steps) > -np.nansum(abs(steps)) / 50:
            yield at, None, np.flatnonzero(np.isfinite(time))
            continue
        for by, codes in enumerate(labels):
            rows = np.flatnonzero(codes == 0)
            if (
                15 <= len(rows) < len(time)
                and (np.diff(time[rows]) > 0).all()
                and time[rows[-1]] >= time[codes > 0].min()
            ):
                yield at, by, rows
                break


def _roles(numbers: Array, clocks: list[_Clock], step: float | None) -> dict[str, Any]:
    if step and numbers.size:
        return _motion(step * np.arange(numbers.shape[1]), numbers, None)[0]
    found = []
    for at, by, rows in clocks:
        roles, ratio = _motion(numbers[at, rows], numbers[:, rows], at)
        if roles:
            kind = "run" if isinstance(roles["speed"], list) else "vehicle"
            found.append(
                ((len(roles), abs(ratio - 1) < 0.1), {"time": at} | ({} if by is None else {kind: by}) | roles)
            )
    return max(found, key=lambda pair: pair[0], default=(0, {}))[1]


def _agreement(moved: Array, due: Array, loosest: float) -> tuple[float, float]:
    """The share of `moved` that a multiple of `due` misses, and that multiple, which must be a usual slip of units."""
    known = np.isfinite(moved + due)
    moved, due = moved[known], due[known]
    if len(due) < 10 or not moved.any() or not due.any():
        return np.inf, np.nan
    ratio = moved @ due / (due @ due)
    miss = np.linalg.norm(moved - ratio * due) / np.linalg.norm(moved)
    is_usual = any(abs(ratio / factor - 1) < 0.03 + miss / 2 for factor in (1, *order.SLIPS))
    return (float(miss) if is_usual and miss < loosest else np.inf), ratio


def _are_cars(speeds: Array, others: Array) -> bool:
    """Whether these are whole speeds. Components differ in size or keep in step, and may be among the `others`."""
    sizes = np.nanmean(abs(speeds), axis=1)
    if sizes.min() < 0.8 * sizes.max() or (np.nanmean(abs(others), axis=1) > 0.2 * sizes.max()).any():
        return False
    return not (pd.DataFrame(speeds.T).corr().to_numpy()[np.triu_indices(len(speeds), 1)] > 0.9999).any()


def _motion(time: Array, numbers: Array, clock: int | None) -> tuple[dict[str, Any], float]:
    """The columns that move as a platoon's or a vehicle's do, and how fast their lengths run against their speeds."""
    moved, driven = order.changes(time, numbers, numbers)
    columns = {i: x[np.isfinite(x)] for i, x in enumerate(numbers) if i != clock}
    # Constants, counters and other clocks have even steps, and tell nothing.
    columns = {i: x for i, x in columns.items() if x.size > 2 and np.ptp(np.diff(x)) > 1e-6 * abs(x[1] - x[0])}
    speeds = [i for i, x in columns.items() if x.min() > -1 and 1 < x.max() < 250]

    def best(options: Iterator[tuple[tuple[float, float], Any]]) -> list[tuple[float, Any]]:
        return [(ratio, what) for (miss, ratio), what in sorted(options, key=lambda x: x[0][0]) if miss < np.inf]

    pairs = list(itertools.permutations(speeds, 2))
    gaps = best(
        (_agreement(moved[gap], driven[a] - driven[b], 0.6), (a, b, gap))
        for gap in columns
        for a, b in pairs
        if gap not in (a, b) and np.median(columns[gap]) > 0
    )
    if gaps:
        between = {(a, b): gap for _, (a, b, gap) in reversed(gaps)}
        taken = {gap: (a, b) for _, (a, b, gap) in reversed(gaps)}.values()  # each gap belongs to one pair
        chain = max(order.chains([(a, b) for _, (a, b, _) in gaps if (a, b) in taken]), key=len)
        return {"speed": chain, "gap": [between[pair] for pair in itertools.pairwise(chain)]}, gaps[0][0]
    places = best((_agreement(moved[i], driven[v], 0.1), (v, i)) for i in columns for v in speeds if i != v)
    if places:
        owners = {i: v for _, (v, i) in reversed(places)}
        own = {v: i for _, (v, i) in reversed(places) if owners[i] == v}
        chain = sorted(own, key=lambda v: -np.median(columns[own[v]]))
        moving = [v for v in columns for i in columns if i != v and _agreement(moved[i], driven[v], 0.1)[0] < np.inf]
        if not _are_cars(numbers[chain], numbers[[v for v in moving if v not in chain]]):
            return {}, np.nan
        many = {"speed": chain, "position": [own[v] for v in chain]}
        return many if len(chain) > 1 else {role: at[0] for role, at in many.items()}, places[0][0]
    angles = [i for i, x in columns.items() if abs(x).max() <= 180 and np.ptp(x) < 1]
    fixes = best(
        (_agreement(_DEGREE * np.hypot(moved[east] * shrink, moved[north]), driven[v], 0.1), (east, north, v))
        for east, north in itertools.permutations(angles, 2)
        for shrink in [np.cos(np.radians(columns[north][0]))]
        for v in speeds
    )
    return (dict(zip(("longitude", "latitude", "speed"), fixes[0][1])), fixes[0][0]) if fixes else ({}, np.nan)
