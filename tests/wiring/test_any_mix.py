"""For random laws with states, signals and stages, the linear model agrees with a small-signal simulation."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from cases import DRIVER, PLOEG, at, gain, swing

import ctrlflow as cf
from ctrlflow.linear.blocks import Block, wire
from ctrlflow.linear.delay_system import realise


@dataclass(frozen=True, kw_only=True)
class Listener(cf.Law):
    """Not linear, with two states, and a signal of each kind."""

    weights: tuple = (0.0,) * 6
    reach: int = 1
    latency: float = 0.0

    def error(self, gap, speed):
        return 8 * np.tanh((gap - 2 - 1.3 * speed) / 8) + 0.002 * speed**2

    def smoothing(self, smooth, heard, speed, far_speed):
        return 2 * (heard + 0.3 * np.sin(far_speed - speed) - smooth)

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        total=cf.state(error),
        smooth=cf.state("smoothing"),
        heard=cf.signal("acceleration", ahead="reach", delay="latency"),
        far_speed=cf.signal("speed", ahead="reach", delay="latency"),
        told=cf.signal("command", ahead="reach", delay="latency"),
        own=cf.signal("acceleration", delay="latency"),
        distance=cf.signal("distance", ahead="reach"),
        head=cf.signal("speed", ahead=math.inf, delay=0.05),
    ):
        w = self.weights
        more = w[0] * smooth + w[1] * told - w[2] * own + w[3] * (head - speed) + w[4] * heard
        return 0.25 * self.error(gap, speed) + 0.6 * (lead_speed - speed) + 0.03 * total + more + w[5] * distance


def random_line(seed):
    rng = np.random.default_rng(seed)
    period = [None, 0.1][seed % 2]

    def maybe(high):
        return rng.uniform(0.2, 1) * high * rng.integers(2)

    def vehicle(place):
        drivetrain = [None, ct.tf(0.9, [0.02, 0.2, 1]), ct.tf([0.05, 1], [0.15, 1]) * cf.delay(0.06)][rng.integers(3)]
        feedforward = ct.tf([[[0.2], [0.1]]], [[[0.5, 1], [0.3, 1]]], inputs=["a_lead", "u_ahead[2]"])
        late = cf.DelaySystem(ct.tf(0.2, [0.4, 1]) * cf.delay(0.13), inputs="u_lead")
        control = [None, cf.Washout(-3, 0.5), feedforward, late][rng.integers(4)]
        stages = {"period": period, "delay": maybe(0.15), "lag": maybe(0.2), "drivetrain": drivetrain}
        if place and rng.random() < 0.3:
            return [DRIVER, PLOEG][rng.integers(2)].replace(**stages)
        weights = (*(maybe(0.25) for _ in range(5)), maybe(0.02))
        reach = int(rng.integers(1, 4))
        return Listener(weights=weights, reach=reach, latency=maybe(0.3), control=control, saturation=(-3, 2), **stages)

    return [vehicle(place) for place in range(3)], rng.uniform(0.3, 1.5)


@pytest.mark.parametrize("seed", range(24))
def test_a_platoons_model_against_a_run(seed):
    laws, omega = random_line(seed)
    time = np.arange(600) * 0.1
    change = 1e-4 * np.sin(omega * time) * np.tanh(time / 3)
    run = cf.simulate_platoon(laws, leader=(time, 15 + change), step=0.01, output_step=0.1)
    system = cf.platoon(laws, speed=15)
    response = (
        ct.forced_response(system, time, change)
        if laws[0].period
        else cf.DelaySystem(system).forced_response(time, change)
    )
    linear = np.asarray(response.outputs).reshape(6, -1)
    found = np.vstack([run.speed[1:] - 15, run.gap[1:] - run.gap[1:, :1]])
    np.testing.assert_allclose(found * 1e4, linear * 1e4, atol=2e-3)


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_a_verdicts_gain_against_a_run(seed):
    laws, omega = random_line(seed)
    verdict = cf.string_stability(laws, speed=15, leader=cf.OVM())  # whose command is its acceleration
    assert verdict.plant_stable
    assert gain(verdict, omega)[0] == pytest.approx(swing(laws, omega, 15)[-1], rel=1e-3)
    assert verdict.peak >= abs(at(cf.platoon(laws, speed=15), np.geomspace(0.01, 20, 300))[2, 0]).max() - 1e-9


def test_an_input_adds_to_a_vehicles_command():
    law = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.4, lag=0.3)
    line = cf.platoon(law, 3, controlled=[2])
    assert line.input_labels == ["v_lead", "u[2]"]
    pushed, passed = at(law.plant())[0, 1], at(law.linearize())
    np.testing.assert_allclose(at(line)[:3, 1], [0 * pushed, pushed, pushed * passed], atol=1e-12)
    np.testing.assert_allclose(at(cf.ring(law, 4, controlled=[0]))[0, 1], pushed / (1 - passed**4), rtol=1e-9)


def test_blocks_are_joined_as_python_control_joins_them():
    rng = np.random.default_rng(1)
    ports = [(["r", "z"], ["x"]), (["x"], ["y", "w"]), (["y", "w"], ["z"])]
    parts = [
        ct.ss(
            *(rng.normal(size=shape) / 2 for shape in [(2, 2), (2, len(i)), (len(o), 2), (len(o), len(i))]),
            inputs=i,
            outputs=o,
        )
        for i, o in ports
    ]
    parts[0] = ct.ss(parts[0].A, parts[0].B, parts[0].C, [[0.4, 0]], inputs=["r", "z"], outputs=["x"])
    ours = wire([Block(realise(part), *names) for part, names in zip(parts, ports)], ["y", "z"]).system.statespace()
    np.testing.assert_allclose(at(ours), at(ct.interconnect(parts, inputs="r", outputs=["y", "z"])), rtol=1e-6)
