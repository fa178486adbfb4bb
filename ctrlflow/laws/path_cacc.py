"""Cooperative control at a constant spacing."""

import math
from dataclasses import dataclass

from .._fields import parameter
from ..wiring.signals import signal
from .base import Law


@dataclass(frozen=True, kw_only=True)
class PathCACC(Law):
    """The PATH programme's law, after Rajamani, *Vehicle Dynamics and Control*. It hears the platoon's leader too.

    ::

        command = (1 − C)·a_lead + C·a_head + (2ξ − C·q)·ω·(v_lead − v) + C·q·ω·(v_head − v) + ω²·(gap − spacing)
        q = ξ + √(ξ² − 1)

    The accelerations are measured ones. They and v_head arrive `link_delay` late. The gap is the same at every
    speed, so pass ``speed=`` as the operating point. A ring has no head, so it is for platoons alone.

    The default gains are Plexe's, but the law differs from Plexe's default. That feeds forward the commanded
    accelerations, and takes v_lead by radio. Here v_lead is measured on board, so `link_delay` doesn't delay it.

    Parameters
    ----------
    spacing : float
        The gap that it keeps, in m.
    leader_weight : float
        C, from 0 to 1.
    damping : float
        ξ, at least 1.
    bandwidth : float
        ω, in rad/s.
    link_delay : float
        The radio's delay, in s.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> [cf.string_stability(cf.PathCACC(lag=lag)).stable for lag in (1.6, 1.7)]
    [True, False]
    """

    spacing: float = parameter(5, unit="m", at_least=0)
    leader_weight: float = parameter(0.5, at_least=0, at_most=1)
    damping: float = parameter(1, at_least=1)
    bandwidth: float = parameter(0.2, unit="rad/s", above=0)
    link_delay: float = parameter(0, unit="s", at_least=0)

    def acceleration(
        self,
        gap: float,
        speed: float,
        lead_speed: float,
        lead_acceleration: float = signal("acceleration", ahead=1, delay="link_delay"),
        head_acceleration: float = signal("acceleration", ahead=math.inf, delay="link_delay"),
        head_speed: float = signal("speed", ahead=math.inf, delay="link_delay"),
    ) -> float:
        by_head = self.leader_weight * (self.damping + math.sqrt(self.damping**2 - 1))
        heard = (1 - self.leader_weight) * lead_acceleration + self.leader_weight * head_acceleration
        closing = (2 * self.damping - by_head) * (lead_speed - speed) + by_head * (head_speed - speed)
        return heard + self.bandwidth * closing + self.bandwidth**2 * (gap - self.spacing)
