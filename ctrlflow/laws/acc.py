"""Adaptive cruise control."""

from dataclasses import dataclass

from .._fields import parameter
from .base import Law


@dataclass(frozen=True, kw_only=True)
class ACC(Law):
    """Adaptive cruise control with a constant time gap.

    ::

        command = gap_gain·(gap − standstill_gap − time_gap·v) + speed_gain·(v_lead − v)

    With ``speed_gain=0`` it is the California-code rule, and with ``time_gap=0`` too, constant spacing.

    Parameters
    ----------
    gap_gain : float
        In 1/s².
    speed_gain : float
        In 1/s.
    time_gap : float
        In s.
    standstill_gap : float
        In m.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.07, time_gap=1.1)
    >>> round(cf.string_stability(law.linearize()).peak, 3)
    1.59
    """

    gap_gain: float = parameter(unit="1/s²")
    speed_gain: float = parameter(unit="1/s")
    time_gap: float = parameter(unit="s", at_least=0)
    standstill_gap: float = parameter(2, unit="m", at_least=0)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        error = gap - self.standstill_gap - self.time_gap * speed
        return self.gap_gain * error + self.speed_gain * (lead_speed - speed)
