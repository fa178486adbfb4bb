"""Several runs in one table: told apart by a column, or by a time that starts again."""

import numpy as np

from ..._checks import Array
from .cells import Table
from .long import VEHICLE, groups, is_long

RUN = "run", None
_SHORTEST = 10  # rows


def split(table: Table) -> dict[str, Array]:
    """Each run's rows, or nothing if the table doesn't tell runs apart."""
    if RUN in table.columns:
        codes, names = table.labels(RUN)
        if is_long(table) and len(names) > 1:
            vehicles, called = table.labels(VEHICLE)
            if len(np.unique(codes * len(called) + vehicles)) == len(names):
                return {}  # it numbers each vehicle's own trajectory
        return {name.removesuffix(".0") or "unnamed": rows for name, rows in zip(names, groups(codes))}
    if is_long(table) or sum(quantity == "speed" for quantity, _ in table.columns) < 2:
        return {}
    again = np.flatnonzero((table.time[1:] <= table.time[0]) & (np.diff(table.time) < 0)) + 1
    if not again.size or np.diff(again, prepend=0, append=len(table.time)).min() < _SHORTEST:
        return {}
    return {str(number): rows for number, rows in enumerate(np.split(np.arange(len(table.time)), again), 1)}


def overlap(table: Table, runs: dict[str, Array]) -> bool:
    """Runs that follow one another in time can also be read as one."""
    first, last = np.array(sorted((table.time[rows].min(), table.time[rows].max()) for rows in runs.values())).T
    return bool((first[1:] <= last[:-1]).any())
