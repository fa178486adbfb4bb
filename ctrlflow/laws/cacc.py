"""Cooperative adaptive cruise control."""

from dataclasses import dataclass

from .._fields import parameter
from ..wiring.signals import signal, state
from .base import Law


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
    delivery : float
        The share of the radio's packets that arrive. Under 1, it needs a `period`.
    link_period : float, optional
        The time between the radio's packets, in s. By default there is one at each of the law's samples.
    control, period, delay, saturation, lag, drivetrain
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
    delivery: float = parameter(1, above=0, at_most=1)
    link_period: float | None = parameter(None, unit="s", above=0, is_option=True)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        """The part of kp·e + kd·e' that the gap and the speeds give, in m/s², before the law's filter."""
        return self.kp * (gap - self.standstill_gap - self.time_gap * speed) + self.kd * (lead_speed - speed)

    # Callers and subclasses know `acceleration` as the term above, so the whole equation has another name.
    _equation_method = "_filtered_command"

    def _filter_rate(
        self, gap: float, speed: float, lead_speed: float, own: float, heard: float, command: float
    ) -> float:
        return (self.acceleration(gap, speed, lead_speed) + heard - command) / self.time_gap - self.kd * own

    def _filtered_command(
        self,
        gap: float,
        speed: float,
        lead_speed: float,
        own: float = signal("acceleration"),
        heard: float = signal("command", ahead=1, delay="link_delay", delivery="delivery", period="link_period"),
        command: float = state(_filter_rate),
    ) -> float:
        return command
