"""Quick verdicts from polynomials: poles, rings, and the gain of a vehicle that hears only its leader."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import quasi
from ...linear.polynomials import find_roots, greatest_ratio, sign_on_half_line, squared, squared_sizes
from ...linear.quasi import Quasi
from ...linear.realisation import EPS
from .batch_designs import MAX_ORDER, Designs, growth_rates
from .judgement import NEAR_EDGE, ROUGH_DETAIL, UNSUPPORTED, Judgement, Request, Screened, groups

SURE = 1e-9  # a relative distance from a boundary that rounding can't bridge
_SHORTEST_WINDOW = 1e-4  # in s, to the power of its integrators: a shorter one's terms cancel to too few digits
_EIGENVALUE_ERROR = 1e-7  # relative, and in 1/s: as much as rounding splits a double pole by
_CHUNK = 32_768  # coefficients at once, so that they stay in the processor's cache


class _Roots(NamedTuple):
    """Every root as ``[root, design]``, and each design's rightmost one."""

    roots: Array
    rates: Array
    errors: Array
    rightmost: Array
    rate: Array
    error: Array
    doubts: Array


def judge(designs: Designs, request: Request) -> Screened:
    found, doubts = Judgement.unsupported(len(designs))
    degrees, (own, heard) = designs.degrees, designs.at_zero
    # Where delayed terms cancel at zero frequency, only the exact verdict can tell a pole there from rounding.
    is_open = (degrees > 0) & ~(abs(own) < SURE * abs(designs.lowest[: designs.ahead.count(0)]).sum((0, 1)))
    if designs.conserved:
        is_open &= designs.delays.min(0, initial=1) ** designs.conserved > _SHORTEST_WINDOW
    if not request.growth_rate:  # a pole at zero settles all else
        has_pole_at_zero = is_open & (own == 0)
        found.peak[has_pole_at_zero] = math.inf if request.peak else math.nan
        doubts[has_pole_at_zero & ((heard == 0) | (not request.ring))] = 0
        is_open &= ~has_pole_at_zero
    with np.errstate(all="ignore"):
        for alike in groups(2 * degrees + (designs.period > 0), is_open):
            for which, part, doubt in _by_rising_order(designs.members(alike).in_u(degrees[alike[0]]), request):
                found.put(alike[which], part)
                doubts[alike[which]] = doubt
    return found, doubts


def _by_rising_order(designs: Designs, request: Request) -> Iterator[tuple[Array, Judgement, Array]]:
    """Judge each design with the shortest all-passes that are accurate enough for it. It is unsupported until then."""
    is_waiting = np.ones(len(designs), bool)
    for limit in range(4, MAX_ORDER + 1, 2):
        orders, accurate = designs.all_pass_orders(limit)
        is_ready = is_waiting.copy()
        if (inexact := np.flatnonzero(is_waiting & np.isfinite(accurate))).size:
            is_ready[inexact] = designs.members(inexact).is_quiet_beyond(accurate[inexact], designs.reach)
        for alike in groups((MAX_ORDER + 1) ** np.arange(len(orders)) @ orders, is_ready):
            own = orders[:, alike[0]]
            coefficients = len(alike) * (designs.terms.shape[1] + own.sum())
            for which in np.array_split(alike, math.ceil(coefficients / _CHUNK)):
                found, doubts, is_trusted = _judge_alike(designs.members(which), own, accurate[which], request)
                is_waiting[which] = ~is_trusted & (doubts & UNSUPPORTED == 0)
                yield which, found, np.where(is_trusted, doubts, UNSUPPORTED)
        if not is_waiting.any():
            break


def _judge_alike(designs: Designs, orders: Array, accurate: Array, request: Request) -> tuple[Judgement, Array, Array]:
    """Designs with the same degree and orders: the judgements, the doubts, and where the orders were high enough."""
    found = Judgement.blank(len(designs))
    all_passes, period = designs.all_passes(orders), designs.period
    noise = np.where(np.isinf(accurate), 1e-13, 1e-11)
    poles = _roots(designs.polynomial(0, all_passes[: designs.delays_in_loop]), period, noise)
    doubts = poles.doubts
    settles = (poles.rightmost.real < 0) & (doubts == 0)
    is_trusted = designs.is_trusted(poles.rightmost, accurate, 0) | ~(settles | request.growth_rate)
    found.plant_stable[:] = settles
    if request.non_oscillatory:
        is_real, is_sure = _is_non_oscillatory(poles, period)
        found.non_oscillatory[:] = settles & is_real
        doubts |= ROUGH_DETAIL * (settles & ~is_sure)
    if request.growth_rate and not request.ring:
        found.growth_rate[:] = poles.rate
        doubts |= ROUGH_DETAIL * (poles.error > 1e-7 * abs(poles.rightmost))
    if request.peak:
        found.peak[:] = math.inf

    sums = np.array([designs.polynomial(ahead, all_passes) for ahead in range(designs.reach + 1)])
    if designs.conserved and designs.reach == 1:  # a follower's G(0) is 1, but for the rounding in what cancels
        sums[1, 0] = np.where(abs(sums[1, 0] - sums[0, 0]) < noise * abs(sums[0, 0]), sums[0, 0], sums[1, 0])
    if designs.gain_is_bounded is not None:
        found.string_stable[:] = settles & designs.gain_is_bounded
    elif (which := np.flatnonzero(settles & is_trusted)).size:
        den, num = sums.take(which, 2)
        found.string_stable[which], peak, doubt = _string(den, num, request.peak)
        found.peak[which] = peak
        doubts[which] |= doubt

    if request.ring:
        # A string-stable vehicle is stable on every ring, but for G(0) = −1.
        own, heard = designs.at_zero
        found.ring_stable[:] = found.string_stable
        needs_waves = request.growth_rate | ~found.string_stable | (own * heard < 0)
        if (which := np.flatnonzero(needs_waves & is_trusted & (doubts & UNSUPPORTED == 0))).size:
            root, doubt = _ring(sums.take(which, 2), period[which], noise[which], request)
            found.ring_stable[which] = (root.real < 0) & (doubt & NEAR_EDGE == 0)
            doubts[which] |= doubt
            if request.growth_rate:
                found.growth_rate[which] = growth_rates(root, period[which])
                is_trusted[which] = designs.members(which).is_trusted(root, accurate[which], designs.reach)
    return found, doubts, is_trusted


def judge_sampled_plants(den: Quasi, period: float, count: int, request: Request) -> Screened:
    """For a sampled loop with more delays than all-passes can take, by eigenvalues. Its gain is left to a sweep."""
    found, doubts = Judgement.unsupported(count)
    if (z := quasi.sampled_roots(den, period, count)) is None:
        return found, doubts
    with np.errstate(all="ignore"):
        roots = 2 / period * (z - 1) / (z + 1)
        poles = _with_doubts(roots, _EIGENVALUE_ERROR * (1 + abs(roots)), np.full(count, period))
    found.plant_stable[:] = settles = (poles.rightmost.real < 0) & (poles.doubts == 0)
    is_real, is_sure = _is_non_oscillatory(poles, np.full(count, period))
    if request.non_oscillatory:
        found.non_oscillatory[:] = settles & is_real
    if request.growth_rate:
        found.growth_rate[:] = poles.rate
    return found, poles.doubts | ROUGH_DETAIL * (request.non_oscillatory & settles & ~is_sure)


def _roots(p: Array, period: Array, noise: Array, near: Array | None = None) -> _Roots:
    return _with_doubts(*find_roots(p, noise, near), period)


def _with_doubts(roots: Array, errors: Array, period: Array) -> _Roots:
    rates, distance = growth_rates(roots, period), abs(roots.real)
    is_clear = distance > errors + SURE * (distance + abs(roots.imag))
    if period.any():  # z = −1 is at infinity, where a root's side is lost
        is_sure = (is_clear & (abs(roots) * period <= 1e6)).all(0)
    else:
        is_sure = is_clear.all(0) | (is_clear & (rates > 0)).any(0)
    doubts = np.where(np.isnan(errors[0]), UNSUPPORTED, NEAR_EDGE * ~is_sure)
    best = rates.argmax(0) * len(period) + np.arange(len(period))
    return _Roots(roots, rates, errors, roots.take(best), rates.take(best), errors.take(best), doubts)


def _is_non_oscillatory(poles: _Roots, period: Array) -> tuple[Array, Array]:
    """Whether the slowest pole is real, and positive in z; and whether that is sure."""
    size, swing = abs(poles.rightmost), abs(poles.rightmost.imag)
    contenders = (poles.rates + poles.errors >= poles.rate - 1e-4 * abs(poles.rate) - poles.error).sum(0)
    is_real = swing <= 1e-7 * size
    is_pair = (contenders == 2) & (swing > 1e-3 * size + 10 * poles.error)
    is_sure = (is_pair | (is_real & (contenders == 1))) & (poles.rate * period > -6)
    return is_real & (size * period < 2), is_sure


def _string(den: Array, num: Array, wants_peak: bool) -> tuple[Array, Array, Array]:
    """Whether |G| ≤ 1, the peak if it is wanted, and the doubts."""
    below, above = squared(den), squared(num)
    room, sizes = below - above, squared_sizes(den) + squared_sizes(num)
    # Divide out the root at zero frequency, and again where the design is exactly marginal.
    is_zero = abs(room[:-1][:2]) <= 4 * EPS * sizes[:-1][:2]
    zeros = is_zero[0] * is_zero.sum(0)
    stable, doubts = np.zeros(len(zeros), bool), np.zeros(len(zeros), int)
    for alike in groups(zeros, ~stable):
        own, slack = room[zeros[alike[0]] :].take(alike, 1), SURE * sizes[zeros[alike[0]] :].take(alike, 1)
        is_stable = sign_on_half_line(own - slack) > 0
        stable[alike] = is_stable
        may_be_stable = sign_on_half_line((own + slack).compress(~is_stable, 1)) >= 0
        doubts[alike[~is_stable][may_be_stable]] = NEAR_EDGE
    peak = np.full(len(zeros), 1.0 if wants_peak else math.nan)
    if wants_peak and (which := np.flatnonzero(~stable | (zeros == 0))).size:
        square = greatest_ratio(above.take(which, 1), below.take(which, 1), ceiling=1e6)
        square = np.where(stable[which], square.clip(1e-12, 1), square.clip(1))
        peak[which] = np.sqrt(square)
        doubts[which] |= ROUGH_DETAIL * ((square <= 2e-12) | (square >= 5e5))
    return stable, peak, doubts


def _ring(sums: Array, period: Array, noise: Array, request: Request) -> tuple[Array, Array]:
    """Each ring's rightmost root, and the doubts. Unless the growth rate is wanted, the first wave to grow ends it."""
    near, root, rate, error, doubts = _uniform_wave(sums, period, noise)
    grows = (root.real > 0) & (doubts == 0)
    first, end = 1, request.ring // 2 + 1
    while first < end and (is_open := (doubts & UNSUPPORTED == 0) & (request.growth_rate | ~grows)).any():
        which = np.flatnonzero(is_open)
        # Waves within a small turn of the last one start from its roots.
        count = max(1, min(end - first, request.ring // 10, _CHUNK // (len(which) * sums.shape[1])))
        turns = np.exp(2j * math.pi * np.arange(first, first + count) / request.ring)
        each = which.repeat(count)
        den, *nums = sums.take(each, 2)
        waves = den - sum(num * np.tile(turns**ahead, len(which)) for ahead, num in enumerate(nums, 1))
        found = _roots(waves, period[each], noise[each], near.take(each, 1))
        near[:, which] = found.roots[:, count - 1 :: count]
        grows[each[(found.rightmost.real > 0) & (found.doubts == 0)]] = True
        doubts[which] |= np.bitwise_or.reduce(found.doubts.reshape(-1, count), 1)
        worst = found.rate.reshape(-1, count).argmax(1) + count * np.arange(len(which))
        worst = worst[found.rate[worst] > rate[which]]
        for kept, new in ((root, found.rightmost), (rate, found.rate), (error, found.error)):
            kept[each[worst]] = new[worst]
        first += count
    if request.growth_rate:
        doubts[grows & (period == 0)] &= ~NEAR_EDGE  # as in `_roots`, a root on the axis is moot beside one that grows
        return root, doubts | ROUGH_DETAIL * ((error > 1e-7 * abs(root)) | (rate * period < -6))
    return root, np.where(grows, doubts & UNSUPPORTED, doubts)


def _uniform_wave(sums: Array, period: Array, noise: Array) -> tuple[Array, ...]:
    """Of the wave that moves all vehicles alike: its roots; the rightmost, with its rate and error; and the doubts."""
    own, heard = sums[0], sums[1:].sum(0)
    miss = abs(own[0] - heard[0]) / (abs(own[0]) + abs(heard[0]))
    is_conserved = miss <= 4 * EPS  # a root at zero then says only that the gaps add up to the ring's length
    count = len(miss)
    roots, root = np.zeros((len(own) - 1, count), complex), np.zeros(count, complex)
    rate, error, doubts = np.zeros(count), np.zeros(count), np.full(count, UNSUPPORTED)
    for alike in groups(is_conserved, is_conserved | (miss >= SURE)):
        zeros = int(is_conserved[alike[0]])
        if zeros < len(roots):
            found = _roots((own - heard)[zeros:].take(alike, 1), period[alike], noise[alike])
            roots[zeros:, alike], root[alike], rate[alike] = found.roots, found.rightmost, found.rate
            error[alike], doubts[alike] = found.error, found.doubts
    return roots, root, rate, error, doubts
