"""Whether the gain stays under 1, for many designs that hear more than the speed ahead.

With the denominator multiplied out, the test is the sign of a function that has none of the designs' poles. So one set
of Chebyshev panels serves them all, and a design drops out at the first frequency that grows.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import frequencies, panels, quasi
from ...linear.quasi import Quasi
from ...wiring.forms.transfer import Transfer
from ..string.connected import Equations
from .judgement import NEAR_EDGE, UNSUPPORTED
from .surroundings import Surroundings

MAX_REACH = 4
_ROUNDING = 1e-13
_MAX_RIPPLE = 1500  # radians of the delays' phase
_CHUNK = 2048  # designs at once, so that their values stay in the processor's cache


class _Recursions(NamedTuple):
    """den·λ^K = Σ numerators[k − 1]·λ^(K − k), where each design is stable while every |λ| is under 1."""

    rows: Callable[[Array, Array], list[Array]]  # den and the numerators of some designs, at the points s
    bound: Callable[[Array], Array]  # on Σ|numerators|/|den| over some designs, at each frequency of `grid`
    grid: Array
    poles: Array
    delay: float
    period: float


def endless(
    den: Quasi, recursion: Sequence[Quasi], period: Any, count: int, wants_peak: bool
) -> tuple[Array, Array, Array]:
    """Whether each design is stable, if its plant is; roughly its peak; and the doubts."""
    if len(recursion) > MAX_REACH or np.ptp(period):
        return np.zeros(count, bool), np.full(count, np.nan), np.full(count, UNSUPPORTED)
    period, grid = float(np.max(period)), np.geomspace(1e-2, 1e6, 161)

    def rows(which: Array, s: Array) -> list[Array]:
        return [row.members(which)(quasi.variable(s, period), s) for row in (den, *recursion)]

    def bound(which: Array) -> Array:
        return np.asarray(sum(_worst_ratio(row, den, which, grid) for row in recursion))

    delay = max(row.longest_delay for row in (den, *recursion)) + period * den.width
    designs = _Recursions(rows, bound, grid, np.zeros(0, complex), delay * len(recursion), period)
    return _sweep(designs, count, wants_peak)


def among(around: Surroundings, own: Transfer, count: int, wants_peak: bool) -> tuple[Array, Array, Array]:
    """The same from head to tail, with each design in one place of a continuous line.

    With den·v = Σ term·(forced + moved·v) for the design's speed v, the tail's is a forced part and a multiple of v.
    """
    speed = own.motion.signal("speed").collapsed()
    terms = [(weight * speed * Quasi.of(1, delay=tap.delay)).over_x(own.gap_is_free) for tap, weight in own.heard]
    terms = [term.collapsed() for term in terms]
    known: dict[bytes, Any] = {}

    def rows(which: Array, s: Array) -> list[Array]:
        if s.tobytes() not in known:
            known[s.tobytes()] = around.responses(own, Equations(s, 0.0))
        heard, (tail_forced, tail_moved) = known[s.tobytes()]
        den, num = own.den.members(which)(s, s), 0 * s
        for term, (forced, moved) in zip(terms, heard):
            if np.any(forced):
                num = num + term.members(which).weighted(s, forced * tail_moved)
            if np.any(moved):
                den = den - term.members(which).weighted(s, moved)
        return [den, num + tail_forced * den if np.any(tail_forced) else num]

    open_poles = around.front.open_poles if around.front else np.zeros(0)
    grid = frequencies.around(np.concatenate([around.slow_poles, open_poles, [-0.1, -100]]))
    with np.errstate(all="ignore"):
        sizes, (tail_forced, tail_moved) = around.responses(own, Equations(1j * grid, 0.0, worst=True))

    def bound(which: Array) -> Array:
        with np.errstate(all="ignore"):
            ratios = [_worst_ratio(term, own.den, which, grid) for term in terms]
            forced, moved = (sum((x[k] * r for x, r in zip(sizes, ratios) if np.any(x[k])), 0 * grid) for k in (0, 1))
            return np.asarray(tail_forced + tail_moved * forced / np.maximum(1 - moved, 0))

    delay = max(row.longest_delay for row in (own.den, *terms)) + around.longest_delay
    return _sweep(_Recursions(rows, bound, grid, around.slow_poles, delay, 0.0), count, wants_peak)


def _worst_ratio(num: Quasi, den: Quasi, which: Array, omega: Array) -> Array:
    """A bound on |num/den| over the designs, from the sizes of the coefficients. It is infinite at low frequencies."""
    width = max(num.width, den.width)
    own = next((term.coefficients for term in den.members(which).terms if not np.any(term.delay)), np.ones(1))
    degree = np.flatnonzero(np.atleast_2d(own).any(0))[-1]
    with np.errstate(all="ignore"):
        above, below = (
            np.atleast_2d(
                sum((abs(quasi.pad(term.coefficients, width)) for term in part.members(which).terms), np.zeros(width))
                / abs(own[..., degree, None])
            ).max(0)
            @ omega ** (np.arange(width)[:, None] - degree)
            for part in (num, den)
        )
        return np.where(below < 2, above / (2 - below), np.inf)


def _sweep(designs: _Recursions, count: int, wants_peak: bool) -> tuple[Array, Array, Array]:
    grows, doubts, peak = np.zeros(count, bool), np.zeros(count, np.int64), np.zeros(count)
    everyone = np.arange(count)
    den, *nums = (row[..., 0].real + np.zeros(count) for row in designs.rows(everyone, np.array([1e-30j])))
    miss = abs(sum(nums) - den) / (abs(den) + 1e-300)
    unit = miss < 1e-12
    doubts[~unit & (miss < 1e-5)] = NEAR_EDGE

    def visit(span: Array, which: Array, depth: int) -> None:
        if len(which) > _CHUNK:
            for some in np.array_split(which, math.ceil(len(which) / _CHUNK)):
                visit(span, some, depth)
            return
        omega = panels.nodes(span)
        rows = designs.rows(which, 1j * omega)
        if wants_peak:
            peak[which] = np.maximum(peak[which], largest_root(rows).max(-1))
        margin, is_outside = _margin(rows, omega)
        weight = np.where(unit[which, None], 1 + (span[1] / omega) ** 2, 1.0) if span[0] == 0 else np.ones(1)
        margin = np.broadcast_to(margin * weight, (len(which), len(omega)))
        grows[which] |= is_outside
        slack = panels.hidden_dip(margin) + 16 * _ROUNDING * weight.max()
        unsure = which[~grows[which] & ~(margin > slack[:, None]).all(-1)]
        if depth == 7:
            doubts[unsure] |= NEAR_EDGE
        for half in panels.halves(span[None]) if depth < 7 else ():
            if (unsure := unsure[~grows[unsure]]).size:
                visit(half, unsure, depth + 1)

    low, highest = 0.0, math.pi / designs.period if designs.period else math.inf
    while low < highest and (which := everyone if wants_peak and low < 30 else np.flatnonzero(~grows)).size:
        if low and not designs.period and (designs.bound(which)[designs.grid > low / 1.15] < 0.98).all():
            break
        if low * designs.delay > _MAX_RIPPLE or low > 1e6:
            doubts[which] |= UNSUPPORTED
            break
        high = min(max(2 * low, 1.0), highest)
        for span in panels.cover(designs.poles, high, 8 / (designs.delay or 1e-300), start=low):
            visit(span, which if wants_peak else which[~grows[which]], 0)
        low = high
    return ~grows & (doubts == 0), np.where(unit & ~grows, 1.0, peak), np.where(grows, 0, doubts)


def _margin(rows: list[Array], omega: Array) -> tuple[Array, Array]:
    """Schur and Cohn's last determinant, which is positive while every root is inside; and where one surely isn't."""
    # An exponential through the denominator's size at the two ends evens the function out, and adds no pole.
    ends = np.log(abs(rows[0][..., [0, -1]]) + 1e-150)
    scale = np.exp(-ends[..., :1] - np.diff(ends) * (omega - omega[0]) / (omega[-1] - omega[0]))
    p = [rows[0] * scale, *(row * -scale for row in rows[1:])]
    is_outside: Any = False
    while True:
        first, last = p[0].real ** 2 + p[0].imag ** 2, p[-1].real ** 2 + p[-1].imag ** 2
        is_outside = is_outside | (last > first * (1 + 1e-9) + _ROUNDING).any(-1)
        if len(p) == 2:
            return first - last, is_outside
        p = [p[0].conj() * own - p[-1] * mirror.conj() for own, mirror in zip(p[:-1], p[:0:-1])]


def largest_root(rows: list[Array]) -> Array:
    first = np.stack(np.broadcast_arrays(*(row / (rows[0] + 1e-300) for row in rows[1:])), -1)
    if len(rows) == 2:
        return np.asarray(abs(first[..., 0]))
    if len(rows) == 3:
        half = first[..., 0] / 2
        spread = np.sqrt(half**2 + first[..., 1])
        return np.maximum(abs(half + spread), abs(half - spread))
    companion = np.zeros((*first.shape, len(rows) - 1), complex) + np.eye(len(rows) - 1, k=-1)
    companion[..., 0, :] = first
    return np.asarray(abs(np.linalg.eigvals(companion)).max(-1))
