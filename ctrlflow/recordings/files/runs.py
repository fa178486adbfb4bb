"""Several runs in one table: told apart by a column, or by a time that starts again."""

import numpy as np

from ..._checks import Array
from .cells import RUN, VEHICLE, Table
from .long import groups, is_long
from .times import strays

_SHORTEST = 10  # rows


def split(table: Table) -> dict[str, Array]:
    """Each run's rows, or nothing if the table doesn't tell runs apart."""
    if RUN in table.columns:
        codes, names = table.labels(RUN)
        table.used.add(table.columns[RUN].index)
        if is_long(table) and len(names) > 1 and table.columns[RUN].rank >= 0:
            vehicles, called = table.labels(VEHICLE)
            if len(np.unique(codes * len(called) + vehicles)) == len(names):
                return {}  # it numbers each vehicle's own trajectory
        return {name.removesuffix(".0") or "unnamed": rows for name, rows in zip(names, groups(codes))}
    if is_long(table) or sum(quantity == "speed" for quantity, _ in table.columns) < 2:
        return {}
    if not (table.time[1:] <= table.time[0]).any():
        return {}
    rows = np.flatnonzero(~strays(table.time))
    again = rows[1:][(table.time[rows[1:]] <= table.time[0]) & (np.diff(table.time[rows]) < 0)]
    if not again.size or np.diff(again, prepend=0, append=len(table.time)).min() < _SHORTEST:
        return {}
    return {str(number): rows for number, rows in enumerate(np.split(np.arange(len(table.time)), again), 1)}


def overlap(table: Table, runs: dict[str, Array]) -> bool:
    """Runs that follow one another in time can also be read as one."""
    first, last = np.array(sorted((table.time[rows].min(), table.time[rows].max()) for rows in runs.values())).T
    return bool((first[1:] <= last[:-1]).any())
