"""A table's columns as one vehicle's motion, and its rows in order of time."""

from dataclasses import replace

import numpy as np

from ..._checks import Array
from . import maps
from .cells import TIME, Table
from .headers import LEADER, Key
from .options import Refusal
from .times import strays
from .tracks import AXES, Log, same_name

FASTEST = 150.0  # m/s
_WIDEST = 3.0  # m, of a road vehicle
_LENGTH = "length", None
_MOTION = "speed", "gap", "position", "acceleration", "command", "driver", "longitude", "latitude"


def column(table: Table, key: Key) -> dict[str, Array]:
    """What one column adds to `Tracks`, under the names that it has there."""
    quantity, who = key
    if table.columns[key].is_source and quantity == "speed":
        return {"speed": np.full(len(table.rows), np.nan)}  # until the places are in order
    if quantity in _MOTION:
        table.used.add(table.columns[key].index)
    if quantity == "speed":
        speed = table.numbers(key)
        if ("vy", who) in table.columns:
            speed = np.hypot(speed, table.numbers(("vy", who)))
        if (wild := abs(speed) > FASTEST).any():
            remedy = "State its unit with units={'speed': ...}, or leave the cell empty if it marks a missing value."
            table.refuse(key, wild.argmax(), f"is over {FASTEST:g} m/s. {remedy}")
        return {"speed": speed}
    if quantity == "driver":
        codes, names = table.labels(key)
        return {"drivers": np.array(names, dtype=object)[codes]}
    if quantity == "y":
        x = table.numbers(("position", who))
        if who is None and (box := _box(table)) is not None:
            x = x + box / 2  # from its corner to its middle
        return dict(zip(AXES, (x, table.numbers(key), np.zeros(len(table.rows)))))
    if quantity == "latitude":
        return dict(zip(AXES, maps.on_earth(table, who)))
    if quantity == "length" and table.columns[key].is_source:
        return {} if (box := _box(table)) is None else {"length": box}
    if quantity in ("acceleration", "command"):
        return {} if (values := table.if_readable(key)) is None else {quantity: values}
    is_x = quantity == "position" and ("y", who) in table.columns
    return {quantity: table.numbers(key)} if quantity in ("gap", "position", "length") and not is_x else {}


def _box(table: Table) -> Array | None:
    """The width of the box round each car in a picture, if that is as much as a car's length."""
    if _LENGTH not in table.columns or not table.columns[_LENGTH].is_source:
        return None
    width = table.if_readable(_LENGTH)
    return width if width is not None and np.mean(width > _WIDEST) > 0.5 else None


def as_one_vehicle(table: Table) -> Table:
    """A table with one speed, whose columns are all that vehicle's, whatever they call it."""
    whose = next(who for quantity, who in table.columns if quantity == "speed")
    own = {(q, None): c for (q, who), c in table.columns.items() if who == whose and q != "vehicle"}
    return replace(table, columns={key: c for key, c in table.columns.items() if key != ("vehicle", LEADER)} | own)


def own_columns(table: Table) -> dict[str, Array]:
    """Of a table whose every row is about one vehicle."""
    keys = [key for key in table.columns if key[1] is None]
    if ("gap", LEADER) in table.columns:
        keys.insert(0, ("gap", LEADER))
    values = {name: x for key in keys for name, x in column(table, key).items()}
    if ("vehicle", LEADER) in table.columns:
        codes, names = table.labels(("vehicle", LEADER))
        values["ahead"] = np.array([same_name(name) for name in names], dtype=object)[codes]
    return values


def log_of(name: str, time: Array, values: dict[str, Array], rows: Array) -> Log:
    return Log(name, time[rows].round(6), {quantity: x[rows] for quantity, x in values.items()})


def in_time(table: Table, rows: Array, values: dict[str, Array], hint: str = "") -> Array:
    """One vehicle's rows, sorted and without copies. Sorting must not make its speed jump, as a wrong time would."""
    steps = np.diff(table.time[rows])
    if (steps > 0).all():
        return rows
    is_stray = strays(table.time[rows])
    table.mended["strays"] += int(is_stray.sum())
    rows, speed = rows[~is_stray], values["speed"]
    steps = np.diff(table.time[rows])
    if np.isnan(speed[rows]).all():  # then its place must not jump
        speed = values.get("position", values.get("x", speed))
    order = rows[np.argsort(table.time[rows], kind="stable")]
    repeats = np.diff(table.time[order]) == 0
    clashes = repeats & (np.nan_to_num(np.diff(speed[order])) != 0)
    before, after = (np.nan_to_num(abs(np.diff(speed[own]))) for own in (rows, order))
    if clashes.any() or after.max() > 1.5 * before.max() or after.sum() > 1.1 * before.sum():
        late, early = order[clashes.argmax() + np.array([1, 0])]
        fault = "repeats the time of"
        if (steps < 0).any():
            early, late = rows[(steps < 0).argmax() + np.arange(2)]
            fault = f"runs backwards, by {table.time[early] - table.time[late]:.6g} s from"
        remedy = "Sorting doesn't mend that. Correct the row, or name a column that tells runs apart with columns="
        table.refuse(TIME, late, f"{fault} row {table.rows[early]}. {remedy}{{'run': ...}}.{hint}")
    table.mended["back"] += int(np.count_nonzero(steps < 0))
    table.mended["moved"] += int(np.count_nonzero(order != rows))
    table.mended["copies"] += int(repeats.sum())
    return order[np.append(True, ~repeats)]


def windowed(table: Table, window: tuple[float, float] | None) -> Table:
    if window is None:
        return table
    inside = (table.time >= window[0] - 1e-6) & (table.time <= window[1] + 1e-6)
    if not inside.any():
        raise Refusal(
            f"Its times run from {table.time.min():.10g} to {table.time.max():.10g} s, so none lies from "
            f"{window[0]:g} to {window[1]:g} s. Pass a window= within them."
        )
    return table.take(inside)
