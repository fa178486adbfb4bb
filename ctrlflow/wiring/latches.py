"""Which discrete states no small disturbance can move, such as a mode with hysteresis.

A latch is often a flag or an index, so a law need not be smooth in it, and it is never nudged for a derivative.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from .equation import Equation

# Of each input. A next value that follows an input moves less for the near ones. One that jumps moves as far, or not.
_NUDGES = np.array([1e-4, -1e-4, 1e-2, -1e-2])


def latched(equation: Equation, point: Sequence[Any], next_values: Callable[[Sequence[Any]], Array]) -> Array:
    """As ``[input, ...]``. `next_values` gives those of the states that have an update, at any point."""
    size, here = len(point), next_values(point)
    places = [size - len(equation.states) + i for i in equation.updated]
    steps = np.multiply.outer(_NUDGES, np.diag([i not in equation.ages for i in range(size)]))
    steps = steps.reshape(*steps.shape, *[1] * (here.ndim - 1))
    nudged = [x + steps[:, :, i] * (1 + abs(x)) for i, x in enumerate(point)]
    there = next_values(nudged)  # [state, nudge, input, ...]
    with np.errstate(invalid="ignore"):
        near, far = np.split(abs(there - here[:, None, None]), 2, axis=1)
        follows = ((near > 0) & (near < far / 2)).any(1)
    for k, place in enumerate(places):
        keeps_its_value = (there[k, :2, place] == nudged[place][:2, place]).all(0) & (here[k] == point[place])
        follows[k, place] &= ~keeps_its_value
    found = np.zeros((size, *here.shape[1:]), bool)
    for _ in places:  # a copy of a latch is one too
        found[places] = ~(follows & ~found).any(1)
    return found
