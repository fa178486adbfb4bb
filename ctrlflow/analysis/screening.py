"""A compiled verdict for many designs. It says when it isn't sure, and the exact verdict then decides.

Each design becomes one ratio of polynomials in u, where u = s, or (2/period)·(z − 1)/(z + 1). A delay becomes
an all-pass fraction that is exact for a few samples, and otherwise accurate to 1e-10 at every frequency where
the loop has enough gain to matter.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from .._checks import Array
from .._numba import can_cache
from ..linear.polynomials import Transfer
from ..linear.realisation import EPS
from .judgement import NEAR_EDGE, ROUGH_DETAIL, UNSUPPORTED, Judgement, Request
from .polynomial_kernels import MAX_DEPTH, OPTIONS, add_square, fill, find_roots, inner, is_positive, shift, times

SURE = 1e-9  # a relative distance from a boundary that rounding can't bridge
MAX_ORDER = 16
# The ω·delay up to which the all-pass of each order is within 1e-10 of the delay.
_REACH = np.array(
    [(1e-10 * math.comb(2 * n, n) * math.factorial(2 * n + 1)) ** (1 / (2 * n + 1)) for n in range(MAX_ORDER + 1)]
)
OWN, LOOP, LEAD, LINK, DEN, NUM, PASS, LINK_PASS, SCRATCH, TEST, SIZE, SQUARE, ERRORS, _ROWS = range(14)


class _Work(NamedTuple):
    real: Array  # rows of polynomials
    stack: Array
    wave: Array
    roots: Array  # the follower's, the first wave's and the present wave's: each the next one's first guess
    degrees: Array  # of the polynomials that those roots solved


@inner
def _load(rows: Array, parts: Array, period: float) -> int:
    """Bring the four polynomials into u, by δ = u/(1 − period·u/2), and return their degree."""
    degree = 0
    for part in range(4):
        for i in range(parts.shape[1]):
            degree = max(degree, i if parts[part, i] != 0 else 0)
    for part in range(4):
        p = rows[part]
        fill(p[: degree + 1], parts[part, : degree + 1])
        for end in range(1, degree + 1 if period else 0):
            for i in range(end, 0, -1):
                p[i] -= period / 2 * p[i - 1]
    return degree


@inner
def _all_pass(out: Array, scratch: Array, delay: float, period: float, order: int) -> None:
    """q such that q(−u)/q(u) stands for the delay: the continued fraction of tanh(s·delay/2), cut short."""
    for i in range(order + 1):
        out[i] = scratch[i] = 0.0
    out[0] = scratch[0] = 1.0
    if order:
        out[1] = delay / 2
    for j in range(1, order):
        weight = (delay * delay - (j * period) ** 2) / (4 * (2 * j + 1) * (2 * j - 1))
        for i in range(j + 1, -1, -1):
            out[i], scratch[i] = out[i] + (weight * scratch[i - 2] if i > 1 else 0.0), out[i]


@inner
def _quiet_beyond(rows: Array, degree: int, line: float, gain: float, omega: float, whole: bool) -> bool:
    """Whether the undelayed term outweighs the others on Re u = line, at every frequency above `omega`."""
    test, p = rows[TEST, : degree + 1], rows[SCRATCH, : degree + 1]
    fill(test, test[:0])
    for part in range(4 if whole else 2):
        fill(p, rows[part, : degree + 1])
        if line:
            shift(p, line)
        add_square(test, rows[SIZE], p, 1.0 if part == OWN else -gain * gain * (3.0 if whole else 1.2))
    shift(test, omega * omega)
    for value in test:  # noqa: SIM110 (numba has no generator expressions)
        if not value > 0:
            return False
    return True


@inner
def _orders(order: int, delay: float, link_delay: float, period: float) -> tuple[int, int, float]:
    """The order for each delay, and the frequency up to which both are accurate."""
    own, link, reach = 0, 0, math.inf
    if delay:
        own = min(order, round(delay / period)) if period else order
        if not period or own < round(delay / period):
            reach = _REACH[own] / delay
    if link_delay:
        link = min(order, round(link_delay / period)) if period else order
        if not period or link < round(link_delay / period):
            reach = min(reach, _REACH[link] / link_delay)
    return own, link, reach


@inner
def _combine(rows: Array, degree: int, own: int, link: int) -> None:
    """den = own·q + loop·q̄ and num = lead·q̄·r + link·q·r̄, with q and r the two all-passes. den lacks r."""
    q, r = rows[PASS, : own + 1], rows[LINK_PASS, : link + 1]
    for part in range(4):
        size = degree + own + (link if part >= LEAD else 0) + 1
        term, total = rows[SCRATCH, :size], rows[NUM if part >= LEAD else DEN, :size]
        fill(term, rows[part, : degree + 1])
        times(term, q, -1.0 if part in (LOOP, LEAD) else 1.0)
        if part >= LEAD and link:
            times(term, r, -1.0 if part == LINK else 1.0)
        for i in range(size):
            total[i] = term[i] + (total[i] if part % 2 else 0.0)


@inner
def _rate(u: complex, period: float) -> float:
    if not period:
        return u.real
    return math.log1p(max(2 * period * u.real / abs(1 - period / 2 * u) ** 2, -1.0)) / (2 * period)


@inner
def _solve(work: _Work, slot: int, degree: int, period: float, noise: float) -> tuple[int, int]:
    """Find the roots of `work.wave`. Returns the rightmost one's index, and the doubts."""
    p, roots, errors = work.wave[: degree + 1], work.roots[slot, :degree], work.real[ERRORS]
    warm = work.degrees[slot] == degree
    work.degrees[slot] = 0
    if p[degree] == 0 or p[0] == 0 or not find_roots(p, roots, errors, warm, noise):
        return 0, UNSUPPORTED
    work.degrees[slot] = degree
    best, unsure, grows = 0, False, False
    for k in range(degree):
        margin = errors[k] + SURE * (abs(roots[k].real) + abs(roots[k].imag))
        grows |= roots[k].real > margin
        unsure |= not abs(roots[k].real) > margin or (period > 0 and abs(roots[k]) * period > 1e6)
        if _rate(roots[k], period) > _rate(roots[best], period):
            best = k
    return best, NEAR_EDGE if unsure and (period > 0 or not grows) else 0


@inner
def _is_calm(roots: Array, errors: Array, best: int, period: float) -> tuple[bool, int]:
    """Whether the slowest pole is real, and positive in z; and the doubts."""
    u = roots[best]
    size, rate = abs(u), _rate(u, period)
    rivals = 0
    for k in range(len(roots)):
        rivals += k != best and _rate(roots[k], period) > rate - 1e-4 * abs(rate) - errors[k] - errors[best]
    real = abs(u.imag) <= 1e-7 * size
    sure = rivals == 0 if real else rivals == 1 and abs(u.imag) > 1e-3 * size + 10 * errors[best]
    return real and size * period < 2, 0 if sure and rate * period > -6 else ROUGH_DETAIL


@inner
def _exceeds(work: _Work, size: int, level: float) -> int:
    """The sign test of level·|den|² − |num|², with the two squares in SQUARE and SCRATCH."""
    rows = work.real
    for i in range(size):
        rows[TEST, i] = level * rows[SQUARE, i] + rows[SCRATCH, i]
    return -is_positive(rows[TEST, :size], work.stack)


@inner
def _string(work: _Work, size: int, wants_peak: bool) -> tuple[bool, float, int]:
    """Whether |G| ≤ 1, the peak, and the doubts."""
    rows = work.real
    den, num, sizes = rows[SQUARE, :size], rows[SCRATCH, :size], rows[SIZE, :size]
    for i in range(size):
        den[i] = num[i] = sizes[i] = 0.0
    add_square(den, sizes, rows[DEN, :size], 1.0)
    add_square(num, sizes, rows[NUM, :size], -1.0)
    # Divide out the root at zero frequency, and again where the design is exactly marginal.
    first = 0
    while first < min(2, size - 1) and abs(den[first] + num[first]) <= 4 * EPS * sizes[first]:
        first += 1
    stable, doubts = False, 0
    for slack in (-SURE, SURE):
        for i in range(first, size):
            rows[TEST, i] = den[i] + num[i] + slack * sizes[i]
        found = is_positive(rows[TEST, first:size], work.stack)
        stable, doubts = slack < 0 and found > 0, NEAR_EDGE if slack > 0 and found >= 0 else 0
        if stable:
            break
    if not wants_peak or (stable and first):
        return stable, 1.0, doubts
    low, high = (1e-12, 1.0) if stable else (1.0, 1e6)
    for _ in range(38):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _exceeds(work, size, middle) > 0 else (low, middle)
    return stable, math.sqrt(low), doubts | (0 if 2e-12 < low < 5e5 else ROUGH_DETAIL)


@inner
def _ring(work: _Work, size: int, cars: int, period: float, noise: float, every: bool) -> tuple[complex, int]:
    """The ring's rightmost root and the doubts. Unless `every` wave is wanted, the first to grow ends it."""
    den, num = work.real[DEN], work.real[NUM]
    worst, doubts = 0j, 0
    for k in range(cars // 2 + 1):
        turn = np.exp(2j * math.pi * k / cars)
        miss = abs(den[0] - num[0]) / (abs(den[0]) + abs(num[0]))
        conserved = int(k == 0 and miss <= 4 * EPS)
        degree = size - 1 - conserved
        if degree < 1 or 4 * EPS < miss < SURE:
            return worst, UNSUPPORTED
        for i in range(degree + 1):
            work.wave[i] = den[i + conserved] - turn * num[i + conserved]
        if k == 2:
            fill(work.roots[3], work.roots[2])
            work.degrees[3] = work.degrees[2]
        slot = min(k, 2) + 1
        best, doubt = _solve(work, slot, degree, period, noise)
        root = work.roots[slot, best]
        if doubt == UNSUPPORTED or (not every and not doubt and root.real > 0):
            return root, doubt
        doubts |= doubt
        if k == 0 or _rate(root, period) > _rate(worst, period):
            worst, rough = root, work.real[ERRORS, best] > 1e-7 * abs(root) or _rate(root, period) * period < -6
    return worst, doubts | (ROUGH_DETAIL if rough and every else 0)


@inner
def _trusted(rows: Array, degree: int, root: complex, period: float, late: float, reach: float, whole: bool) -> bool:
    """Whether the all-passes are accurate at this root, and wherever one further right could be."""
    if math.isinf(reach):
        return True
    gain = math.exp(-min(_rate(root, period), 0.0) * late)
    return abs(root) <= reach and _quiet_beyond(rows, degree, min(root.real, 0.0), gain, 1.3 * reach, whole)


@inner
def _judge(
    work: _Work, parts: Array, delay: float, link_delay: float, period: float, request: Request, out: Judgement, i: int
) -> int:
    rows = work.real
    degree = _load(rows, parts, period)
    if degree == 0:
        return UNSUPPORTED
    if rows[OWN, 0] + rows[LOOP, 0] == 0 and not request.growth_rate:
        if request.peak:
            out.peak[i] = math.inf
        return 0 if rows[LEAD, 0] + rows[LINK, 0] == 0 or not request.ring else UNSUPPORTED  # a pole at zero
    for order in range(4, MAX_ORDER + 1, 2):
        own, link, reach = _orders(order, delay, link_delay, period)
        if math.isfinite(reach) and not _quiet_beyond(rows, degree, 0.0, 1.0, reach, True):
            continue
        _all_pass(rows[PASS], rows[SCRATCH], delay, period, own)
        _all_pass(rows[LINK_PASS], rows[SCRATCH], link_delay, period, link)
        _combine(rows, degree, own, link)
        size, noise = degree + own + 1, 1e-13 if math.isinf(reach) else 1e-11
        fill(work.wave[:size], rows[DEN, :size])
        best, doubts = _solve(work, 0, size - 1, period, noise)
        if doubts == UNSUPPORTED:
            return doubts
        root, late = work.roots[0, best], max(delay, link_delay)
        settles = root.real < 0 and not doubts
        if (settles or request.growth_rate) and not _trusted(rows, degree, root, period, delay, reach, False):
            continue
        calm, growth = False, _rate(root, period)
        if settles and request.non_oscillatory:
            calm, doubts = _is_calm(work.roots[0, : size - 1], rows[ERRORS], best, period)
        if request.growth_rate and not request.ring and rows[ERRORS, best] > 1e-7 * abs(root):
            doubts |= ROUGH_DETAIL
        for j in range(size, size + link):
            rows[DEN, j] = 0.0
        size += link
        times(rows[DEN, :size], rows[LINK_PASS, : link + 1], 1.0)
        stable, peak, doubt = _string(work, size, request.peak) if settles else (False, math.inf, 0)
        doubts |= doubt
        ring_stable = stable
        if request.ring and (request.growth_rate or not stable):
            root, doubt = _ring(work, size, request.ring, period, noise, request.growth_rate)
            if doubt == UNSUPPORTED:
                return doubt
            if request.growth_rate and not _trusted(rows, degree, root, period, late, reach, True):
                continue
            ring_stable, growth = root.real < 0 and not doubt & NEAR_EDGE, _rate(root, period)
            doubts |= doubt
        out.plant_stable[i], out.string_stable[i], out.non_oscillatory[i] = settles, stable, calm
        out.ring_stable[i] = ring_stable and request.ring > 0
        if request.peak:
            out.peak[i] = peak
        if request.growth_rate:
            out.growth_rate[i] = growth
        return doubts
    return UNSUPPORTED


@numba.njit(cache=can_cache(), **OPTIONS)
def _judge_all(work: _Work, parts: Array, timing: Array, request: Request, out: Judgement, doubts: Array) -> None:
    for i in range(len(parts)):
        doubts[i] = _judge(work, parts[i], timing[i, 0], timing[i, 1], timing[i, 2], request, out, i)


def screen(transfer: Transfer, period: Array, count: int, request: Request) -> tuple[Judgement, Array]:
    """Judge `count` designs. Returns the judgements, and each one's doubts as flags."""
    width = transfer.own.shape[-1]
    parts, timing = np.empty((count, 4, width)), np.empty((count, 3))
    for k in range(4):
        parts[:, k] = transfer[k]
    timing[:, 0], timing[:, 1], timing[:, 2] = transfer.delay, transfer.link_delay, period
    size = width + 2 * MAX_ORDER + 1
    work = _Work(
        np.zeros((_ROWS, size)),
        np.zeros((MAX_DEPTH, size)),
        np.zeros(size, complex),
        np.zeros((4, size), complex),
        np.zeros(4, np.int64),
    )
    out, doubts = Judgement.blank(count), np.zeros(count, np.int64)
    out.valid[:] = True
    _judge_all(work, parts, timing, request, out, doubts)
    doubts[~np.isfinite(parts).all((1, 2))] = UNSUPPORTED
    return out, doubts
