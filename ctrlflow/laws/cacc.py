"""Cooperative adaptive cruise control."""

from dataclasses import dataclass
from typing import Any

from .._fields import parameter
from ..linear.realisation import Realisation
from .base import Law
from .controllers import table


@dataclass(frozen=True, kw_only=True)
class CACC(Law):
    """Cooperative adaptive cruise control, which is told its leader's command by radio.

    ::

        time_gap·command' = −command + kp·e + kd·e' + (the leader's command, link_delay ago)
        e = gap − standstill_gap − time_gap·v

    Behind a prescribed leader, that leader's acceleration stands for its command.

    Parameters
    ----------
    kp : float
        In 1/s².
    kd : float
        In 1/s.
    time_gap : float
        In s, above zero.
    standstill_gap : float
        In m.
    link_delay : float
        The radio's delay, in s. `delay` is the actuator's.
    control, period, delay, saturation, lag
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.15)
    >>> [cf.string_stability(law.replace(time_gap=h).linearize()).stable for h in (0.6, 0.7)]
    [False, True]
    """

    kp: float = parameter(unit="1/s²")
    kd: float = parameter(unit="1/s")
    time_gap: float = parameter(unit="s", above=0)
    standstill_gap: float = parameter(2, unit="m", at_least=0)
    link_delay: float = parameter(0, unit="s", at_least=0)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        """The part of kp·e + kd·e' that the gap and the speeds give, in m/s², before the law's filter."""
        return self.kp * (gap - self.standstill_gap - self.time_gap * speed) + self.kd * (lead_speed - speed)

    def _shaper(self) -> tuple[Realisation, Any]:
        rate = 1 / self.time_gap
        return Realisation.from_table(table([-rate, rate, -self.kd, rate], [1, 0, 0, 0]), 1), self.link_delay
