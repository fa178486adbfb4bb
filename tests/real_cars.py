"""Laws and drivetrains with the stages of a real vehicle, written as a user would write them."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np

import ctrlflow as cf

TRUCK = cf.Powertrain(
    mass=25e3, drag_area=5.7, rolling=0.006, power=330e3, brake_force=150e3, engine_lag=0.5, brake_lag=0.3
)
TRUCK_ACC = cf.ACC(gap_gain=0.12, speed_gain=0.45, time_gap=2, delay=0.2, drivetrain=TRUCK)
HILL = [400, 500, 1500, 1600], [0, 0.04, 0.04, 0]
law = dataclass(frozen=True, kw_only=True)


@law
class Motor(cf.Drivetrain):
    drag: float = 2e-3
    rise_time: float = 0.3
    most: float = math.inf

    def rise(self, command, thrust):
        return (min(command, self.most) - thrust) / self.rise_time

    def acceleration(self, command, speed, thrust=cf.state(rise)):
        return thrust - self.drag * speed**2


def motor_rates(t, x, u, params):
    return [(u[0] - x[0]) / params["rise_time"]]


def motor_output(t, x, u, params):
    return x[0] - 2e-3 * u[1] ** 2


MOTOR_SYSTEM = ct.nlsys(
    motor_rates, motor_output, inputs=["u", "v"], outputs=["a"], states=["thrust"], params={"rise_time": 0.3}
)


@law
class Sensed(cf.Law):
    time_gap: float = 1.0
    gain: float = 0.3
    radar_period: float | None = None
    radio_period: float | None = None
    share: float = 1.0

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        radar_gap=cf.signal("gap", delay=0.1, period="radar_period"),
        radar_speed=cf.signal("speed", ahead=1, delay=0.1, period="radar_period"),
        heard=cf.signal("acceleration", ahead=1, delay=0.04, period="radio_period", delivery="share"),
    ):
        return self.gain * (radar_gap - 2 - self.time_gap * speed) + 0.6 * (radar_speed - speed) + 0.7 * heard


@law
class MeanGap(cf.Law):
    window: float = 1.0

    def acceleration(self, gap, speed, lead_speed, mean=cf.signal("gap", window="window")):
        return 3 * (0.5 * (mean - 5) - speed)


@law
class Predictor(cf.Law):
    """Bekiaris-Liberis, Roncoli and Papageorgiou's."""

    time_gap: float = 2 / math.pi

    def error(self, gap, speed):
        return gap / self.time_gap - speed

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        plain=cf.signal("command", window="delay"),
        first=cf.signal("command", window="delay", moment=1),
        second=cf.signal("command", window="delay", moment=2),
        total=cf.state(error),
    ):
        d, h = self.delay, self.time_gap
        once, twice, thrice = d * plain, d * first, d * second / 2
        later_total = total + d / h * gap - (d + d**2 / (2 * h)) * speed - twice - thrice / h
        return 14 * (gap - d * speed - twice) + 102 * later_total - 20 * (speed + once)


@law
class Filtered(cf.Law):
    time_gap: float = 1.3

    def filtered(self, f, lead_speed, speed):
        return f + 0.3 * (lead_speed - speed - f)

    def acceleration(self, gap, speed, lead_speed, f=cf.state(update=filtered)):
        return 0.2 * (gap - 2 - self.time_gap * speed) + 0.7 * f


@law
class Latched(cf.Law):
    """Keeps a longer time gap from 25 m/s, until it is down to 15."""

    first: float = 0.0

    def mode(self, speed, fast):
        return speed > 15 if fast else speed > 25

    def acceleration(self, gap, speed, lead_speed, fast=cf.state(update=mode, initial="first")):
        return 0.2 * (gap - 2 - (2.0 if fast else 1.0) * speed) + 0.6 * (lead_speed - speed)


def swing(vehicle, omega, speed=20.0, seed=0, count=2, size=1e-3):
    """The last follower's gain from the one before it, at this frequency, in a run of small amplitude."""
    cycle = 2 * np.pi / omega
    duration = cycle * math.ceil(150 / cycle)
    leader = lambda t: speed + size * np.sin(omega * t)  # noqa: E731
    run = cf.simulate_platoon(vehicle, count, leader=leader, duration=duration, output_step=0.1, seed=seed)
    late = run.time > duration / 2
    waves = np.column_stack([np.ones(late.sum()), np.cos(omega * run.time[late]), np.sin(omega * run.time[late])])
    _, cosine, sine = np.linalg.lstsq(waves, run.speed[-2:, late].T)[0]
    ahead, own = cosine - 1j * sine
    return own / ahead
