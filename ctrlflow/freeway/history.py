"""What a run fills in, one row a step.

A state is the densities, the speeds, the entrance's queue and the on-ramps' queues. A demand is the inflow and
the ramps' flows. What leaves is the exit's flow and the off-ramps' flows. `Corridor` names each column.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array

LIMITS = ("full", "empty", "standstill", "top speed", "command")
FULL, EMPTY, STANDSTILL, TOP_SPEED, COMMAND = range(len(LIMITS))


class History(NamedTuple):
    states: Array
    demands: Array
    commands: Array
    leaving: Array
    limits: Array  # one row a kind of limit: the step and section at which it first acted


Advance = Callable[[History, int, int], None]  # fills a history from one step to a later one


def no_limits() -> Array:
    return np.zeros((len(LIMITS), 2), np.int64)
