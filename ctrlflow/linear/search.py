"""Zeros, crossings and peaks, many at once. Every search that narrows a bracket or follows a tangent is here.

`table` holds a function's values as ``[design, point of the grid]``. ``function(designs, omega)`` gives it for a list
of designs, at a row of frequencies for each. All brackets narrow together, since a call costs more than a point.
"""

from collections.abc import Callable

import numpy as np

from .._checks import Array

Function = Callable[[Array, Array], Array]
_ZOOM = np.linspace(0, 1, 33)  # where a bracket is sampled in each round


def newton(
    step_at: Callable[[Array], Array], s: Array, tolerance: float, least: float, rounds: int
) -> tuple[Array, Array]:
    """Take Newton's steps from each point, until all are under `tolerance`·(|s| + `least`). Also says which are."""
    for _ in range(rounds):
        step = step_at(s)
        s = s - step
        is_settled = abs(step) <= tolerance * (abs(s) + least)
        if (is_settled | ~np.isfinite(s)).all():
            break
    return s, is_settled


def first_change(
    is_past: Callable[[Array], Array], start: Array, end: Array, shares: Array = _ZOOM
) -> tuple[Array, Array, Array]:
    """One round of narrowing: the two points between which each bracket first `is_past`, and the second's place.

    `is_past` takes a row of points for each bracket. It is taken as false at the `start`, and true at the `end`.
    """
    points, rows = start[:, None] + (end - start)[:, None] * shares, np.arange(len(start))
    points[:, -1] = end
    changed = is_past(points)
    changed[:, 0], changed[:, -1] = False, True
    first = changed.argmax(1)
    return points[rows, first - 1], points[rows, first], first


def narrowed(function: Callable[[Array], Array], low: Array, high: Array, positive_at_low: Array, rounds: int) -> Array:
    """A zero in each bracket. `function` takes a row of points for each."""
    if not low.size:
        return low
    values = np.zeros(0)

    def is_past(points: Array) -> Array:
        nonlocal values
        values = function(points)
        return np.asarray((values > 0) != positive_at_low[:, None])

    for _ in range(rounds):
        low, high, first = first_change(is_past, low, high)
    before, after = (values[np.arange(len(low)), first + k] for k in (-1, 0))
    share = np.divide(before, before - after, out=np.zeros(len(low)), where=before != after)
    return low + (high - low) * share.clip(0, 1)


def stretches(low: float, edges: Array, high: float, holds: Array) -> list[tuple[float, float]]:
    """The intervals in which something `holds`, from samples of that and the `edges` at which it changes."""
    ends = edges.tolist()
    if holds[0]:
        ends.insert(0, low)
    if holds[-1]:
        ends.append(high)
    return list(zip(ends[::2], ends[1::2]))


def crossings(function: Function, grid: Array, table: Array, wanted: Array) -> tuple[Array, Array]:
    """The design and the frequency of each zero near a `wanted` entry, with pairs that hide between two points."""
    is_above = table > 0
    designs, places = np.nonzero(np.diff(is_above) & (wanted[:, :-1] | wanted[:, 1:]))
    low, high, starts_above = grid[places], grid[places + 1], is_above[designs, places]

    before, here, after = (abs(table[:, k : len(grid) - 2 + k]) for k in range(3))
    is_dip = (here < before) & (here <= after) & (here < before + after - 2 * here) & wanted[:, 1:-1]
    dipping, places = np.nonzero(is_dip & ~np.diff(is_above[:, 1:]) & ~np.diff(is_above[:, :-1]))
    if dipping.size:
        side = is_above[dipping, places]
        sign = np.where(side, -1.0, 1.0)[:, None]
        middle, depth = summits(lambda omega: sign * function(dipping, omega), grid[places], grid[places + 2])
        crosses = np.tile(depth > 0, 2)
        designs = np.append(designs, np.tile(dipping, 2)[crosses])
        low = np.append(low, np.append(grid[places], middle)[crosses])
        high = np.append(high, np.append(middle, grid[places + 2])[crosses])
        starts_above = np.append(starts_above, np.append(side, ~side)[crosses])
    return designs, narrowed(lambda omega: function(designs, omega), low, high, starts_above, 3)


def peaks(function: Function, grid: Array, table: Array) -> tuple[Array, Array]:
    """Each design's greatest value, and its frequency. The values are positive."""
    best, where = table.max(1), grid[table.argmax(1)]
    before, here, after = table[:, :-2], table[:, 1:-1], table[:, 2:]
    rise = 2 * here - before - after
    could_win = (here + np.maximum(4 * rise, 0) >= best[:, None]) & (rise > 1e-13 * here)
    designs, places = np.nonzero((here > before) & (here >= after) & could_win)
    if designs.size:
        omega, heights = summits(lambda omega: function(designs, omega), grid[places], grid[places + 2])
        np.maximum.at(best, designs, heights)
        wins = np.flatnonzero(heights >= best[designs] * (1 - 1e-11))[::-1]  # of equal peaks, the first
        where[designs[wins]] = omega[wins]
    return best, where


def summits(function: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """The highest point in each bracket, and its height."""
    rows = np.arange(len(low))
    for _ in range(3):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = function(points)
        best = values[:, 1:-1].argmax(1) + 1
        low, high = points[rows, best - 1], points[rows, best + 1]
    before, here, after = (values[rows, best + k] for k in (-1, 0, 1))
    shift = ((after - before) / np.maximum(2 * (2 * here - before - after), 1e-300 + abs(after - before))).clip(-1, 1)
    return points[rows, best] + shift * (high - low) / 2, here + shift * (after - before) / 4
