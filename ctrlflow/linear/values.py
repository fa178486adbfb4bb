"""A delay system's values at any points of the plane, its own roots included."""

import numpy as np

from .._checks import Array
from .cancelling import near_zero
from .ratio import Ratio
from .realisation import Realisation

_ENTRIES = 2_000_000  # of the matrices that are solved at once


def _pieces(system: Realisation, points: int) -> list[slice]:
    size = max(1, _ENTRIES // (1 + system.nstates + len(system.d)) ** 2)
    return [slice(first, first + size) for first in range(0, max(points, 1), size)]


def in_pieces(system: Realisation, s: Array, x: Array, refine: bool = False) -> Array:
    """`Realisation.response`, for more points than would fit in memory at once."""
    return np.concatenate([system.response(s[piece], x[piece], refine) for piece in _pieces(system, len(s))])


def evaluate(system: Realisation | Ratio, s: Array) -> Array:
    """As ``[output, input, point]``."""
    if isinstance(system, Ratio):
        return system.at(s)[None, None]
    found, direct = np.empty((len(s), system.noutputs, system.ninputs), complex), np.ones(len(s), bool)
    if system.conserved and (abs(s) * system.delays.sum() < 0.5).any() and (series := near_zero(system)):
        direct = ~series.covers(s)
        found[~direct] = series(s[~direct])
    points = s[direct]
    found[direct] = np.concatenate([_evaluate(system, points[own], len(s) > 1) for own in _pieces(system, len(points))])
    return found.transpose(1, 2, 0)


def _evaluate(system: Realisation, s: Array, on_contour: bool) -> Array:
    at_zero = (s == 0) & bool(system.conserved)
    try:
        if not at_zero.any():
            return system.response(s, refine=True)
    except np.linalg.LinAlgError:
        pass
    if len(s) > 1:
        return np.concatenate([_evaluate(system, half, on_contour) for half in np.array_split(s, 2)])
    # A root of the characteristic matrix. The mean round it gives the limit, unless it is a pole.
    circle = 1e-5 * np.exp(1j * (0.05 + np.arange(8) * np.pi / 4))
    near, far = system.response(s + circle), system.response(s + 2 * circle)
    growth = abs(near).mean(0) / np.maximum(abs(far).mean(0), 1e-300)
    # ct.nyquist_plot starts at 0 and indents only for its own types. For up to two integrators,
    # a value from just right of the pole closes the contour on the correct side.
    indent = on_contour & (s[0] == 0) & (growth < 6)
    pole = np.where(indent, system.response(s + 1e-4 * circle[0])[0], complex(np.inf, np.nan))
    return np.where(growth > 1.5, pole, near.mean(0))[None]
