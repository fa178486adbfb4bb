"""A law's own methods, called on plain floats. That is its definition, and the route for one that has no graph."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import FrozenInstanceError
from typing import Any

import numpy as np

from ..._checks import Array
from ..equation import Output
from .stand_ins import attributes

OUTSIDE_DOMAIN = (ValueError, ArithmeticError, LookupError)  # as past the end of a table
USE_A_STATE = "Its methods may depend only on their arguments and its fields. To remember a value, declare a cf.state."
_TOLERANCE, _FLOOR = 1e-10, 1e-13  # relative and absolute: a graph and a method that differ by less agree
_JIGGLES = 1e-11 * np.random.default_rng(0).uniform(-1, 1, (8, 1009))  # of the inputs, to see what rounding can do


def entry_name(attribute: str, index: int) -> str:
    """Among a law's changes, that of one entry of a tuple or an array, counted along its rows."""
    return f"{attribute}[{index}]"


def attribute_of(name: str) -> str:
    return name.partition("[")[0]


def with_values(owner: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of a dataclass with these attributes, as they are. Nothing is checked, and nothing is worked out anew."""
    if not changes:
        return owner
    held, copy = attributes(owner), object.__new__(type(owner))
    for name, value in changes.items():
        if (table := attribute_of(name)) == name:
            held[name] = value
        else:
            entries = np.array(held[table], float)
            entries.flat[int(name[len(table) + 1 : -1])] = value
            held[table] = entries if isinstance(held[table], np.ndarray) else type(held[table])(entries.tolist())
    for name, value in held.items():
        object.__setattr__(copy, name, value)
    return copy


def call(law: Any, output: Output, inputs: Sequence[float]) -> float:
    """Where Python's floats refuse a division by zero or turn complex, NumPy's give an infinity or NaN."""
    try:
        result = output(law, inputs)
    except ZeroDivisionError:
        result = 1j
    except FrozenInstanceError as error:
        raise TypeError(f"{type(law).__name__} {error}. {USE_A_STATE}") from error
    if type(result) is float:
        return result
    if isinstance(result, complex):
        with np.errstate(all="ignore"):
            result = output(law, [*map(np.float64, inputs)])
    if result is None or np.size(result) != 1 or np.iscomplexobj(result):
        name = output.method or "rate"
        raise TypeError(f"{type(law).__name__}.{name} returned {result!r}. Return one real number.")
    return float(np.asarray(result).item())


def values(law: Any, output: Output, point: Sequence[Any], changes: Mapping[str, Any]) -> Array:
    """At each entry of the arrays in `point` and `changes`, one by one. It is NaN outside the law's domain."""
    columns, size = np.broadcast_arrays(*point, *changes.values()), len(point)
    found = np.full(columns[0].size, np.nan)
    variant, last = law, list[float]()
    with np.errstate(all="ignore"):
        for i, row in enumerate(np.array(columns, float).reshape(len(columns), -1).T.tolist()):
            if row[size:] != last:
                variant, last = with_values(law, dict(zip(changes, row[size:]))), row[size:]
            try:  # noqa: SIM105, since this is the hot loop
                found[i] = call(variant, output, row[:size])
            except OUTSIDE_DOMAIN:
                pass
    return found.reshape(columns[0].shape)


def difference(law: Any, output: Output, inputs: list[float], found: float, slack: float = 1.0) -> str:
    """How the method differs from a value that was `found` for these inputs. Nothing, unless it returns another."""
    try:
        wanted = call(law, output, inputs)
        miss = abs(found - wanted)
        if miss <= slack * (_TOLERANCE * abs(wanted) + _FLOOR) or str(found) == str(wanted):
            return ""
        # Large terms may cancel, or the point may be on a jump. But a method that draws at random has no such excuse.
        jiggled = (np.multiply(inputs, 1 + own) + own / 100 for own in slack * _JIGGLES[:, : len(inputs)])
        is_excused = any(miss <= 2 * abs(call(law, output, own.tolist()) - wanted) for own in jiggled)
        if is_excused and call(law, output, inputs) == wanted:
            return ""
    except Exception as error:  # the graph has NaN there, or leaves that point to the method
        if isinstance(error, TypeError | AttributeError) and math.isfinite(found):
            raise  # a stand-in got away with what the law itself can't do
        return ""
    return f"at gap={inputs[0]:.6g}, speed={inputs[1]:.6g} it gives {wanted:.9g}, and its graph {found:.9g}"
