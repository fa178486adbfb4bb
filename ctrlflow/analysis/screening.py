"""Quick verdicts on many designs. Each says when it isn't sure, and the exact verdict then decides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ..linear import quasi
from ..linear.quasi import Quasi
from ..wiring.transfer import Transfer
from . import batch_sweep
from .connected import HeadToTail
from .judgement import ROUGH_DETAIL, UNSUPPORTED, Judgement, Request
from .polynomial_kernels import MAX_DEPTH
from .screening_kernel import MAX_ORDER, ROWS, UNKNOWN, Layout, Work, judge_all

MAX_DELAYS = 4


def screen(
    den: Quasi, recursion: Sequence[Quasi], period: Any, count: int, request: Request
) -> tuple[Judgement, Array]:
    """Judge `count` designs, each in traffic of its own kind. Returns the judgements, and the doubts as flags."""
    if len(recursion) == 1:
        return _by_polynomials([den, *recursion], period, np.full(count, UNKNOWN), request)
    stable, peak, doubts = batch_sweep.endless(den, recursion, period, count, request.peak)
    found, more = _by_polynomials(
        [den, *recursion] if request.ring else [den], period, stable.astype(np.int64), request
    )
    return _with_peak(found, peak, doubts, more, request)


def screen_behind(ahead: HeadToTail, own: Transfer, count: int, request: Request) -> tuple[Judgement, Array]:
    """Judge `count` designs from head to tail, each as the last of a line that starts with `ahead`."""
    stable, peak, doubts = batch_sweep.behind(ahead, own, count, request.peak)
    found, more = _by_polynomials([own.den], 0.0, stable.astype(np.int64), request)
    for plant in ahead.plants:
        for region in (found.plant_stable, found.string_stable, found.non_oscillatory):
            region &= plant.plant_stable
        found.non_oscillatory[:] &= plant.non_oscillatory
        found.growth_rate[:] = np.maximum(found.growth_rate, plant.slow_poles.real.max())
    return _with_peak(found, peak, doubts, more, request)


def _with_peak(found: Judgement, peak: Array, doubts: Array, more: Array, request: Request) -> tuple[Judgement, Array]:
    if request.peak:
        found.peak[:] = np.where(found.plant_stable, peak, np.inf)
        doubts = doubts | np.where(found.string_stable & (peak == 1), 0, ROUGH_DETAIL)
    return found, more | np.where(found.plant_stable, doubts, 0)


def _by_polynomials(rows: list[Quasi], period: Any, known: Array, request: Request) -> tuple[Judgement, Array]:
    """`rows` are the denominator and the recursion. `known` holds each string verdict, unless that is UNKNOWN."""
    count = len(known)
    if count > 1 and len(rows) == 1 and rows[0].is_single and not np.ndim(period):  # all share one plant
        found, doubts = _by_polynomials(rows, period, np.ones(1, np.int64), request)
        found = Judgement(*(np.repeat(values, count) for values in found))
        found.string_stable[:] &= known > 0
        return found, np.repeat(doubts, count)
    terms = [(row, term) for row, polynomial in enumerate(rows) for term in polynomial.terms]
    terms.sort(key=lambda item: (item[0], bool(np.any(item[1].delay))))
    delays: list[Any] = []
    slots = []
    for _, (delay, _) in terms:
        if np.any(delay) and not any(np.all(delay == other) for other in delays):
            delays.append(delay)
        slots.append(next((i for i, other in enumerate(delays) if np.all(delay == other)), -1))
    out, doubts = Judgement.blank(count), np.full(count, UNSUPPORTED)
    out.valid[:] = True
    if len(delays) > MAX_DELAYS or not terms or terms[0][0] or slots[0] >= 0:
        return out, doubts
    width = max(polynomial.width for polynomial in rows)
    parts, timing = np.empty((count, len(terms), width)), np.empty((count, len(delays) + 1))
    for i, (_, term) in enumerate(terms):
        parts[:, i] = quasi.pad(term.coefficients, width)
    for i, column in enumerate([*delays, period]):
        timing[:, i] = column
    in_loop = 1 + max(slot for (row, _), slot in zip(terms, slots) if not row)
    layout = Layout(np.array([row for row, _ in terms]), np.array(slots), in_loop, len(rows) - 1)
    size = width + len(delays) * MAX_ORDER + 1
    work = Work(
        terms=np.zeros((len(terms), size)),
        sums=np.zeros((len(rows), size)),
        passes=np.zeros((len(delays), size)),
        orders=np.zeros(len(delays), np.int64),
        real=np.zeros((ROWS, max(size, len(terms)))),
        stack=np.zeros((MAX_DEPTH, size)),
        wave=np.zeros(size, complex),
        roots=np.zeros((4, size), complex),
        degrees=np.zeros(4, np.int64),
    )
    judge_all(work, layout, parts, timing, known, request, out, doubts)
    doubts[~np.isfinite(parts).all((1, 2))] = UNSUPPORTED
    return out, doubts
