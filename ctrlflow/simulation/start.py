"""Where a run starts: the uniform flow, and what the user changes in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._refusals import is_ours, suppress_ours
from ..laws.base import Law
from ..wiring.signature import equation_of
from ..wiring.uniform.flow import distinct, flow_over, gaps_at

DISTURBANCE = 0.02  # of row 0's gap and speed


@dataclass(frozen=True)
class Start:
    """Each follower's first gap and speed, and the uniform flow that its controller and its states start from.

    The flow is NaN where nothing needs it.
    """

    gaps: Array
    speeds: Array
    lead_speed: float
    flow_gaps: Array
    flow_speed: float
    further_speeds: tuple[float, ...] = ()  # in a fit: of the recorded vehicles beyond the leader, nearest first
    further_gaps: tuple[float, ...] = ()  # from the leader's on
    time: float = 0.0  # where a run goes on after a change of lane
    position: float = 0.0  # of the leader, or of a ring's first vehicle


def ring_start(laws: list[Law], length: Any, gaps: Any, speeds: Any, taken: float = 0.0) -> tuple[Start, float]:
    """The start and the ring's length, of which the vehicles' own lengths have `taken` so much."""
    n = len(laws)
    if length is None and gaps is None:
        raise TypeError("The ring's length is missing. Pass length= in m, or initial_gaps=.")
    gaps, speeds = _given(n, gaps, speeds)
    length = _checks.number("length", gaps.sum() + taken if length is None else length, above=0)
    if (room := length - taken) <= 0:
        raise ValueError(
            f"The {n} vehicles are {taken:g} m long together, which leaves no room on a ring of length={length:g}. "
            "Pass a longer ring, fewer vehicles or a shorter vehicle_length."
        )
    if gaps is not None and abs(gaps.sum() - room) > 1e-9 * length:
        raise ValueError(
            f"initial_gaps add up to {gaps.sum():.10g}, but length={length:.10g}, of which vehicle_length takes "
            f"{taken:.10g}. Make the gaps add up to {room:.10g}, or leave length out."
        )
    flow_gaps, flow_speed = np.full(n, room / n), np.nan
    is_needed = speeds is None or any(law.control is not None for law in distinct(laws))
    if is_needed or any(equation_of(law).states for law in distinct(laws)):
        try:
            flow_gaps, flow_speed = flow_over(laws, room)
        except ValueError as error:
            if not is_ours(error):
                raise
            if is_needed:
                raise ValueError(
                    f"{n} vehicles on length={length:g} have no uniform flow. {str(error).split(' Pass ')[0]} Change "
                    "the length or the number of vehicles, or pass initial_speeds=."
                ) from None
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
    flow_gaps = gaps_at(laws, lead_speed, closed=False) if gaps is None else flow_where_needed(laws, lead_speed)
    speeds = np.full(len(laws), lead_speed) if speeds is None else speeds
    return Start(flow_gaps if gaps is None else gaps, speeds, lead_speed, flow_gaps, lead_speed)


def _given(n: int, gaps: Any, speeds: Any) -> tuple[Any, Any]:
    if gaps is not None:
        gaps = _checks.vector("initial_gaps", gaps, n)
        _checks.number(f"initial_gaps[{gaps.argmin()}]", gaps.min(), at_least=0)
    return gaps, None if speeds is None else _checks.vector("initial_speeds", speeds, n)


def flow_where_needed(laws: list[Law], speed: float, alone: bool = False) -> Array:
    """A controller must know its uniform flow. A law's states start in it where there is one.

    One law that is `alone` is taken to be among its like.
    """
    flows = {id(law): law.equilibrium(speed=speed).gap for law in distinct(laws) if law.control is not None}
    if flows or any(equation_of(law).states for law in distinct(laws)):
        with suppress_ours(ValueError):
            return np.array([laws[0].equilibrium(speed=speed).gap]) if alone else gaps_at(laws, speed, closed=False)
    return np.array([flows.get(id(law), np.nan) for law in laws])
