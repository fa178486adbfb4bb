"""Adaptive cruise control over the whole range of speed. It uses only what a law of your own can use."""

from dataclasses import dataclass, field

import numpy as np

from ..wiring.signals import state
from .base import Law

RESPONSE = 0.1  # s, in which the command follows what is wanted
HOLD_BAND = 0.5  # m: behind a standing car, it keeps its brakes on within this of the standstill gap
URGENT = 2.6, 3.4  # m/s² of braking needed, over which the comfort limits give way


@dataclass(frozen=True, kw_only=True)
class StopAndGo(Law):
    """Cruises at a set speed, approaches, follows, stops, holds and pulls away, within the comfort limits.

    It wants the least of four accelerations, and its command moves towards that at a limited rate::

        cruise   = 0.4·(set_speed − v)
        follow   = gap_gain·(gap − standstill_gap − time_gap·v) + speed_gain·(v_lead − v)
        approach = comfort_accel − 2.2·needed        needed = (closing speed)²/(2·room left)
        hold     = gap_gain·(gap − standstill_gap − 0.5) − 0.3·v + 2·v_lead

    Where the braking that is needed nears what is comfortable, the limits open up to `emergency_brake` and
    `emergency_jerk`. Give it your vehicle's `period`, `lag` and `delay`, and then `check` it.

    Parameters
    ----------
    set_speed : float
        In m/s. It follows steadily only below this.
    time_gap : float
        In s.
    standstill_gap : float
        In m. It stops up to 0.5 m short of that.
    gap_gain, speed_gain : float
        In 1/s² and 1/s.
    comfort_accel, comfort_brake, emergency_brake : float
        In m/s², all above zero.
    comfort_jerk, emergency_jerk : float
        In m/s³.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.StopAndGo(period=0.02, lag=0.3, delay=0.1)
    >>> run = cf.simulate_platoon(law, 1, leader=([0, 60], [0, 0]), initial_gaps=250, initial_speeds=28, reverse=False)
    >>> print(run.speed[1, -1], run.gap[1, -1].round(), run.comfort().braking[1] < 1)
    0.0 3.0 True
    """

    set_speed: float = field(default=30.0, metadata={"unit": "m/s"})
    time_gap: float = field(default=1.8, metadata={"unit": "s"})
    standstill_gap: float = field(default=3.0, metadata={"unit": "m"})
    gap_gain: float = field(default=0.15, metadata={"unit": "1/s²"})
    speed_gain: float = field(default=0.55, metadata={"unit": "1/s"})
    comfort_accel: float = field(default=1.8, metadata={"unit": "m/s²"})
    comfort_brake: float = field(default=3.3, metadata={"unit": "m/s²"})
    comfort_jerk: float = field(default=2.3, metadata={"unit": "m/s³"})
    emergency_brake: float = field(default=8.0, metadata={"unit": "m/s²"})
    emergency_jerk: float = field(default=15.0, metadata={"unit": "m/s³"})

    def __post_init__(self) -> None:
        super().__post_init__()
        limits = "comfort_accel", "comfort_brake", "comfort_jerk", "emergency_brake", "emergency_jerk"
        for name in ("set_speed", "time_gap", "standstill_gap", *limits):
            if getattr(self, name) <= 0:
                raise ValueError(f"StopAndGo's {name} is not above zero. Pass a positive value.")

    def needed(self, gap: float, speed: float, lead_speed: float) -> float:
        """The braking in m/s² that would match the speed ahead in the room that is left."""
        room = max(gap - self.standstill_gap / 2, 0.5)
        return max(speed - lead_speed, 0.0) ** 2 / (2 * room)

    def wanted(self, gap: float, speed: float, lead_speed: float) -> float:
        """The least of the four accelerations, in m/s²."""
        spare = gap - self.standstill_gap
        cruise = 0.4 * (self.set_speed - speed)
        follow = self.gap_gain * (spare - self.time_gap * speed) + self.speed_gain * (lead_speed - speed)
        approach = self.comfort_accel - 2.2 * self.needed(gap, speed, lead_speed)
        hold = self.gap_gain * (spare - HOLD_BAND) - 0.3 * speed + 2 * lead_speed
        return min(cruise, follow, approach, hold)

    def jerk(self, gap: float, speed: float, lead_speed: float, command: float) -> float:
        """The command's rate, in m/s³."""
        urgency = np.interp(self.needed(gap, speed, lead_speed), URGENT, (0, 1))
        brake = self.comfort_brake + urgency * (self.emergency_brake - self.comfort_brake)
        most = self.comfort_jerk + urgency * (self.emergency_jerk - self.comfort_jerk)
        rate = (max(self.wanted(gap, speed, lead_speed), -brake) - command) / RESPONSE
        return float(min(max(rate, -most), most))

    def acceleration(self, gap: float, speed: float, lead_speed: float, command: float = state(jerk)) -> float:
        """The command in m/s², which is its one state."""
        return command
