"""The controller in python-control, against the simulator; and what can't be handed over."""

import math
import random
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from handed_over import ACC, LAWS, LEADER, PID, Follower, closed_loop, simulated, stepper

import ctrlflow as cf

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*can't be traced")


@pytest.mark.parametrize("law", [ACC.replace(lag=0.3, saturation=(-3, 1)), PID, LAWS["washout"]], ids=repr)
def test_it_closes_the_loop_through_interconnect(law):
    rates = [[0, -1, 0, 1], [0, 0, 1, 0], [0, 0, -1 / law.lag, 0], [0, 0, 0, 0]]
    plant = ct.ss(rates, [[0, 0], [0, 0], [1 / law.lag, 0], [0, 1]], np.eye(4)[[0, 1, 3]], 0).sample(law.period)
    plant = ct.ss(plant, inputs=["u_limited", "a_lead"], outputs=["gap", "v", "v_lead"])
    system = cf.controller(law)
    loop = ct.interconnect([plant, system], inputs="a_lead", outputs=["v", "u"])
    run = simulated(law, 6)
    leader = np.diff(np.interp([*run.time, run.time[-1] + law.period], *LEADER)) / law.period
    start = [run.gap[1, 0], 20, 0, 20, *np.zeros(system.nstates or 0)]
    speed, command = ct.input_output_response(loop, run.time, leader, start).outputs
    np.testing.assert_allclose(speed, run.speed[1], rtol=0, atol=1e-9)
    np.testing.assert_allclose(command[:-1], run.command[1, :-1], rtol=0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", LAWS)
def test_every_kind_of_law_gives_the_simulators_run(name):
    system = cf.controller(LAWS[name], speed=None if name == "bang_bang" else 20)
    found, wanted = closed_loop(LAWS[name], system.input_labels, stepper(system), 4)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6)


def test_its_signals_and_states_have_the_laws_names():
    system = cf.controller(LAWS["cacc"])
    assert (system.input_labels, system.output_labels) == (["gap", "v", "v_lead", "own", "heard"], ["u", "u_limited"])
    assert (system.state_labels, system.dt) == (["command"], 0.1)
    assert cf.controller(PID).input_labels == ["gap", "v", "v_lead"]
    assert cf.controller(PID.replace(radar_delay=0.1)).input_labels[3:] == ["radar_gap", "radar_speed"]
    assert cf.controller(LAWS["filtered"]).state_labels == ["smooth", "total", "mixed", "started"]


@pytest.mark.parametrize("name", ["filtered", "curved", "washout"])
def test_it_starts_at_rest_at_any_speed(name):
    law = LAWS[name]
    for flow in ({}, {"speed": 20}):
        step = stepper(cf.controller(law, **flow))
        assert [step([law.equilibrium(speed=7).gap, 7, 7])[0] for _ in range(3)] == pytest.approx([0] * 3, abs=1e-9)


def test_its_params_change_the_law_and_a_plants_do_not():
    system = cf.controller(PID)
    step = stepper(system, {"controller.kd": 0.5, "controller.filter": 0.07, "time_gap": 9})
    found, wanted = closed_loop(PID.replace(kd=0.5, filter=0.07), system.input_labels, step, 4)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-9)


def test_a_field_from_which_the_law_derives_another_is_no_parameter():
    @dataclass(frozen=True, kw_only=True)
    class Derived(Follower):
        bandwidth: float = 0.5

        def __post_init__(self):
            object.__setattr__(self, "squared", self.bandwidth**2)
            super().__post_init__()

        def acceleration(self, gap, speed, lead_speed):
            return self.squared * self.error(gap, speed) + 2 * self.bandwidth * (lead_speed - speed)

    system = cf.controller(Derived(period=0.1))
    assert list(system.params) == ["controller.time_gap"]
    assert system.output(0, [], [40, 20, 21])[0] == pytest.approx(Derived().acceleration(40, 20, 21))


def test_an_input_that_is_not_finite_is_not_hidden_by_the_saturation():
    system = cf.controller(LAWS["windup"].replace(period=0.005))
    assert np.isnan(system.output(0, [0, 0], [math.inf, 20, 20])).all()
    with pytest.raises(ValueError, match="gap=inf"):
        system.dynamics(0, [0, 0], [math.inf, 20, 20])


def with_signal(declared):
    @dataclass(frozen=True, kw_only=True)
    class Reader(Follower):
        def acceleration(self, gap, speed, lead_speed, extra=declared):
            return self.base(gap, speed, lead_speed) + 0.01 * extra

    return Reader(period=0.1)


@dataclass(frozen=True, kw_only=True)
class Looping(Follower):
    def acceleration(self, gap, speed, lead_speed):
        while gap > 100:
            gap = gap / 2
        return self.base(gap, speed, lead_speed)


@dataclass(frozen=True, kw_only=True)
class Drawing(Follower):
    def acceleration(self, gap, speed, lead_speed):
        return self.base(gap, speed, lead_speed) + 0.01 * random.random()


@dataclass(frozen=True, kw_only=True)
class Indexing(Follower):
    def acceleration(self, gap, speed, lead_speed):
        return self.base(gap, speed, lead_speed) + 0.01 * len("x" * min(max(int(gap), 0), 50))


@dataclass(frozen=True, kw_only=True)
class Drifting(Follower):
    def acceleration(self, gap, speed, lead_speed, clock=cf.state(lambda: 1.0)):
        return self.base(gap, speed, lead_speed) + 0.01 * clock


def continuous_control():
    return ct.nlsys(lambda t, x, u, p: np.tanh(u) - x, lambda t, x, u, p: x, inputs="gap", outputs=1, states=1)


@pytest.mark.parametrize(
    ("law", "flow", "message"),
    [
        (ACC.replace(period=None), {}, r"no period.*law.replace\(period="),
        (Looping(period=0.1), {}, "loop on a signal.*What a law may contain"),
        (Drawing(period=0.1), {}, "it gives .* and its graph"),
        (Indexing(period=0.1), {}, "it gives .* and its graph nan"),
        (Drifting(period=0.1), {}, "'clock' starts. Give that state initial="),
        (with_signal(cf.signal("gap", wait=0.25)), {}, "Wait 0.2 or 0.3 s"),
        (with_signal(cf.signal("gap", window=500)), {}, "over the limit"),
        (with_signal(cf.signal("command")), {}, 'depend on itself.*delay="period"'),
        (with_signal(cf.signal("command", delay=0.1, period=0.2)), {}, "Leave those out"),
        (LAWS["linear"], {}, "speed= or gap="),
        (ACC.replace(control=continuous_control()), {"speed": 20}, "discrete system with dt=0.1"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_refusals_give_the_reason_and_the_remedy(law, flow, message):
    with pytest.raises(ValueError, match=message):
        cf.controller(law, **flow)


@pytest.mark.slow
def test_a_rate_that_jumps_gets_a_warning_or_if_it_jumps_far_a_refusal():
    @dataclass(frozen=True, kw_only=True)
    class Clamping(Follower):
        pace: float = 1.0

        def rate(self, gap, speed, lead_speed, total):
            is_pushing = self.acceleration(gap, speed, lead_speed, total) * np.sign(self.error(gap, speed)) > 1
            return 0.0 if is_pushing else self.pace * self.error(gap, speed)

        def acceleration(self, gap, speed, lead_speed, total=cf.state(rate)):
            return self.base(gap, speed, lead_speed) + 0.1 * total

    with pytest.warns(UserWarning, match="update="):
        cf.controller(Clamping(period=0.1))
    with pytest.raises(ValueError, match="update="):
        cf.controller(Clamping(period=0.1, pace=1e3))


def test_a_predictor_with_nothing_to_predict_does_not_read_its_own_command():
    law = LAWS["predictor"].replace(delay=0)
    system = cf.controller(law)
    np.testing.assert_allclose(*closed_loop(law, system.input_labels, stepper(system), 2), rtol=0, atol=1e-6)


def test_a_latch_with_no_initial_starts_at_one_of_its_values():
    @dataclass(frozen=True, kw_only=True)
    class Geared(Follower):
        def acceleration(
            self, gap, speed, lead_speed, gear=cf.state(update=lambda speed: 3.0 if speed > 15.9 else 1.0)
        ):
            return gear * self.base(gap, speed, lead_speed)

    law = Geared(period=0.1)
    for speed, gear in ((15.3, 1), (16.2, 3)):
        assert stepper(cf.controller(law))([30, speed, speed])[0] == pytest.approx(
            law.acceleration(30, speed, speed, gear)
        )
