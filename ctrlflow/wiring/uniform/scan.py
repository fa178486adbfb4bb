"""Zeros of a function of one unknown, for many designs at once: a gap or a speed on a scan, or a steady command.

The function takes the unknown and then `args`, which have an entry for each design.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, elementwise

from ..._checks import Array

# Searched from the low end, in steps of 4% (and of 0.04 below 1), then coarsely up to a million.
SCAN = np.concatenate([[0, 1e-6, 1e-3], np.sinh(np.arange(0.02, 7.6, 0.04)), np.geomspace(1.2e3, 1e6, 16)])
_BOTH_WAYS = np.concatenate([-np.geomspace(1e3, 0.01, 16), [0], np.geomspace(0.01, 1e3, 16)])
_STRAIGHT = 1e-8  # the most that a straight line's slopes differ by, relative
_JUMP = 1e-7  # of the values at a bracket's ends: more than this at its zero is a jump
_ROUNDING = 1e-12  # of the values beside a point of that scan: less than this is zero


def root_nearest_zero(excess: Callable[..., Array], args: list[Array]) -> Array:
    """On either side. It is NaN where there is none."""
    values, middle = excess(_BOTH_WAYS, *(x[:, None] for x in args)), len(_BOTH_WAYS) // 2
    root = np.where(abs(values[:, middle]) <= _ROUNDING * abs(values[:, middle + 1]), 0.0, np.nan)
    crossing = (values[:, :-1] * values[:, 1:] <= 0) & (np.diff(values) != 0)
    if (found := np.flatnonzero(crossing.any(1) & np.isnan(root))).size:
        cells = np.where(crossing[found], abs(_BOTH_WAYS[:-1] + _BOTH_WAYS[1:]), np.inf).argmin(1)[:, None] + [0, 1]
        bounds, ends = _BOTH_WAYS[cells], values[found[:, None], cells]
        # Most are straight between two points of the scan, and each value costs the settling of states.
        slopes, x, left = np.diff(ends)[:, 0] / np.diff(bounds)[:, 0], bounds[:, 0], ends[:, 0]
        for _ in range(2):
            x = np.clip(x - left / slopes, *bounds.T)
            left = excess(x, *(own[found] for own in args))
        root[found], bent = x, ~(abs(left) <= _ROUNDING * abs(ends).max(1))
        if bent.any():
            root[found[bent]] = _zeros_between(excess, [x[found[bent]] for x in args], bounds[bent], ends[bent])
    return root


def straight_root(excess: Callable[..., Array], args: list[Array]) -> tuple[Array, Array]:
    """As `first_root`, with a short cut where the function is a straight line: settling states is slow."""
    places = np.array([0.0, 1.3, 17.0, 190.0])
    values = excess(places, *(x[:, None] for x in args))
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(places)
        root = -values[:, 0] / slopes[:, -1] + 0.0
        bent = ~((np.ptp(slopes, axis=1) < _STRAIGHT * abs(slopes[:, -1])) & (root >= 0) & (root <= SCAN[-1]))
        root = np.maximum(root - excess(np.where(bent, 1.0, root), *args) / slopes[:, -1], 0)
    free = np.zeros(len(root), bool)
    if bent.any():
        root[bent], free[bent] = first_root(excess, [x[bent] for x in args])
    return root, free


def first_root(excess: Callable[..., Array], args: list[Array]) -> tuple[Array, Array]:
    """The lowest rising zero, else the lowest falling one; and whether the function is zero throughout."""
    size = len(args[0])
    cells, ends, free = np.full((2, size), -1), np.zeros((2, size, 2)), np.ones(size, bool)  # rising, then falling
    stride = len(SCAN) if size < 64 else 24
    for start in range(0, len(SCAN) - 1, stride):
        open_ = np.flatnonzero(cells[0] < 0)
        if not open_.size:
            break
        values = excess(SCAN[start : start + stride + 1], *(x[open_, None] for x in args))
        free[open_] &= ((values == 0) | np.isnan(values) & (SCAN[start : start + stride + 1] == 0)).all(1)
        for cell, end, signed in zip(cells, ends, (values, -values)):
            crossing = (signed[:, :-1] <= 0) & (signed[:, 1:] > 0)
            new = np.flatnonzero(crossing.any(1) & (cell[open_] < 0))
            first = crossing[new].argmax(1)
            cell[open_[new]], end[open_[new]] = start + first, values[new[:, None], first[:, None] + [0, 1]]
    root, found = np.full(size, np.nan), np.flatnonzero(cells.max(0) >= 0)
    if found.size:
        which = (cells[0, found] < 0).astype(int), found
        bounds = SCAN[cells[which][:, None] + [0, 1]]
        root[found] = _zeros_between(excess, [x[found] for x in args], bounds, ends[which])
    return root, free


def _zeros_between(excess: Callable[..., Array], args: list[Array], bounds: Array, ends: Array) -> Array:
    """Within each pair of `bounds`, whose values are `ends`. It is NaN where the sign changes by a jump."""
    x, left = _sign_changes(excess, args, bounds, ends)
    return np.where(abs(left) <= _JUMP * abs(ends).max(1), x, np.nan)


def _sign_changes(excess: Callable[..., Array], args: list[Array], bounds: Array, ends: Array) -> tuple[Array, Array]:
    if len(bounds) > 1:
        found = elementwise.find_root(excess, tuple(bounds.T), args=tuple(args))
        x = np.where(ends[:, 0] == 0, bounds[:, 0], found.x)
        return x, excess(x, *args)
    known = dict(zip(bounds[0], ends[0]))

    def value(x: float) -> float:
        if x not in known:
            known[x] = excess(x, *args)[0]
        return known[x]

    # Far quicker for one. Where the law is undefined in between, the search ends there, and finds no zero.
    x = brentq(lambda x: 0.0 if math.isnan(value(x)) else value(x), *bounds[0], xtol=1e-300, disp=False)
    return np.array([x]), np.array([value(x)])
