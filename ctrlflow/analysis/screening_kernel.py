"""The compiled part of the quick verdicts: poles, rings, and the gain of a vehicle that hears only its leader.

Each design becomes one ratio of polynomials in u, where u = s, or (2/period)·(z − 1)/(z + 1). A delay becomes
an all-pass fraction that is exact for a few samples, and otherwise accurate to 1e-10 at every frequency where
the loop has enough gain to matter.
"""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._numba import borrowed, kernel, shared
from ..linear.realisation import EPS
from .judgement import NEAR_EDGE, ROUGH_DETAIL, UNSUPPORTED, Judgement, Request
from .polynomial_kernels import add_square, fill, find_roots, is_positive, shift, times

UNKNOWN = -1  # a string verdict that is still to be found
SURE = 1e-9  # a relative distance from a boundary that rounding can't bridge
MAX_ORDER = 16
# The ω·delay up to which the all-pass of each order is within 1e-10 of the delay.
_REACH = np.array(
    [(1e-10 * math.comb(2 * n, n) * math.factorial(2 * n + 1)) ** (1 / (2 * n + 1)) for n in range(MAX_ORDER + 1)]
)
SCRATCH, TEST, SIZE, SQUARE, ERRORS, SHARES, ROWS = range(7)


class Layout(NamedTuple):
    """Which terms the designs have. The first is the denominator's undelayed term."""

    sum_of: Array  # for each term, 0 if it is in the denominator, or else how far ahead its vehicle is
    delay_of: Array  # for each term, the index of its delay, or −1
    in_loop: int  # the first so many delays are the denominator's
    reach: int


class Work(NamedTuple):
    terms: Array
    sums: Array  # the denominator and the numerators, with the all-passes multiplied out
    passes: Array
    orders: Array  # of each all-pass
    real: Array  # rows of polynomials
    stack: Array
    wave: Array
    roots: Array  # the follower's, the first wave's and the present wave's: each the next one's first guess
    degrees: Array  # of the polynomials that those roots solved


@shared
def _load(terms: Array, parts: Array, period: float) -> int:
    """Bring the terms into u, by δ = u/(1 − period·u/2), and return their degree."""
    degree = 0
    for term in range(len(parts)):
        for i in range(parts.shape[1]):
            degree = max(degree, i if parts[term, i] != 0 else 0)
    for term in range(len(parts)):
        p = terms[term]
        fill(p[: degree + 1], parts[term, : degree + 1])
        for end in range(1, degree + 1 if period else 0):
            for i in range(end, 0, -1):
                p[i] -= period / 2 * p[i - 1]
    return degree


@shared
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


@shared
def _quiet_beyond(work: Work, layout: Layout, degree: int, line: float, gain: float, omega: float, reach: int) -> bool:
    """Whether the first term outweighs the others up to `reach` on Re u = line, at every frequency above `omega`.

    By Cauchy and Schwarz, (Σ|p|)² ≤ Σ|p|²/share for any shares that add up to 1.
    """
    test, p, shares = work.real[TEST, : degree + 1], work.real[SCRATCH, : degree + 1], work.real[SHARES]
    count, total = 1, 0.0
    while count < len(layout.sum_of) and layout.sum_of[count] <= reach:
        shares[count] = 1e-300
        for i in range(degree, -1, -1):
            shares[count] = shares[count] * omega + abs(work.terms[count, i])
        count, total = count + 1, total + shares[count]
    fill(test, test[:0])
    for term in range(count):
        fill(p, work.terms[term, : degree + 1])
        if line:
            shift(p, line)
        weight = -1.15 * gain * gain / (shares[term] / total + 0.05 / count) if term else 1.0
        add_square(test, work.real[SIZE], p, weight)
    shift(test, omega * omega)
    for value in test:  # noqa: SIM110 (numba has no generator expressions)
        if not value > 0:
            return False
    return True


@shared
def _choose_orders(orders: Array, order: int, delays: Array, period: float) -> float:
    """Set the order for each delay, and return the frequency up to which all are accurate."""
    accurate = math.inf
    for j in range(len(orders)):
        samples = round(delays[j] / period) if period else MAX_ORDER + 1 if delays[j] else 0
        orders[j] = min(order, samples)
        if orders[j] < samples:
            accurate = min(accurate, _REACH[order] / delays[j])
    return accurate


@shared
def _combine(work: Work, layout: Layout, degree: int, row: int, delays: int) -> int:
    """Add up one sum's terms, with the first so many all-passes multiplied out. Returns its length."""
    size = degree + 1
    for j in range(delays):
        size += work.orders[j]
    total, p = work.sums[row, :size], work.real[SCRATCH, :size]
    fill(total, total[:0])
    for term in range(len(layout.sum_of)):
        if layout.sum_of[term] == row:
            fill(p, work.terms[term, : degree + 1])
            for j in range(delays):
                if work.orders[j]:
                    times(p, work.passes[j, : work.orders[j] + 1], -1.0 if layout.delay_of[term] == j else 1.0)
            for i in range(size):
                total[i] += p[i]
    return size


@shared
def _rate(u: complex, period: float) -> float:
    if not period:
        return u.real
    return math.log1p(max(2 * period * u.real / abs(1 - period / 2 * u) ** 2, -1.0)) / (2 * period)


@shared
def _solve(work: Work, slot: int, degree: int, period: float, noise: float) -> tuple[int, int]:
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


@shared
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


@shared
def _exceeds(work: Work, size: int, level: float) -> int:
    """The sign test of level·|den|² − |num|², with the two squares in SQUARE and SCRATCH."""
    rows = work.real
    for i in range(size):
        rows[TEST, i] = level * rows[SQUARE, i] + rows[SCRATCH, i]
    return -is_positive(rows[TEST, :size], work.stack)


@shared
def _string(work: Work, size: int, wants_peak: bool) -> tuple[bool, float, int]:
    """Whether |G| ≤ 1, the peak, and the doubts."""
    rows = work.real
    den, num, sizes = rows[SQUARE, :size], rows[SCRATCH, :size], rows[SIZE, :size]
    for i in range(size):
        den[i] = num[i] = sizes[i] = 0.0
    add_square(den, sizes, work.sums[0, :size], 1.0)
    add_square(num, sizes, work.sums[1, :size], -1.0)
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


@shared
def _ring(work: Work, size: int, cars: int, period: float, noise: float, every: bool) -> tuple[complex, int]:
    """The ring's rightmost root and the doubts. Unless `every` wave is wanted, the first to grow ends it."""
    sums, worst, doubts, steady = work.sums, 0j, 0, 0.0
    for ahead in range(1, len(sums)):
        steady += sums[ahead, 0]
    miss = abs(sums[0, 0] - steady) / (abs(sums[0, 0]) + abs(steady))
    for k in range(cars // 2 + 1):
        turn = np.exp(2j * math.pi * k / cars)
        conserved = int(k == 0 and miss <= 4 * EPS)
        degree = size - 1 - conserved
        if degree < 1 or 4 * EPS < miss < SURE:
            return worst, UNSUPPORTED
        for i in range(degree + 1):
            heard = 0j
            for ahead in range(len(sums) - 1, 0, -1):
                heard = turn * (heard + sums[ahead, i + conserved])
            work.wave[i] = sums[0, i + conserved] - heard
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


@shared
def _trusted(
    work: Work, layout: Layout, degree: int, root: complex, timing: Array, accurate: float, reach: int
) -> bool:
    """Whether the all-passes are accurate at this root, and wherever one further right could be."""
    if math.isinf(accurate):
        return True
    longest = 0.0
    for j in range(len(work.orders) if reach else layout.in_loop):
        longest = max(longest, timing[j])
    gain = math.exp(-min(_rate(root, timing[-1]), 0.0) * longest)
    return abs(root) <= accurate and _quiet_beyond(
        work, layout, degree, min(root.real, 0.0), gain, 1.3 * accurate, reach
    )


@shared
def _judge(
    work: Work, layout: Layout, parts: Array, timing: Array, known: int, request: Request, out: Judgement, i: int
) -> int:
    """`timing` holds the delays and then the period."""
    rows, period = work.real, timing[-1]
    degree = _load(work.terms, parts, period)
    if degree == 0:
        return UNSUPPORTED
    own_steady, heard_steady = 0.0, 0.0
    for term in range(len(parts)):
        own_steady += parts[term, 0] if layout.sum_of[term] == 0 else 0.0
        heard_steady += parts[term, 0] if layout.sum_of[term] else 0.0
    if own_steady == 0 and not request.growth_rate:
        if request.peak:
            out.peak[i] = math.inf
        return 0 if heard_steady == 0 or not request.ring else UNSUPPORTED  # a pole at zero
    for order in range(4, MAX_ORDER + 1, 2):
        accurate = _choose_orders(work.orders, order, timing, period)
        if math.isfinite(accurate) and not _quiet_beyond(work, layout, degree, 0.0, 1.0, accurate, layout.reach):
            continue
        for j in range(len(work.orders)):
            _all_pass(work.passes[j], rows[SCRATCH], timing[j], period, work.orders[j])
        size, noise = _combine(work, layout, degree, 0, layout.in_loop), 1e-13 if math.isinf(accurate) else 1e-11
        fill(work.wave[:size], work.sums[0, :size])
        best, doubts = _solve(work, 0, size - 1, period, noise)
        if doubts == UNSUPPORTED:
            return doubts
        root = work.roots[0, best]
        settles = root.real < 0 and not doubts
        if (settles or request.growth_rate) and not _trusted(work, layout, degree, root, timing, accurate, 0):
            continue
        calm, growth = False, _rate(root, period)
        if settles and request.non_oscillatory:
            calm, doubts = _is_calm(work.roots[0, : size - 1], rows[ERRORS], best, period)
        if request.growth_rate and not request.ring and rows[ERRORS, best] > 1e-7 * abs(root):
            doubts |= ROUGH_DETAIL
        for row in range(int(layout.in_loop == len(work.orders)), layout.reach + 1):
            size = _combine(work, layout, degree, row, len(work.orders))
        stable, peak = settles and known > 0, math.inf
        if settles and known == UNKNOWN:
            stable, peak, doubt = _string(work, size, request.peak)
            doubts |= doubt
        ring_stable = stable
        # A string-stable vehicle is stable on every ring, but for G(0) = −1.
        if request.ring and (request.growth_rate or not stable or own_steady * heard_steady < 0):
            root, doubt = _ring(work, size, request.ring, period, noise, request.growth_rate)
            if doubt == UNSUPPORTED:
                return doubt
            if request.growth_rate and not _trusted(work, layout, degree, root, timing, accurate, layout.reach):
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


@kernel("the quick verdicts")
def judge_all(
    work: Work,
    layout: Layout,
    parts: Array,
    timing: Array,
    known: Array,
    request: Request,
    out: Judgement,
    doubts: Array,
) -> None:
    work, layout, parts, timing = borrowed(work), borrowed(layout), borrowed(parts), borrowed(timing)
    out = borrowed(out)
    for i in range(len(parts)):
        doubts[i] = _judge(work, layout, parts[i], timing[i], known[i], request, out, i)
