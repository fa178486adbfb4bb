"""Quick verdicts on many designs. Each says when it isn't sure, and the exact verdict then decides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ..linear.quasi import Quasi
from ..wiring.transfer import Transfer
from . import batch_sweep, batch_verdicts
from .batch_designs import Designs
from .connected import HeadToTail
from .judgement import ROUGH_DETAIL, Judgement, Request


def screen(
    den: Quasi, recursion: Sequence[Quasi], period: Any, count: int, request: Request
) -> tuple[Judgement, Array]:
    """Judge `count` designs, each in traffic of its own kind. Returns the judgements, and the doubts as flags."""
    if len(recursion) == 1:
        return _by_polynomials([den, *recursion], period, count, request)
    stable, peak, doubts = batch_sweep.endless(den, recursion, period, count, request.peak)
    found, more = _by_polynomials([den, *recursion] if request.ring else [den], period, count, request, stable)
    return _with_peak(found, peak, doubts, more, request)


def screen_behind(ahead: HeadToTail, own: Transfer, count: int, request: Request) -> tuple[Judgement, Array]:
    """Judge `count` designs from head to tail, each as the last of a line that starts with `ahead`."""
    stable, peak, doubts = batch_sweep.behind(ahead, own, count, request.peak)
    found, more = _by_polynomials([own.den], 0.0, count, request, stable)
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


def _by_polynomials(
    sums: list[Quasi], period: Any, count: int, request: Request, gain_is_bounded: Array | None = None
) -> tuple[Judgement, Array]:
    """`sums` are the denominator and the recursion."""
    if count > 1 and len(sums) == 1 and sums[0].is_single and not np.ndim(period):  # all share one plant
        found, doubts = _by_polynomials(sums, period, 1, request, np.ones(1, bool))
        found = Judgement(*(np.repeat(values, count) for values in found))
        found.string_stable[:] &= gain_is_bounded
        return found, np.repeat(doubts, count)
    designs = Designs.read(sums, period, count)
    return Judgement.unsupported(count) if designs is None else batch_verdicts.judge(designs, request, gain_is_bounded)
