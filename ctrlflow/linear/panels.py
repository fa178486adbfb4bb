"""A smooth function of frequency, as one Chebyshev series on each of some panels.

A panel keeps clear of the function's poles, so its series converges geometrically. The last coefficients then bound
what the series leaves out, and the whole series bounds the function between the points where it was evaluated.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._checks import Array
from .realisation import EPS

NODES = 24
MAX_PANELS = 30_000
_PLACES = -np.cos((np.arange(NODES) + 0.5) * math.pi / NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_PLACES, NODES - 1)).T


def cover(poles: Array, top: float, widest: float, start: float = 0.0) -> Array:
    """Rows of (low, high) up to `top`. None is wider than `widest`, or nearer to a pole than its own width."""
    if top > MAX_PANELS * widest:
        raise ValueError(
            f"The gain stays high up to {top:.3g} rad/s, where the delays make it ripple too often to follow. Add "
            "a lag that rolls the gain off, or shorten the delays."
        )
    poles = np.unique(poles[np.isfinite(poles) & (poles != 0)])
    poles = poles.real + 1j * abs(poles.imag)
    first = start or min(abs(poles).min(initial=math.inf) / 2, top)
    edges = np.union1d(start, np.geomspace(first, top, math.ceil(math.log(top / first, 2.5)) + 1))
    waiting, done = np.column_stack([edges[:-1], edges[1:]]), []
    while len(waiting):
        width, centre = waiting[:, 1] - waiting[:, 0], waiting.mean(1)
        room = abs(1j * centre[:, None] - poles).min(1, initial=widest)
        crowded = (width > room) & (width > 1e-13 * centre)
        done.append(waiting[~crowded])
        waiting = halves(waiting[crowded])
    return np.concatenate(done)


def halves(panels: Array) -> Array:
    middle = panels.mean(1)
    return np.column_stack([panels[:, 0], middle, middle, panels[:, 1]]).reshape(-1, 2)


def nodes(panels: Array, places: Array = _PLACES) -> Array:
    """The points of each panel at `places`, which run from −1 to 1."""
    return panels[..., :1] + (panels[..., 1:] - panels[..., :1]) * (places + 1) / 2


def hidden_dip(values: Array) -> Array:
    """How far a function can fall below its least value at the nodes: by its curvature, its remainder and rounding."""
    orders = np.arange(NODES)
    return np.asarray(
        abs(values @ _TO_SERIES) @ ((orders * math.pi / NODES) ** 2 / 8 + 2 * (orders >= NODES - 4) + 256 * EPS)
    )


class Series(NamedTuple):
    """One series for each row of values at the nodes."""

    coefficients: Array
    noise: Array  # how large rounding alone could make the remainder

    @classmethod
    def through(cls, values: Array, errors: Array) -> "Series":
        return cls(values @ _TO_SERIES, 16 * errors.max(-1) + 256 * EPS * abs(values).max(-1))

    @property
    def remainder(self) -> Array:
        return 2 * abs(self.coefficients[..., -4:]).sum(-1)

    @property
    def swing(self) -> Array:
        """The function stays within this of the first coefficient."""
        return abs(self.coefficients[..., 1:]).sum(-1) + self.remainder

    def may_reach(self, level: float) -> Array:
        return abs(self.coefficients[..., 0] - level) <= self.swing

    def extremes(self, index: int) -> tuple[Array, Array]:
        """Every place where one series turns, with its two ends, and its values there."""
        own = self.coefficients[index]
        slope = chebyshev.chebder(chebyshev.chebtrim(own, 1e-14 * abs(own[1:]).max()))
        roots = chebyshev.chebroots(slope)
        places = np.append(roots[(abs(roots.imag) < 1e-4) & (abs(roots.real) < 1)].real, [-1.0, 1.0])
        return places, np.cos(np.outer(np.arccos(places), np.arange(NODES))) @ own
