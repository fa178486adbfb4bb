"""The intelligent driver model."""

from dataclasses import dataclass

import numpy as np

from .._fields import parameter
from .base import Law


@dataclass(frozen=True, kw_only=True)
class IDM(Law):
    """The intelligent driver model.

    ::

        command = max_accel·(1 − (v/desired_speed)^exponent − (wanted/gap)²)
        wanted  = standstill_gap + max(0, v·time_gap + v·(v − v_lead)/(2·√(max_accel·comfort_brake)))

    Below zero speed these equations run away backwards. So in a simulation the car stops at zero, and stands until
    its acceleration is positive again.

    Parameters
    ----------
    desired_speed : float
        The speed on an empty road, in m/s.
    time_gap : float
        In s.
    standstill_gap : float
        In m.
    max_accel, comfort_brake : float
        In m/s², both positive.
    exponent : float
        How late the acceleration fades near the desired speed.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.IDM(desired_speed=30, time_gap=1, standstill_gap=2, max_accel=1, comfort_brake=1.5)
    >>> [cf.string_stability(law.linearize(speed=v)).stable for v in (18, 19)]
    [False, True]
    """

    desired_speed: float = parameter(unit="m/s", above=0)
    time_gap: float = parameter(unit="s", at_least=0)
    standstill_gap: float = parameter(unit="m", at_least=0)
    max_accel: float = parameter(unit="m/s²", above=0)
    comfort_brake: float = parameter(unit="m/s²", above=0)
    exponent: float = parameter(4, above=0)

    _can_reverse = False

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        forward = np.maximum(speed, 0.0)
        braking = forward * (forward - lead_speed) / (2 * np.sqrt(self.max_accel * self.comfort_brake))
        wanted = self.standstill_gap + np.maximum(0.0, forward * self.time_gap + braking)
        free_road = np.power(forward / self.desired_speed, self.exponent)
        command = self.max_accel * (1 - free_road - (wanted / gap) ** 2)
        return np.maximum(command, 0.0) if speed < 0 else command
