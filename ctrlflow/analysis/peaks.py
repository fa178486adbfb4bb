"""The peak gain from the head of a line to each of its followers."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ..linear.search import ZOOM
from .response import Response


class Product:
    """Vehicles whose own maps multiply, from front to back."""

    def __init__(self, responses: Sequence[Response]):
        self.responses = responses

    def levels_along(self, omega: Array) -> Iterator[Array]:
        """ln|G|² from the head to each follower."""
        own = {response: response.evaluate(omega)[1] for response in dict.fromkeys(self.responses)}
        return itertools.accumulate(own[response] for response in self.responses)


def peaks_along(line: Any, grid: Array, count: int, is_sampled: bool) -> Array:
    """For the first `count` followers. Each one's highest point on `grid`, which resolves every pole, is refined."""
    grids, rows = grid[None], np.zeros(count, int)
    ends = itertools.islice(line.levels_along(grid[-1] * np.array([1.0, 1e3])), count)
    is_unbounded = [not is_sampled and further > max(far + 6, 0) for far, further in ends]
    for _ in range(4):
        levels = (level.reshape(grids.shape)[row] for row, level in zip(rows, line.levels_along(grids.ravel())))
        best = [(int(own.argmax()), own.max()) for own in levels]
        places = np.clip([place for place, _ in best], 1, grids.shape[1] - 2)
        brackets = np.column_stack([grids[rows, places - 1], grids[rows, places + 1]])
        brackets, rows = np.unique(brackets, axis=0, return_inverse=True)
        rows = rows.ravel()  # NumPy 2.0.0 gives a column
        grids = brackets[:, :1] + np.diff(brackets) * ZOOM
    with np.errstate(over="ignore"):
        return np.where(is_unbounded, np.inf, np.exp(np.array([level for _, level in best]) / 2))
