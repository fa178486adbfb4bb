"""How far a design lies from the nearest unstable one, with each parameter's range as its unit."""

import itertools

import numpy as np
from scipy.stats import qmc

from .._checks import Array
from .problem import Problem

FARTHEST = 1.0
_RADII = np.concatenate([np.geomspace(1e-7, 0.02, 6, endpoint=False), np.arange(0.02, FARTHEST + 0.01, 0.04)])


def _directions(size: int) -> Array:
    if size == 2:
        angles = np.arange(24) * np.pi / 12
        return np.array([np.cos(angles), np.sin(angles)])
    steps = np.array(list(itertools.product((-1, 0, 1), repeat=size))) if size <= 3 else np.eye(size)
    if size > 3:
        steps = np.vstack([steps, -steps, qmc.Sobol(size, rng=0).random(32) - 0.5])
    steps = steps[steps.any(1)]
    return (steps / np.linalg.norm(steps, axis=1, keepdims=True)).T


def fails(problem: Problem, unit: Array) -> Array:
    """Past the bounds, a design that isn't stable is still an edge, unless it doesn't exist (a negative lag)."""
    exists, stable = problem.stable(unit)
    return ~stable & (exists | ((unit >= 0) & (unit <= 1)).all(0))


def edges(problem: Problem, centre: Array) -> Array:
    """The first unstable design along each of many rays from `centre`, as columns."""
    directions = _directions(len(centre))
    along = centre[:, None, None] + directions[:, :, None] * _RADII
    failing = fails(problem, along.reshape(len(centre), -1)).reshape(-1, len(_RADII))
    directions, first = directions[:, failing.any(1)], failing[failing.any(1)].argmax(1)
    near, far = np.where(first > 0, _RADII[first - 1], 0), _RADII[first]
    for _ in range(10 if first.size else 0):
        middle = (near + far) / 2
        beyond = fails(problem, centre[:, None] + directions * middle)
        near, far = np.where(beyond, near, middle), np.where(beyond, middle, far)
    return centre[:, None] + directions * far


def distance(edge_points: Array, unit: Array) -> Array:
    """From each design in `unit` to the nearest of `edge_points`."""
    apart = np.linalg.norm(edge_points[:, :, None] - unit[:, None, :], axis=0)
    return apart.min(0, initial=FARTHEST)
