"""PTV Vissim's vehicle records, whose header follows ``$VEHICLE:`` and whose units are in the comments above it."""

import re

import numpy as np
import pandas as pd

from .cells import LANE, Table
from .headers import tidy

MARK = re.compile(r"^\$VEHICLE:", re.IGNORECASE)
_LINK = "link", None


def units(comments: list[bytes], header: list[str]) -> list[str]:
    """For each column, from a line such as ``* SPEED: Speed, Speed [km/h]``. That is its unit where none is stated."""
    lines = (re.match(r"\W*\* *([^:]+):.*\[([^\]]+)\]", tidy(x.decode(errors="replace"))) for x in comments)
    stated = {"speed": "km/h"} | {line[1].lower(): line[2] for line in lines if line}
    return [stated.get(name.lower(), "") for name in header]


def name_lanes(table: Table) -> None:
    """As SUMO does, by the link and the lane's number on it, since positions start again on each link here too."""
    if _LINK not in table.columns:
        return
    link, links = table.labels(_LINK)
    lane, lanes = table.labels(LANE) if LANE in table.columns else (0, ["1"])
    codes, pairs = pd.factorize(link * len(lanes) + lane)
    names = [f"{links[pair // len(lanes)]}_{lanes[pair % len(lanes)]}" for pair in pairs]
    column = table.columns.setdefault(LANE, table.columns.pop(_LINK))
    table.cells[column.index] = np.array(names, dtype=object)[codes]
