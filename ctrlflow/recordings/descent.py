"""Least squares within bounds, by Levenberg and Marquardt's method.

Each evaluation is a simulation, and real cars put several parameters on their bounds. SciPy's solvers creep towards
those. Here each step is the exact minimum of the damped model within them, so a descent takes far fewer.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from .._checks import Array

_APPROACH = 0.95  # of the way to a bound in one step, since on it the other parameters may have no effect
_SHORTEST = 1e-7  # step, in sizes
_ROUNDING = 1e-12  # of the curvature, under which the damping never falls


class Quadratic(NamedTuple):
    """For the residuals r and their Jacobian J."""

    cost: float  # rᵀr
    pull: Array  # Jᵀr
    gram: Array  # JᵀJ
    slack: float  # a fall in the cost that is too small to matter


class Minimum(NamedTuple):
    x: Array
    cost: float
    settled: bool


def minimise(
    model: Callable[[Array], Quadratic],
    x: Array,
    bounds: tuple[Array, Array],
    size: Array,
    damping: float,
    most: int,
) -> Minimum:
    """It has settled once a step promises no more than the slack. It takes at `most` so many.

    At first, a step as long as a variable's `size` must gain the share `damping` of the cost.
    """
    here = model(x)
    for _ in range(most):
        gram, pull = here.gram * size * size[:, None], here.pull * size
        ridge = np.maximum(damping * here.cost, _ROUNDING * gram.diagonal()) + 1e-300
        root = np.linalg.cholesky(gram + np.diag(ridge))
        room = [_APPROACH * (bound - x) / size for bound in bounds]
        step = lsq_linear(root.T, -np.linalg.solve(root, pull), room, method="bvls").x.clip(*room)
        promised = -step @ (2 * pull + gram @ step)
        if promised <= here.slack or abs(step).max() < _SHORTEST:
            return Minimum(x, here.cost, True)
        there = model(x + step * size)
        kept = (here.cost - there.cost) / promised
        if kept < 0.25:  # enough to shorten the step, however slight the damping was
            damping = max(4 * damping, promised / (step @ step) / here.cost)
        elif kept > 0.75:
            damping /= 8
        if kept > 0:
            x, here = x + step * size, there
    return Minimum(x, here.cost, False)
