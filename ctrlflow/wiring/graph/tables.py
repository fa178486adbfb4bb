"""Tuples, lists and arrays of numbers that a symbol can index, search or interpolate."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .nodes import TABLE, Node
from .symbols import Symbol, apply, where

_SHORT = 6  # entries. Choosing among so few is done for several vehicles at once, which looking one up is not.


def is_number(value: Any) -> bool:
    """Not a bool, an enumeration or a fraction, which do more than a symbol can."""
    return type(value) in (int, float) or isinstance(value, np.integer | np.floating)


def is_numeric(value: Any) -> bool:
    """Whether it is an array of numbers, or a flat tuple or list of them."""
    if type(value) is np.ndarray:
        return value.dtype.kind in "iuf" and value.size > 0 and value.ndim > 0
    return type(value) in (tuple, list) and bool(value) and all(map(is_number, value))


class _Indexed:
    def __getitem__(self: Any, index: Any) -> Any:
        return pick(self, checked(index, len(self))) if type(index) is Symbol else super().__getitem__(index)  # type: ignore[misc]


class Tuple(_Indexed, tuple):
    pass


class List(_Indexed, list):
    pass


def checked(index: Symbol, size: int) -> Symbol:
    """An index as Python takes it: from the end if it is negative, and with an error where it is out of range."""
    if index.kind is float:
        raise TypeError("indices must be integers, not float")
    if not (index >= -size) & (index < size):
        raise IndexError("index out of range")
    return where(index < 0, index + size, index)


def _listed(entries: Any) -> list[Any]:
    if isinstance(entries, np.ndarray):
        return np.asarray(entries).tolist()  # type: ignore[no-any-return]
    return [x[()] if type(x) is np.ndarray else x for x in entries]


def _stored(entries: list[Any], beside: Symbol) -> Node | None:
    """The table that starts with these entries, if they are constants, or a field's own, and are not few."""
    if len(entries) <= _SHORT:
        return None
    if Symbol not in map(type, entries):
        return beside.path.nodes.leaf(TABLE, tuple(entries))
    if not all(type(x) is Symbol and x.node.operation == "entry" for x in entries):
        return None
    table = entries[0].node.arguments[0]
    return table if all(x.node.arguments == (table, beside.like(i).node) for i, x in enumerate(entries)) else None


def pick(entries: Any, index: Symbol) -> Symbol:
    """The entry at an index from 0, or the first where that is out of range."""
    found: Symbol = index.like(entries[0])
    entries = _listed(entries)
    if table := _stored(entries, index):
        inside = where((index >= 0) & (index < len(entries)), index, index.like(0))
        kind = float if any(isinstance(x, float) for x in entries) else found.kind
        return Symbol(index.path, index.path.nodes.apply("entry", table, inside.number), kind, found.is_numpy)
    for place, entry in enumerate(entries[1:], 1):
        found = where(index == place, index.like(entry), found)
    return found


def search(entries: Any, x: Symbol, side: str = "right") -> Symbol:
    """As ``np.searchsorted``."""
    entries = _listed(entries)
    if side == "right" and (table := _stored(entries, x)):
        return Symbol(x.path, x.path.nodes.apply("search", x.number, table, x.like(len(entries)).node), int)
    passed = (entry <= x if side == "right" else entry < x for entry in entries)
    return sum((own.converted(int) for own in passed), x.like(0))  # type: ignore[no-any-return]


def interpolate(x: Symbol, knots: Sequence[Any], heights: Sequence[Any], left: Any = None, right: Any = None) -> Symbol:
    """As ``np.interp``."""
    if len(knots) != len(heights) or not len(knots):
        raise ValueError("fp and xp are not of the same length")
    x, passed = x.converted(float, is_numpy=True), search(knots, x)
    piece = apply("min", apply("max", passed - 1, x.like(0)), x.like(max(len(knots) - 2, 0)))
    (x0, x1), (y0, y1) = ((pick(table, piece), pick(table, piece + 1)) for table in (knots, heights))
    between = apply("divide", y1 - y0, x1 - x0) * (x - x0) + y0
    first, last = x.like(heights[0]), x.like(heights[-1])
    beyond = last if right is None else where(x > knots[-1], x.like(right), last)
    found = where(passed == 0, first if left is None else x.like(left), where(passed == len(knots), beyond, between))
    return where(x == x, found, x.like(math.nan)).converted(float, is_numpy=True)
