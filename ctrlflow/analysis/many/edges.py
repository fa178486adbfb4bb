"""Where a map's boundaries lie between its cells, so that they can be drawn smooth."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..._checks import Array

_RESOLUTION = 1000  # parts of an axis: finer than a drawn line
_CHECKED = 32  # pairs of cells that are judged again, to see that the designs are still the map's

# For each region, and each pair of neighbours that its boundary parts: twice the midpoint's two indices, along axes
# that are sorted, and then the values of the last design that was found inside.
Edges = dict[str, dict[tuple[int, int], tuple[float, float]]]
Regions = Mapping[str, Array]


def refined(axes: Sequence[Array], regions: Regions, judge: Callable[[Array], Regions]) -> Edges | None:
    """By bisection. `judge` gives the regions of designs in columns. None if it no longer agrees with the map."""
    (x, rows), (y, columns) = (np.unique(values, return_index=True) for values in axes)
    if min(len(x), len(y)) < 2:
        return {}
    pairs = [_parted(cells[np.ix_(rows, columns)]) for cells in regions.values()]
    which, cells = np.repeat(np.arange(len(pairs)), [own.shape[-1] for own in pairs]), np.concatenate(pairs, -1)
    inside, outside = (np.array([x[i], y[j]], float) for i, j in cells)

    def holds(points: Array, region: Array) -> Array:
        distinct, index = np.unique(points, axis=1, return_inverse=True)  # nested regions often share an edge
        found = judge(distinct)
        return np.asarray(np.array([found[name] for name in regions])[region, index.ravel()])

    some = slice(None, None, math.ceil(len(which) / _CHECKED) or 1)
    if len(which) and (not holds(inside[:, some], which[some]).all() or holds(outside[:, some], which[some]).any()):
        return None
    precision = np.array([[np.ptp(x)], [np.ptp(y)]]) / _RESOLUTION
    while (wide := np.flatnonzero((abs(inside - outside) > precision).any(0))).size:
        middle = (inside[:, wide] + outside[:, wide]) / 2
        if (middle == inside[:, wide]).all(0).any() or (middle == outside[:, wide]).all(0).any():
            break  # the axis spans only a few floats
        is_in = holds(middle, which[wide])
        inside[:, wide[is_in]], outside[:, wide[~is_in]] = middle[:, is_in], middle[:, ~is_in]
    places = cells.sum(0).T
    return {
        name: dict(zip(map(tuple, places[which == k].tolist()), map(tuple, inside.T[which == k].tolist())))
        for k, name in enumerate(regions)
    }


def _parted(cells: Array) -> Array:
    """The indices of neighbours that differ, as ``[inside or outside, axis, pair]``."""
    first = [np.argwhere(np.diff(cells, axis=axis)) for axis in (0, 1)]
    low, high = np.concatenate(first).T, np.concatenate([first[0] + [1, 0], first[1] + [0, 1]]).T
    return np.where(cells[tuple(low)], [low, high], [high, low])
