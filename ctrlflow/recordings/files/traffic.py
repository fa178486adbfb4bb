"""Platoons within many lanes of traffic, found by following the column that names each vehicle's leader."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from ..._checks import Array
from ..._display import listing
from . import motion, ngsim
from .cells import LANE, VEHICLE, Table
from .headers import LEADER
from .long import has_edges, is_long
from .options import Refusal
from .order import chains
from .samples import in_time, log_of, own_columns
from .tracks import Tracks, find, merge, same_name

AHEAD = "vehicle", LEADER
_AWAY = 30_000  # ms: a name that comes back after longer is another vehicle's
_LATEST = 1e12  # s: keeps a wild time within an integer's range
_MOSTLY = 0.6  # of the time that both are on the road: for less, one doesn't count as the other's follower


def is_traffic(table: Table) -> bool:
    has_distance = ("position", None) in table.columns or ("gap", None) in table.columns
    if AHEAD not in table.columns or not has_distance or not is_long(table):
        return False
    return ngsim.is_ngsim(table) or (LANE in table.columns and len(table.labels(LANE)[1]) > 1 and not has_edges(table))


class _Traffic:
    """Vehicles are numbered by their visits to the road. `links` holds the rows for which each pair is one."""

    def __init__(self, table: Table):
        codes, names = table.labels(VEHICLE)
        table.used.add(table.columns[VEHICLE].index)
        ticks = np.round(1000 * (table.time - table.time.min()).clip(max=_LATEST)).astype(np.int64)
        span = int(ticks.max()) + 2 * _AWAY
        keys = codes * span + ticks
        self.table, self.order = table, np.argsort(keys, kind="stable")
        keys, ticks = keys[self.order], ticks[self.order]
        self.edges = np.flatnonzero(np.diff(keys, prepend=-span, append=keys[-1] + span) > _AWAY)
        first, last = self.edges[:-1], self.edges[1:] - 1
        self.names = [names[code] for code in codes[self.order[first]]]
        self.first, self.last = ticks[first], ticks[last]
        ahead, called = table.labels(AHEAD)
        known = {same_name(name): code for code, name in enumerate(names) if name}
        sought = np.array([known.get(same_name(name), -1) for name in called])[ahead[self.order]] * span + ticks
        leaders = np.searchsorted(keys[first], sought, "right") - 1
        own = np.repeat(np.arange(len(first)), np.diff(self.edges))
        is_there = (leaders >= 0) & (sought <= keys[last][leaders]) & (leaders != own)
        self.links: dict[tuple[int, int], int] = {}
        for pair, count in zip(*np.unique((leaders * len(first) + own)[is_there], return_counts=True)):
            front, back = divmod(int(pair), len(first))
            together = np.searchsorted(ticks[first[back] : last[back] + 1], [self.first[front], self.last[front] + 1])
            if count >= _MOSTLY * np.ptp(together):
                self.links[front, back] = int(count)

    def platoons(self) -> list[list[int]]:
        """Each holds vehicles that are all on the road at one time. Those with the most following come first."""
        found = []
        for chain in chains(sorted(self.links, key=lambda pair: -self.links[pair])):
            found.append(chain[:2])
            for vehicle in chain[2:]:
                if self.first[vehicle] <= self.last[found[-1]].min():
                    found[-1].append(vehicle)
                else:
                    found.append([found[-1][-1], vehicle])
        return sorted(found, key=lambda members: -sum(self.links[pair] for pair in pairwise(members)))

    def listed(self, vehicles: list[str]) -> list[int]:
        names = [self.names[at] for at in find(vehicles, self.names)]
        visits = [[at for at, other in enumerate(self.names) if other == name] for name in names]
        found = [[at] for at in visits[0]]
        for front, name, own in zip(names, names[1:], visits[1:]):
            if not (found := [[*members, at] for members in found for at in own if (members[-1], at) in self.links]):
                raise Refusal(
                    f"By {self.table.columns[AHEAD]}, {name!r:.40} follows {front!r:.40} for under {_MOSTLY:.0%} of "
                    "their time on the road. Pass vehicles= that follow one another, or a window= in which these do."
                )
        return found[0]

    def arrange(self, members: list[int], others: str = "") -> Tracks:
        gaps = [column for key, column in self.table.columns.items() if key[0] == "gap"]
        has_positions = ("position", None) in self.table.columns and ("y", None) not in self.table.columns
        logs, is_spare = [], has_positions and all(column.rank >= 0 for column in gaps)
        for vehicle in members:
            table = self.table.take(self.order[self.edges[vehicle] : self.edges[vehicle + 1]])
            values = own_columns(table)
            if is_spare:
                values.pop("gap", None)
            rows: Array = in_time(table, np.arange(len(table.time)), values)
            logs.append(log_of(self.names[vehicle], table.time, values, rows))
        tracks = merge(logs)
        if is_spare:
            tracks.dropped["gap"] = "In traffic that is often from front to front, so the positions are used."
        motion.settle(tracks, self.table)
        tracks.follows = tracks.named_ahead()
        tracks.notes.append(f"Order: from {self.table.columns[AHEAD]}. A gap is empty while another vehicle is ahead.")
        if rest := [name for at, name in enumerate(self.names) if at not in members]:
            tracks.notes.append(f"Left out: {listing(rest)}, in other lanes or not in this platoon.{others}")
        return tracks


def platoons(table: Table, vehicles: list[str] | None) -> dict[str, Callable[[], Tracks]]:
    """Numbered from 1. The first also goes by "", since it is read unless another is asked for."""
    traffic = _Traffic(table)
    if vehicles is not None:
        return {"": partial(traffic.arrange, traffic.listed(vehicles))}
    found = traffic.platoons()
    if not found:
        raise Refusal(
            f"By {table.columns[AHEAD]}, none of its vehicles ({listing(traffic.names)}) keeps behind another. Pass a "
            "window= in which some do."
        )
    others = f" It holds {len(found):,} platoons: pick one by its number with run=." if len(found) > 1 else ""
    runs = {str(number): partial(traffic.arrange, members, others) for number, members in enumerate(found, 1)}
    return {"": runs["1"], **runs}
