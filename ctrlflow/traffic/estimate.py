"""The flow that theory expects at a density."""

import numpy as np

from .._checks import Array
from ..laws.base import Law
from ..wiring.switching import Staircase, staircase_of, switches
from ..wiring.uniform.equilibrium import uniform_flow


def estimated_flow(law: Law, gaps: Array) -> Array:
    """The flow at each mean gap: Muro and Nishinari's estimate, or the uniform flow of a smooth law."""
    speed = _mean_speed(staircase_of(law), law.delay, gaps) if switches(law) else uniform_flow(law, gaps, None)[1]
    return speed / gaps


def _mean_speed(stairs: Staircase, delay: float, gaps: Array) -> Array:
    """Near a threshold, traffic splits into a fast part and a slow part, in the shares that fill the ring."""
    if not stairs.thresholds:
        return stairs.wanted(gaps)
    thresholds = np.array(stairs.thresholds)
    nearest = np.searchsorted((thresholds[:-1] + thresholds[1:]) / 2, gaps, "right")
    slow, rise = np.take(stairs.speeds, nearest), np.diff(stairs.speeds)[nearest]
    # With the paper's effective rate a/(1 + 2aτ/ΔV), the overshoot ΔV²/(2a) of the gap grows by τ·ΔV.
    opening, closing = (rise**2 / (2 * rate) + delay * rise for rate in (stairs.accel, stairs.brake))
    share = (gaps - thresholds[nearest] + closing) / np.where(rise > 0, opening + closing, np.inf)
    return np.where((share > 0) & (share < 1), slow + share * rise, stairs.wanted(gaps))
