"""Designs and strategies that several test modules share."""

from dataclasses import dataclass

import control as ct
import numpy as np
from hypothesis import strategies as st
from own_laws import Connected

import ctrlflow as cf

MILANES = cf.ACC(gap_gain=0.23, speed_gain=0.07, time_gap=1.1)
OROSZ = cf.ACC(gap_gain=0.24, speed_gain=0.8, time_gap=1 / 0.6, delay=0.6)
PLOEG = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.15)
TREIBER = cf.IDM(desired_speed=30, time_gap=1, standstill_gap=2, max_accel=1, comfort_brake=1.5)
CURVED = cf.CurvedRoadOVM(
    sensitivity=1.5,
    max_speed=2,
    safe_gap=4,
    radius=40,
    friction=0.5,
    caution=0.3,
    curve_weight=0.4,
    safe_arc=1.2,
)
OMEGA = np.array([0.013, 0.21, 0.77, 1.9, 4.3])


@dataclass(frozen=True, kw_only=True)
class CosinePolicy(cf.Law):
    alpha: float = 0.6
    beta: float = 0.9

    def acceleration(self, gap, speed, lead_speed):
        wanted = 15 * (1 - np.cos(np.pi * (gap - 5) / 30))
        return self.alpha * (wanted - speed) + self.beta * (lead_speed - speed)


DRIVETRAIN = ct.tf(1, [0.05, 0.4, 1]) * cf.delay(0.1)
CAR = Connected(drivetrain=DRIVETRAIN, saturation=(-6, 2))
DRIVER = cf.IDM(desired_speed=33, time_gap=1.4, standstill_gap=2, max_accel=1, comfort_brake=2, delay=0.5)


def swing(laws, omega, speed, size=1e-3, settle=150):
    """The size of each follower's steady swing in speed behind a small sinusoid, over the leader's; by simulation."""
    run = cf.simulate_platoon(
        laws, leader=lambda t: speed + size * np.sin(omega * t), duration=settle + 8 * np.pi / omega, output_step=0.01
    )
    late = run.time > settle
    basis = np.column_stack([f(omega * run.time[late]) for f in (np.sin, np.cos, np.ones_like)])
    return np.hypot(*np.linalg.lstsq(basis, run.speed[1:, late].T - speed)[0][:2]) / size


def gain(verdict, omega):
    return np.exp(verdict._sweep.evaluate(np.atleast_1d(np.asarray(omega, float)))[0] / 2)


def washout(alpha, beta, **stages):
    return cf.OVM(control=cf.Washout(alpha, beta), **stages).linearize(gap=15)


def kishi(period, delay):
    return cf.RelativeSpeed(time_constant=1, period=period, delay=delay).linearize()


def at(system, omega=OMEGA):
    """A system's response at frequencies, whatever its time base."""
    return system(np.exp(1j * omega * system.dt) if system.dt else 1j * omega)


def farthest(found, wanted):
    """The largest distance from a point of `found` to its nearest in `wanted`."""
    return abs(np.asarray(found)[:, None] - np.asarray(wanted)).min(1).max()


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


def maybe(low, high):
    return st.just(0.0) | between(low, high)


@st.composite
def staged_laws(draw, sampled=None):
    """Any law, with any stages. All have an equilibrium at 5 m/s."""
    law = draw(
        st.sampled_from(
            [
                cf.OVM(),
                cf.RelativeSpeed(time_constant=1.5),
                cf.ACC(gap_gain=0.25, speed_gain=0.5, time_gap=1.4),
                cf.CACC(kp=0.3, kd=0.7, time_gap=0.8),
                TREIBER,
                CosinePolicy(alpha=0.5, beta=0.4),
            ]
        )
    )
    if isinstance(law, cf.CACC):
        law = law.replace(link_delay=draw(maybe(0.01, 0.4)))
    periods = between(0.05, 0.4)
    return law.replace(
        control=draw(st.sampled_from([None, cf.Washout(-3, 0.6), cf.SpeedFeedback(0.2)])),
        period=draw(st.none() | periods if sampled is None else periods if sampled else st.none()),
        delay=draw(maybe(0.01, 0.3)),
        lag=draw(maybe(0.05, 0.2)),
    )


BRAKER = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1, lag=0.5, delay=0.2, saturation=(-6, 2))
JAMMING = cf.IDM(desired_speed=30, time_gap=1.4, standstill_gap=2, max_accel=1, comfort_brake=2)


@dataclass(frozen=True, kw_only=True)
class Networked(cf.Law):
    """All that it reads comes in one packet, so a loss holds the whole command."""

    delivery: float = 1
    alpha: float = 0.6
    beta: float = 1.4

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        h=cf.signal("gap", delivery="delivery"),
        v=cf.signal("speed", delivery="delivery"),
        r=cf.signal("speed", ahead=1, delivery="delivery"),
    ):
        return self.alpha * (np.pi / 2 * h - v) + self.beta * (r - v)


NETWORKED = Networked(period=0.1, delay=0.1)
