"""Following by speed difference alone."""

from dataclasses import dataclass

from .._fields import parameter
from .base import Law


@dataclass(frozen=True, kw_only=True)
class RelativeSpeed(Law):
    """Match the leader's speed, whatever the gap. With a `period`, this is Kishi's sampled follower.

    ::

        command = (v_lead − v)/time_constant

    Parameters
    ----------
    time_constant : float
        In s.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.RelativeSpeed(time_constant=1, period=0.5, delay=0.2)
    >>> cf.string_stability(law.linearize()).stable
    True
    """

    time_constant: float = parameter(unit="s", above=0)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        return (lead_speed - speed) / self.time_constant
