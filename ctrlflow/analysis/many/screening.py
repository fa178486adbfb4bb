"""Quick verdicts on many designs. Each says when it isn't sure, and the exact verdict then decides."""

from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import cancelling
from ...linear.quasi import Quasi
from ...wiring.forms.transfer import Transfer
from . import batch_sweep, batch_verdicts
from .batch_designs import Designs
from .judgement import ROUGH_DETAIL, Judgement, Request, Screened
from .surroundings import Surroundings, loop_length


def screen(sums: list[Quasi], period: Any, count: int, request: Request, conserved: int = 0) -> Screened:
    """Judge `count` designs, each in traffic of its own kind, from their denominators and then their recursions.

    Returns the judgements, and the doubts as flags.
    """
    sums, conserved = cancelling.without_plain_factors(sums, conserved)
    if len(sums) == 2 and (designs := Designs.read(sums, period, count, None, conserved)) is not None:
        return batch_verdicts.judge(designs, request)
    if conserved:  # a sweep would take the factor at zero for a pole
        return Judgement.unsupported(count)
    stable, peak, doubts = batch_sweep.endless(sums[0], sums[1:], period, count, request.peak)
    return _with_sweep(
        _by_polynomials(sums if request.ring else sums[:1], period, count, request, stable), peak, doubts, request
    )


def screen_among(around: Surroundings, own: Transfer, count: int, request: Request) -> Screened:
    """Judge `count` designs from head to tail, each in the same place in one line."""
    stable, peak, doubts = batch_sweep.among(around, own, count, request.peak)
    characteristic, is_parted = around.characteristic(own)
    found, own_doubts = _by_polynomials([characteristic.collapsed()], 0.0, count, request, stable)
    for plant in (*(around.front.plants if around.front else ()), *around.rear_plants[loop_length(own) :]):
        for region in (found.plant_stable, found.string_stable, found.non_oscillatory):
            region &= plant.settles
        found.non_oscillatory[:] &= plant.non_oscillatory
        found.growth_rate[:] = np.maximum(found.growth_rate, plant.slow_poles.real.max())
    # Where the loop falls into parts, each part's slowest mode counts.
    own_doubts = own_doubts | ROUGH_DETAIL * (is_parted & found.non_oscillatory)
    return _with_sweep((found, own_doubts), peak, doubts, request)


def _with_sweep(by_polynomials: Screened, peak: Array, doubts: Array, request: Request) -> Screened:
    """Add a sweep's peaks and doubts, which count only where the plant is stable."""
    found, own_doubts = by_polynomials
    if request.peak:
        found.peak[:] = np.where(found.plant_stable, peak, np.inf)
        doubts = doubts | np.where(found.string_stable & (peak == 1), 0, ROUGH_DETAIL)
    return found, own_doubts | np.where(found.plant_stable, doubts, 0)


def _by_polynomials(sums: list[Quasi], period: Any, count: int, request: Request, gain_is_bounded: Array) -> Screened:
    """`sums` are the denominator and the recursion."""
    if count > 1 and len(sums) == 1 and sums[0].is_single and not np.ndim(period):  # all share one plant
        found, doubts = _by_polynomials(sums, period, 1, request, np.ones(1, bool))
        found = Judgement(*(np.repeat(values, count) for values in found))
        found.string_stable[:] &= gain_is_bounded
        return found, np.repeat(doubts, count)
    if (designs := Designs.read(sums, period, count, gain_is_bounded, 0)) is not None:
        return batch_verdicts.judge(designs, request)
    if len(sums) > 1 or np.ptp(period) or not np.all(period):
        return Judgement.unsupported(count)
    found, doubts = batch_verdicts.judge_sampled_plants(sums[0], float(np.max(period)), count, request)
    found.string_stable[:] = found.plant_stable & gain_is_bounded
    return found, doubts
