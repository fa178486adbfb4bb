"""SUMO's floating-car data, whose positions start again on each edge of the road."""

from typing import Any
from xml.sax import ContentHandler, SAXParseException

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException, sax

from ..._checks import Array
from ..._display import progress
from .cells import LABELS, Table
from .headers import Column, Key, check_names, recognise, with_units
from .options import Options, Refusal

_CHUNK = 1 << 20
_ATTRIBUTES = ("id", "speed", "pos", "lane", "edge", "x", "leaderID", "leaderGap", "y")


class _Collector(ContentHandler):
    def __init__(self, parser: Any, named: list[str]):
        super().__init__()
        self.parser, self.named, self.root, self.time = parser, named, "", ""
        self.attributes = list(dict.fromkeys([*_ATTRIBUTES, *named]))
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
            if not self.records and "pos" in attrs:  # then the map isn't needed
                self.attributes = [key for key in self.attributes if key not in ("x", "y") or key in self.named]
            self.records.append((self.parser.getLineNumber(), self.time, *map(attrs.get, self.attributes)))


def read_xml(data: bytes, options: Options) -> Table:
    """The vehicles' elements as a long table, whose rows are the file's lines."""
    parser = sax.make_parser()
    named = [name for name in options.columns.values() if isinstance(name, str) and name != "time"]
    parser.setContentHandler(collector := _Collector(parser, named))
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
    found = {name: x for name, x in zip(("time", *collector.attributes), values) if not pd.isna(x).all()}
    columns = _columns(list(found), options)
    cells = {c.index: found[c.name] if key[0] in LABELS else _quick(found[c.name]) for key, c in columns.items()}
    return Table(columns, cells, rows.astype(int), list(found), decimal=".", standard="SUMO")


def _columns(header: list[str], options: Options) -> dict[Key, Column]:
    check_names(header, options.columns)
    lane = next((name for name in ("lane", "edge") if name in header), None)
    is_map = "pos" not in header
    roles: dict[Key, str | None] = {
        ("time", None): "time",
        ("vehicle", None): "id",
        ("speed", None): "speed",
        ("position", None): "x" if is_map else "pos",
        ("y", None): "y" if is_map and "x" in header and "position" not in options.columns else None,
        ("lane", None): lane,
        ("vehicle", "leader"): "leaderID",
        ("gap", "leader"): "leaderGap" if "leaderID" in header else None,
    }
    columns = {k: Column(header.index(x), x) for k, x in roles.items() if x in header and k[0] not in options.columns}
    columns |= {key: own[0] for key, own in recognise(header, options.columns).items() if own[0].rank < 0}
    if missing := [roles[role, None] for role in ("time", "vehicle", "speed") if (role, None) not in columns]:
        raise Refusal(f"Its vehicles have no {missing[0]!r}. Add it to SUMO's --fcd-output.attributes.")
    return with_units(columns, options.units)


def _quick(cells: Array) -> Array:
    try:
        return cells.astype(float)
    except ValueError:
        return cells  # `Table` reads a clock time, or names the bad cell
