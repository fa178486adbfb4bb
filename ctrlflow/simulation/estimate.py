"""The flow that theory expects at a density."""

import numpy as np

from .._checks import Array
from ..laws.bang_bang import BangBang
from ..laws.base import Law
from ..laws.equilibrium import uniform_flow


def estimated_flow(law: Law, gaps: Array) -> Array:
    """The flow at each mean gap: Muro and Nishinari's estimate, or the uniform flow of a smooth law."""
    return (_mean_speed(law, gaps) if isinstance(law, BangBang) else uniform_flow(law, gaps, None)[1]) / gaps


def _mean_speed(law: BangBang, gaps: Array) -> Array:
    """Near a threshold, traffic splits into a fast part and a slow part, in the shares that fill the ring."""
    if not law.thresholds:
        return law._wanted(gaps)
    thresholds = np.array(law.thresholds)
    nearest = np.searchsorted((thresholds[:-1] + thresholds[1:]) / 2, gaps, "right")
    slow, rise = np.take(law.speeds, nearest), np.diff(law.speeds)[nearest]
    # With the paper's effective rate a/(1 + 2aτ/ΔV), the overshoot ΔV²/(2a) of the gap grows by τ·ΔV.
    opening, closing = (rise**2 / (2 * rate) + law.delay * rise for rate in law._rates())
    share = (gaps - thresholds[nearest] + closing) / np.where(rise > 0, opening + closing, np.inf)
    return np.where((share > 0) & (share < 1), slow + share * rise, law._wanted(gaps))
