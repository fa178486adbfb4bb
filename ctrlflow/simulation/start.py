"""Where a run starts: the uniform flow, and what the user changes in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .. import _checks
from .._checks import Array
from ..laws.bang_bang import BangBang
from ..laws.base import STAGES, Law
from ..laws.equilibrium import uniform_flow

DISTURBANCE = 0.02  # of row 0's gap and speed


@dataclass(frozen=True)
class Start:
    """Each follower's first gap and speed, and the uniform flow that its controller measures from.

    The flow is NaN where nothing needs it.
    """

    gaps: Array
    speeds: Array
    lead_speed: float
    flow_gaps: Array
    flow_speed: float


def ring_start(laws: list[Law], length: Any, gaps: Any, speeds: Any) -> tuple[Start, float]:
    n = len(laws)
    if length is None and gaps is None:
        raise TypeError("The ring's length is missing. Pass length= in m, or initial_gaps=.")
    gaps, speeds = _given(n, gaps, speeds)
    length = _checks.number("length", gaps.sum() if length is None else length, above=0)
    if gaps is not None and abs(gaps.sum() - length) > 1e-9 * length:
        raise ValueError(
            f"initial_gaps add up to {gaps.sum():.10g}, but length={length:.10g}. Vehicles are points, so "
            "make the gaps add up to the length, or leave length out."
        )
    flow_gaps, flow_speed = np.full(n, length / n), np.nan
    if speeds is None or any(law.control is not None for law in laws):
        flow_gaps, flow_speed = _ring_flow(laws, length)
    if gaps is None and speeds is None:
        gaps, speeds = flow_gaps.copy(), np.full(n, flow_speed)
        shift = DISTURBANCE * gaps[:2].min()
        gaps[0] += shift
        gaps[1 % n] -= shift
        speeds[0] *= 1 - DISTURBANCE
    gaps = flow_gaps if gaps is None else gaps
    speeds = np.full(n, flow_speed) if speeds is None else speeds
    return Start(gaps, speeds, speeds[-1], flow_gaps, flow_speed), length


def platoon_start(laws: list[Law], lead_speed: float, gaps: Any, speeds: Any) -> Start:
    gaps, speeds = _given(len(laws), gaps, speeds)
    flows = {
        key: law.equilibrium(speed=lead_speed).gap if gaps is None or law.control is not None else np.nan
        for key, law in {id(law): law for law in laws}.items()
    }
    flow_gaps = np.array([flows[id(law)] for law in laws])
    speeds = np.full(len(laws), lead_speed) if speeds is None else speeds
    return Start(flow_gaps if gaps is None else gaps, speeds, lead_speed, flow_gaps, lead_speed)


def _given(n: int, gaps: Any, speeds: Any) -> tuple[Any, Any]:
    if gaps is not None:
        gaps = _checks.vector("initial_gaps", gaps, n)
        _checks.number(f"initial_gaps[{gaps.argmin()}]", gaps.min(), at_least=0)
    return gaps, None if speeds is None else _checks.vector("initial_speeds", speeds, n)


def _ring_flow(laws: list[Law], length: float) -> tuple[Array, float]:
    """The one speed at which the vehicles' own gaps fill the ring."""
    n, kinds = len(laws), {id(law): law for law in laws}
    if len(kinds) == 1 or all(_same_equation(law, laws[0]) for law in kinds.values()):
        try:
            return np.full(n, length / n), laws[0].equilibrium(gap=length / n).speed
        except ValueError as error:
            cause = str(error).split(" Pass ")[0]
            raise ValueError(
                f"{n} vehicles on length={length:g} have no uniform flow. {cause} Change the length or the "
                "number of vehicles, or pass initial_speeds=."
            ) from None

    def gaps(speed: float) -> Array:
        own = {key: _least_gap(law, speed) for key, law in kinds.items()}
        # Past its top speed, a vehicle falls behind without limit.
        return np.nan_to_num([own[id(law)] for law in laws], nan=2 * length if speed > 1e-6 else 0.0)

    if gaps(0).sum() > length:
        raise ValueError(
            f"The vehicles need {gaps(0).sum():g} m at a standstill, more than length={length:g}. Pass a "
            "longer ring, fewer vehicles, or initial_speeds=."
        )
    high = next((speed for speed in 4.0 ** np.arange(1, 11) if gaps(speed).sum() >= length), None)
    if high is None:
        raise ValueError(f"No speed spreads the vehicles over length={length:g}. Pass initial_speeds=.")
    speed = brentq(lambda speed: gaps(speed).sum() - length, 0, high, xtol=1e-14, maxiter=500, disp=False)
    found = gaps(max(speed * (1 - 1e-13) - 2e-14, 0))
    # On a sparse ring the slowest kind runs at its top speed, and takes up the room that is left. So does
    # a bang-bang vehicle on one of its stairs.
    slack = gaps(speed * (1 + 1e-9) + 2e-14) - found + 1e-300
    return found + (length - found.sum()) * slack / slack.sum(), speed


def _least_gap(law: Law, speed: float) -> float:
    return law._least_gap(speed) if isinstance(law, BangBang) else float(uniform_flow(law, None, speed)[0])


def _same_equation(law: Law, other: Law) -> bool:
    return type(law) is type(other) and all(
        np.array_equal(value, getattr(other, name)) for name, value in vars(law).items() if name not in STAGES
    )
