"""A table's columns as one vehicle's motion, and its rows in order of time."""

import numpy as np

from ..._checks import Array
from . import maps
from .cells import TIME, Table
from .headers import LEADER, Key
from .options import Refusal
from .tracks import AXES, Log, same_name

FASTEST = 150.0  # m/s


def column(table: Table, key: Key) -> dict[str, Array]:
    """What one column adds to `Tracks`, under the names that it has there."""
    quantity, who = key
    if quantity == "speed":
        speed = table.numbers(key)
        if (wild := abs(speed) > FASTEST).any():
            remedy = "State its unit with units={'speed': ...}, or leave the cell empty if it marks a missing value."
            table.refuse(key, wild.argmax(), f"is over {FASTEST:g} m/s. {remedy}")
        return {"speed": speed}
    if quantity == "driver":
        codes, names = table.labels(key)
        return {"drivers": np.array(names, dtype=object)[codes]}
    if quantity == "y":
        return dict(zip(AXES, (table.numbers(("position", who)), table.numbers(key), np.zeros(len(table.rows)))))
    if quantity == "latitude":
        return dict(zip(AXES, maps.on_earth(table, who)))
    is_x = quantity == "position" and ("y", who) in table.columns
    return {quantity: table.numbers(key)} if quantity in ("gap", "position", "length") and not is_x else {}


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


def in_time(table: Table, rows: Array, speed: Array, hint: str = "") -> Array:
    """One vehicle's rows, sorted and without copies. Sorting must not make its speed jump, as a wrong time would."""
    steps = np.diff(table.time[rows])
    if (steps > 0).all():
        return rows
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
