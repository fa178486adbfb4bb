"""Laws as a user would write them, for the benchmarks and the tests."""

from dataclasses import dataclass

import ctrlflow as cf


@dataclass(frozen=True, kw_only=True)
class Connected(cf.Law):
    gap_gain: float = 0.2
    speed_gain: float = 0.7
    integral_gain: float = 0.02
    feedforward: float = 0.4
    time_gap: float = 1.2
    latency: float = 0.1

    def error(self, gap, speed):
        return gap - 2 - self.time_gap * speed

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        total=cf.state(rate=error),
        far=cf.signal("acceleration", ahead=2, delay="latency"),
    ):
        feedback = self.gap_gain * self.error(gap, speed) + self.speed_gain * (lead_speed - speed)
        return feedback + self.integral_gain * total + self.feedforward * far


@dataclass(frozen=True, kw_only=True)
class OwnCACC(cf.Law):
    kp: float = 0.2
    kd: float = 0.7
    time_gap: float = 0.7
    link_delay: float = 0.15

    def rate(self, gap, speed, lead_speed, own, heard, u):
        error, error_rate = gap - 2 - self.time_gap * speed, lead_speed - speed - self.time_gap * own
        return (self.kp * error + self.kd * error_rate + heard - u) / self.time_gap

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        own=cf.signal("acceleration"),
        heard=cf.signal("command", ahead=1, delay="link_delay"),
        u=cf.state(rate),
    ):
        return u
