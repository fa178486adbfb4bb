"""A file, a sheet or a MATLAB variable for each vehicle."""

import numpy as np

from ..._display import listing
from . import motion, order
from .cells import VEHICLE, Table
from .options import Options, Refusal
from .samples import as_one_vehicle, in_time, log_of, own_columns, windowed
from .tracks import Tracks, check_size, find, merge


def is_one_vehicle(table: Table) -> bool:
    speeds = [who for quantity, who in table.columns if quantity == "speed"]
    return len(speeds) == 1 and (VEHICLE not in table.columns or len(table.labels(VEHICLE)[1]) == 1)


def arrange(tables: dict[str, Table], options: Options, is_listed: bool) -> Tracks:
    """`is_listed` says that the user gave their order, which stands where their motion shows none."""
    names = list(tables)
    wanted = names if options.vehicles is None else [names[i] for i in find(options.vehicles, names)]
    check_size(len(wanted), 1)
    zero = min((table.origin for table in tables.values() if table.origin is not None), default=0.0)
    logs = []
    for name in wanted:
        table = tables[name]
        table.time = table.time + (0 if table.origin is None else table.origin - zero)
        try:
            table = windowed(as_one_vehicle(table), options.window)
            values = own_columns(table)
            logs.append(log_of(name, table.time, values, in_time(table, np.arange(len(table.time)), values)))
        except Refusal as error:
            raise error.within(f"In {name!r:.40}:") from None
    if len(logs) > 1 and (late := _alone([log.time for log in logs])) is not None:
        spans = [f"{log.name!r:.30} from {log.time[0]:.10g} to {log.time[-1]:.10g} s" for log in logs]
        raise Refusal(
            f"{wanted[late]!r:.40} shares no time with the others: {listing(spans, 6)}. Give them one clock, or leave "
            "it out of vehicles=."
        )
    tracks = merge(logs)
    motion.settle(tracks, *(tables[name] for name in wanted))
    if options.vehicles is None:
        order.sort(tracks, is_listed)
    elif others := [name for name in names if name not in wanted]:
        tracks.notes.append(f"Left out: vehicles {listing(others)}.")
    return tracks


def _alone(times: list[np.ndarray]) -> int | None:
    first, last = np.array([time[[0, -1]] for time in times]).T
    company = ((first[:, None] <= last) & (first <= last[:, None])).sum(axis=1)
    return int(company.argmin()) if company.min() == 1 else None
