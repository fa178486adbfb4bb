"""The peak gain from the head of a line to each of its followers."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear.search import summits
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
    ends = itertools.islice(line.levels_along(grid[-1] * np.array([1.0, 1e3])), count)
    is_unbounded = [not is_sampled and further > max(far + 6, 0) for far, further in ends]

    def levels(omega: Array) -> Array:
        """Each follower's own, at its row of frequencies. Many share a row."""
        shared, rows = np.unique(omega, axis=0, return_inverse=True)
        along = zip(rows.ravel(), line.levels_along(shared.ravel()))
        return np.array([level.reshape(shared.shape)[row] for row, level in along])

    along = itertools.islice(line.levels_along(grid), count)
    places, highest = np.transpose([(level.argmax(), level.max()) for level in along])
    places = places.clip(1, len(grid) - 2).astype(int)
    with np.errstate(over="ignore", invalid="ignore"):
        highest = np.fmax(highest, summits(levels, grid[places - 1], grid[places + 1])[1])
        return np.where(is_unbounded, np.inf, np.exp(highest / 2))
