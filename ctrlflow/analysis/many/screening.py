"""Quick verdicts on many designs. Each says when it isn't sure, and the exact verdict then decides."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear.quasi import Quasi
from ...wiring.forms.transfer import Transfer
from ..string.connected import HeadToTail
from . import batch_sweep, batch_verdicts
from .batch_designs import Designs
from .judgement import ROUGH_DETAIL, Judgement, Request, Screened


def screen(den: Quasi, recursion: Sequence[Quasi], period: Any, count: int, request: Request) -> Screened:
    """Judge `count` designs, each in traffic of its own kind. Returns the judgements, and the doubts as flags."""
    if len(recursion) == 1:
        return _by_polynomials([den, *recursion], period, count, request)
    stable, peak, doubts = batch_sweep.endless(den, recursion, period, count, request.peak)
    sums = [den, *recursion] if request.ring else [den]
    return _with_sweep(_by_polynomials(sums, period, count, request, stable), peak, doubts, request)


def screen_behind(ahead: HeadToTail, own: Transfer, count: int, request: Request) -> Screened:
    """Judge `count` designs from head to tail, each as the last of a line that starts with `ahead`."""
    stable, peak, doubts = batch_sweep.behind(ahead, own, count, request.peak)
    found, own_doubts = _by_polynomials([own.den], 0.0, count, request, stable)
    for plant in ahead.plants:
        for region in (found.plant_stable, found.string_stable, found.non_oscillatory):
            region &= plant.settles
        found.non_oscillatory[:] &= plant.non_oscillatory
        found.growth_rate[:] = np.maximum(found.growth_rate, plant.slow_poles.real.max())
    return _with_sweep((found, own_doubts), peak, doubts, request)


def _with_sweep(by_polynomials: Screened, peak: Array, doubts: Array, request: Request) -> Screened:
    """Add a sweep's peaks and doubts, which count only where the plant is stable."""
    found, own_doubts = by_polynomials
    if request.peak:
        found.peak[:] = np.where(found.plant_stable, peak, np.inf)
        doubts = doubts | np.where(found.string_stable & (peak == 1), 0, ROUGH_DETAIL)
    return found, own_doubts | np.where(found.plant_stable, doubts, 0)


def _by_polynomials(
    sums: list[Quasi], period: Any, count: int, request: Request, gain_is_bounded: Array | None = None
) -> Screened:
    """`sums` are the denominator and the recursion."""
    if count > 1 and len(sums) == 1 and sums[0].is_single and not np.ndim(period):  # all share one plant
        found, doubts = _by_polynomials(sums, period, 1, request, np.ones(1, bool))
        found = Judgement(*(np.repeat(values, count) for values in found))
        found.string_stable[:] &= gain_is_bounded
        return found, np.repeat(doubts, count)
    designs = Designs.read(sums, period, count, gain_is_bounded)
    return Judgement.unsupported(count) if designs is None else batch_verdicts.judge(designs, request)
