"""SUMO's floating-car data, whose positions start again on each edge of the road."""

import itertools
from collections.abc import Mapping
from typing import Any
from xml.sax import ContentHandler, SAXParseException

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, sax

from ..._checks import Array
from ..._display import progress
from .cells import Table
from .headers import Column, Key, with_units
from .options import Refusal

_CHUNK = 1 << 20
_SLACK = 5.0  # m: a position further than this from where the speed leads has jumped
_ATTRIBUTES = ("id", "speed", "pos", "lane", "edge", "x", "leaderID", "leaderGap")


class _Collector(ContentHandler):
    def __init__(self, parser: Any):
        super().__init__()
        self.parser, self.root, self.time = parser, "", ""
        self.records: list[tuple[Any, ...]] = []

    def startElement(self, name: str, attrs: Any) -> None:
        if not self.root:
            self.root = name
            if name != "fcd-export":
                raise Refusal(
                    f"It is XML, but its root is {name!r:.40}, not SUMO's 'fcd-export'. Pass the file that "
                    "sumo --fcd-output writes."
                )
        elif name == "timestep":
            self.time = attrs.get("time", "")
        elif name == "vehicle":
            self.records.append((self.parser.getLineNumber(), self.time, *map(attrs.get, _ATTRIBUTES)))


def read_xml(data: bytes, units: Mapping[str, str]) -> Table:
    """The vehicles' elements as a long table, whose rows are the file's lines."""
    parser = sax.make_parser()
    parser.setContentHandler(collector := _Collector(parser))
    text = data.decode().lstrip()
    try:
        with progress(len(text), "Reading", "B") as bar:
            for start in range(0, len(text), _CHUNK):
                parser.feed(text[start : start + _CHUNK])
                bar.update(_CHUNK)
        parser.close()
    except DefusedXmlException:
        raise Refusal(
            "It declares XML entities or refers to other files, which are not expanded. Remove its <!DOCTYPE>."
        ) from None
    except SAXParseException as error:
        raise Refusal(
            f"Line {error.getLineNumber()} is not well-formed XML ({error.getMessage()}). If the file is cut short, "
            "let SUMO finish writing it."
        ) from None
    if not collector.records:
        raise Refusal("It has no <vehicle> elements. Run SUMO with vehicles on the road.")
    rows, *values = np.array(collector.records, dtype=object).T
    found = {name: x for name, x in zip(("time", *_ATTRIBUTES), values) if not pd.isna(x).all()}
    if missing := [name for name in ("id", "speed") if name not in found]:
        raise Refusal(f"Its vehicles have no {missing[0]!r}. Add it to SUMO's --fcd-output.attributes.")
    lane = next((name for name in ("lane", "edge") if name in found), None)
    roles: dict[Key, str | None] = {
        ("time", None): "time",
        ("vehicle", None): "id",
        ("speed", None): "speed",
        ("position", None): "pos" if "pos" in found else "x",
        ("lane", None): lane,
        ("vehicle", "leader"): "leaderID",
        ("gap", "leader"): "leaderGap" if "leaderID" in found else None,
    }
    columns = {key: Column(i, name) for i, (key, name) in enumerate(roles.items()) if name and name in found}
    cells = {
        c.index: found[c.name] if key[0] in ("vehicle", "lane") else _quick(found[c.name]) for key, c in columns.items()
    }
    return Table(with_units(columns, units), cells, rows.astype(int), decimal=".", standard="SUMO")


def _quick(cells: Array) -> Array:
    try:
        return cells.astype(float)
    except ValueError:
        return cells  # `Table` reads a clock time, or names the bad cell


def along_road(table: Table, members: list[Array], time: Array, speed: Array, place: Array) -> Array:
    """Positions along the one route that the vehicles share. `members` holds each vehicle's rows."""
    codes, lanes = table.labels(("lane", None))
    is_lane = table.columns["lane", None].name != "edge"
    edge_of, edges = pd.factorize(np.array([x.rsplit("_", 1)[0] if is_lane else x for x in lanes], dtype=object))
    edge = edge_of[codes]
    before, after = np.concatenate([own[:-1] for own in members]), np.concatenate([own[1:] for own in members])
    travel = (speed[before] + speed[after]) / 2 * (time[after] - time[before])
    crossing = (edge[before] != edge[after]) & np.isfinite(travel + place[before] + place[after])
    lengths: dict[tuple[int, int], list[float]] = {}
    for i, j, run in zip(before[crossing], after[crossing], travel[crossing]):
        lengths.setdefault((edge[i], edge[j]), []).append(place[i] + run - place[j])
    start = np.full(len(edges), np.nan)
    start[edge[members[0][0]]] = 0.0
    while joins := [pair for pair in lengths if np.isnan(start[list(pair)]).sum() == 1]:
        for a, b in joins:
            if np.isnan(start[b]):
                start[b] = start[a] + np.median(lengths[a, b])
            elif np.isnan(start[a]):
                start[a] = start[b] - np.median(lengths[a, b])
    # A fast vehicle can skip a short edge, such as those within a junction, whose names start with a colon.
    roads = [pd.unique(edge[own][[not edges[e].startswith(":") for e in edge[own]]]) for own in members]
    turns = {turn for road in roads for turn in itertools.pairwise(road)}
    used = np.concatenate(members)
    forks = len({a for a, _ in turns}) < len(turns) or len({b for _, b in turns}) < len(turns)
    if forks or np.isnan(start[edge[used]]).any():
        raise Refusal("Its vehicles don't share one route. Pass those of one platoon as vehicles=, front to back.")
    position = start[edge] + place
    jump = position[after] - position[before] - travel
    jumped = abs(jump) > _SLACK + abs(travel) / 2
    if jumped.any():
        lap = -np.median(jump[jumped])
        stray = jumped & ((lap < 0) | (abs(jump + lap) > _SLACK))
        if stray.any():
            remedy = "The vehicle was teleported. Cut the file there, or leave it out of vehicles=."
            table.refuse(("position", None), after[stray.argmax()], f"is not where its speed leads. {remedy}")
        laps = np.zeros(len(position))
        laps[after] = jumped
        if len({time[own[0]] for own in members}) > 1 and max(time[own[0]] for own in members) >= time[laps > 0].min():
            raise Refusal("Vehicles join a ring that others have lapped. Cut the file to where all are on it.")
        for own in members:
            position[own] += lap * np.cumsum(laps[own])
    return position
