"""A new stage is written once: every form of the vehicle is derived from it."""

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ctrlflow as cf
from ctrlflow.wiring.stages import chain
from ctrlflow.wiring.stages.base import Stage

LAW = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.2, lag=0.1, saturation=(-3, 2))
SMALL_SIGNAL = ct.tf(0.9, [0.4, 1])


class Engine(Stage):
    """Its force follows a command that levels off."""

    name, order = "engine", 1

    def respond(self, states, inputs, part=slice(None)):
        return [states[0], (0.9 * np.tanh(inputs[0]) - states[0]) / 0.4][part]


@pytest.fixture
def fitted(monkeypatch):
    """Puts the engine in each vehicle that has no drivetrain."""
    usual = chain.plant_of
    monkeypatch.setattr(chain, "plant_of", lambda law: usual(law) + [Engine()] * (law.drivetrain is None))


@pytest.mark.parametrize("stages", [{}, {"delay": 0.15}, {"delay": 0.15, "period": 0.1}])
def test_its_linear_forms(fitted, stages):
    def figures(law):
        found = cf.stability_map(law, {"lag": [0, 0.2], "time_gap": [0.8, 2]}, peak=True)
        poles = np.sort_complex(ct.poles(cf.platoon(law, 1)))[-3:]
        verdicts = cf.string_stability(law).peak, cf.ring_stability(law, 8).growth_rate, cf.margins(law).phase
        return [*verdicts, *found.peak.ravel(), *poles]

    law = LAW.replace(**stages)
    assert figures(law) == pytest.approx(figures(law.replace(drivetrain=SMALL_SIGNAL)), rel=1e-7)


def test_its_equations_in_time(fitted):
    def rates(t, x):
        speed, gap, lagged, force = x
        command = np.clip(LAW.acceleration(gap, speed, 20 - 2 * t), -3, 2)
        return force, 20 - 2 * t - speed, (command - lagged) / 0.1, (0.9 * np.tanh(lagged) - force) / 0.4

    run = cf.simulate_platoon(LAW, 1, leader=([0, 5], [20, 10]))
    wanted = solve_ivp(rates, (0, 5), [20, 26, 0, 0], t_eval=run.time, rtol=1e-11, atol=1e-11).y
    np.testing.assert_allclose([run.speed[1], run.gap[1]], wanted[:2], atol=1e-6)
    system = LAW.nlsys()
    assert system.state_labels[:3] == ["v", "gap", "a"] and system.nstates == 4
    np.testing.assert_allclose(system.dynamics(0, wanted[:, -1], [10]), rates(5, wanted[:, -1]))


def test_a_drivetrain_that_only_delays_is_like_the_delay():
    law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, period=0.1)
    systems = [law.replace(delay=0.15).linearize(), law.replace(drivetrain=cf.delay(0.15)).linearize()]
    assert cf.string_stability(systems).peak == pytest.approx(cf.string_stability(systems[:1] * 2).peak)
