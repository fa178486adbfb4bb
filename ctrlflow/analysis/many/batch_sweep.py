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
from ..string.connected import Equations, Head, HeadToTail
from .judgement import NEAR_EDGE, UNSUPPORTED

MAX_REACH = 4
_ROUNDING = 1e-13
_MAX_RIPPLE = 1500  # radians of the delays' phase
_CHUNK = 2048  # designs at once, so that their values stay in the processor's cache


class _Recursions(NamedTuple):
    """den·λ^K = Σ numerators[k − 1]·λ^(K − k), where each design is stable while every |λ| is under 1."""

    den: Quasi
    numerators: Callable[[Array, Array], list[Array]]  # of some designs, at the points s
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

    def numerators(which: Array, s: Array) -> list[Array]:
        return [row.members(which)(quasi.variable(s, period), s) for row in recursion]

    def bound(which: Array) -> Array:
        return np.asarray(sum(_worst_ratio(row, den, which, grid) for row in recursion))

    delay = max(row.longest_delay for row in (den, *recursion)) + period * den.width
    designs = _Recursions(den, numerators, bound, grid, np.zeros(0, complex), delay * len(recursion), period)
    return _sweep(designs, count, wants_peak)


def behind(ahead: HeadToTail, own: Transfer, count: int, wants_peak: bool) -> tuple[Array, Array, Array]:
    """The same from head to tail, with each design last in a continuous line that starts with `ahead`."""
    speed = own.motion.signal("speed").collapsed()
    sources: list[Transfer | Head] = [*ahead.transfers[::-1], ahead.head]
    places = [int(min(tap.ahead, len(sources))) - 1 for tap, _ in own.heard]
    terms = [(weight * speed * Quasi.of(1, delay=tap.delay)).over_x(own.gap_is_free) for tap, weight in own.heard]
    terms = [term.collapsed() for term in terms]
    known: dict[bytes, list[Array]] = {}

    def heard(equations: Equations) -> list[Array]:
        solved = [1.0, *(z.mantissa * np.exp2(np.minimum(z.exponent, 300)) for z in ahead.walk(equations))][::-1]
        return [solved[i] * equations.signal(sources[i], tap.what, 0.0)[0] for i, (tap, _) in zip(places, own.heard)]

    def numerators(which: Array, s: Array) -> list[Array]:
        if s.tobytes() not in known:
            known[s.tobytes()] = heard(Equations(s, 0.0))
        return [sum((term.members(which).weighted(s, x) for term, x in zip(terms, known[s.tobytes()])), 0 * s)]

    grid = frequencies.around(np.concatenate([ahead.slow_poles, ahead.open_poles, [-0.1, -100]]))
    with np.errstate(all="ignore"):
        sizes = heard(Equations(1j * grid, 0.0, worst=True))

    def bound(which: Array) -> Array:
        with np.errstate(all="ignore"):
            return sum((size * _worst_ratio(t, own.den, which, grid) for t, size in zip(terms, sizes)), 0 * grid)

    delay = max(row.longest_delay for row in (own.den, *terms)) + ahead.delays.sum()
    return _sweep(_Recursions(own.den, numerators, bound, grid, ahead.slow_poles, delay, 0.0), count, wants_peak)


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
    steady = abs(designs.den.at_zero + np.zeros(count)) + 1e-300
    at_zero = sum(designs.numerators(everyone, np.array([1e-30j])))[..., 0].real  # type: ignore[index]
    miss = abs(at_zero - designs.den.at_zero) / steady
    unit = miss < 1e-12
    doubts[~unit & (miss < 1e-5)] = NEAR_EDGE

    def visit(span: Array, which: Array, depth: int) -> None:
        if len(which) > _CHUNK:
            for some in np.array_split(which, math.ceil(len(which) / _CHUNK)):
                visit(span, some, depth)
            return
        omega = panels.nodes(span)
        s = 1j * omega
        den = designs.den.members(which)(quasi.variable(s, designs.period), s)
        rows = [den, *designs.numerators(which, s)]
        if wants_peak:
            peak[which] = np.maximum(peak[which], _largest_root(rows).max(-1))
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


def _largest_root(rows: list[Array]) -> Array:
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
