"""What the kernels of both models share. Importing this loads numba."""

import numpy as np

from .._checks import Array
from .._numba import inner, kernel

compiled = kernel("the freeway model")


@inner
def note(limits: Array, kind: int, step: int, section: int) -> None:
    if limits[kind, 0] == 0:
        limits[kind, 0], limits[kind, 1] = step, section


@inner
def admit(waiting: float, arriving: float, allowed: float) -> tuple[float, float]:
    """The vehicles that enter, and those that stay in the queue."""
    left = waiting + arriving - allowed
    if left == 0:
        return allowed, 0.0
    # A long queue rounds coarsely, and the same way at every step. So let in exactly what it loses.
    for rounded in (left, np.nextafter(left, np.inf)):
        entering = arriving - (rounded - waiting)
        if 0 <= entering <= allowed:
            return entering, rounded
    return allowed, left
