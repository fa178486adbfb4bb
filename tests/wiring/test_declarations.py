"""What a law may declare, what it is told when that can't work, and names that a user's law already has."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from cases import CAR, DRIVER, PLOEG, at

import ctrlflow as cf

PLAIN = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.5)
BRAKING = {"leader": ([1, 3], [20, 17]), "duration": 20}


def reading(declared, weight=0.3, **stages):
    @dataclass(frozen=True, kw_only=True)
    class Reader(cf.Law):
        def acceleration(self, gap, speed, lead_speed, more=declared):
            return 0.2 * (gap - 2 - 1.5 * speed) + 0.6 * (lead_speed - speed) + weight * more

    return Reader(**stages)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.signal("accel"), "no signal 'accel'.*acceleration"),
        (lambda: cf.signal("speed", ahead=1.5), "ahead=1.5 is no whole number"),
        (lambda: cf.signal("speed", delay=-1), "delay=-1"),
        (lambda: cf.state(3), "rate=3 is no method"),
        (
            lambda: reading(cf.signal("speed", delay="latency")),
            "signal 'more' takes its delay from a field that doesn't exist.*latency",
        ),
        (lambda: reading(cf.signal("speed", ahead=2, delivery=0.5)), "delivery=0.5, but the law has no period"),
        (lambda: reading(cf.state("missing")), "state 'more' has rate='missing', but the law has no such method"),
        (lambda: reading(cf.state(lambda self, gapp: gapp)), "state 'more' takes 'gapp'"),
        (lambda: reading(cf.state(lambda gap: 1.0)).equilibrium(speed=20), "state 'more' has no equilibrium"),
        (lambda: reading(cf.state(lambda speed: speed)).equilibrium(speed=20), "state 'more' has no equilibrium"),
        (lambda: cf.string_stability(reading(cf.signal("acceleration"), 1)), "own acceleration as 'more'.*no solution"),
        (
            lambda: cf.simulate_platoon(reading(cf.signal("acceleration"), 1), 1, **BRAKING),
            "own acceleration.*no solution",
        ),
        (
            lambda: cf.simulate_ring(reading(cf.signal("acceleration", ahead=1), 1), 3, length=90, duration=1),
            "no solution",
        ),
        (lambda: cf.ring_stability(reading(cf.signal("acceleration", ahead=1), 1), 3), "no solution"),
        (lambda: cf.simulate_platoon(reading(cf.signal("gap", ahead=1), 0.01), 2, **BRAKING), "the head has no gap"),
        (lambda: cf.string_stability([reading(cf.signal("gap", ahead=1), 0.01)] * 2), "the head has no gap"),
        (lambda: cf.simulate_platoon(reading(cf.signal("acceleration", ahead=-1)), 2, **BRAKING), "beyond the tail"),
        (lambda: cf.string_stability(reading(cf.signal("acceleration", ahead=-1))), "1 behind.*both ways"),
        (lambda: cf.ring_stability(reading(cf.signal("acceleration", ahead=math.inf)), 5), "a ring has no head"),
        (lambda: cf.string_stability([ct.tf(1, [1, 1]), CAR]), "2 ahead.*Pass a law for every vehicle"),
        (lambda: cf.OVM(drivetrain=0.5), "drivetrain=0.5 is no linear system"),
        (lambda: cf.OVM(drivetrain=ct.tf(1, [1, -0.5], 0.1)), "drivetrain is discrete"),
        (lambda: cf.OVM(drivetrain=ct.tf([1, 0], [1, 1])), "no gain at zero frequency"),
        (lambda: cf.OVM(drivetrain=ct.tf([1, 1], 1)), "proper"),
        (lambda: cf.platoon(PLAIN, 3, controlled=[0]), r"controlled\[0\]=0 is no vehicle"),
        (lambda: cf.platoon(PLAIN.linearize(), 3, speed=20), "only linear systems"),
        (lambda: cf.stability_map(CAR, {"latency": [0, 1], "lag": [0, 1]}, ahead=DRIVER), "ahead=.* is no list"),
    ],
)
def test_a_law_that_cannot_work_is_told_why(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("weight", [-3, 0.5, 2])
def test_an_acceleration_that_depends_on_itself_is_solved_for(weight):
    law = reading(cf.signal("acceleration"), weight)
    solved = PLAIN.replace(gap_gain=0.2 / (1 - weight), speed_gain=0.6 / (1 - weight))
    np.testing.assert_allclose(at(law.linearize()), at(solved.linearize()), rtol=1e-12)
    runs = [
        cf.simulate_platoon(own, 2, leader=([1, 3], [20, 19]), duration=5, output_step=0.1) for own in (law, solved)
    ]
    np.testing.assert_allclose(runs[0].speed, runs[1].speed, atol=1e-6)


def test_a_state_starts_where_it_holds_the_flow():
    @dataclass(frozen=True, kw_only=True)
    class Uphill(cf.Law):
        def acceleration(self, gap, speed, lead_speed, total=cf.state(lambda gap, speed: gap - 2 - speed)):
            return 0.3 * (gap - 2 - speed) + 0.8 * (lead_speed - speed) + 0.05 * total - 0.001 * speed**2

    run = cf.simulate_platoon(Uphill(), 3, leader=lambda t: 25, duration=20)
    np.testing.assert_allclose(run.gap[1:], 27, atol=1e-8)


def test_a_signal_from_behind_on_a_ring():
    law = reading(cf.signal("gap", ahead=-1), -0.05)
    turn = np.exp(2j * np.pi * np.arange(1, 8) / 8)  # of the vehicle ahead
    roots = [np.roots([1, 0.3 + 0.6 * (1 - z), (1 - z) * (0.2 - 0.05 / z)]) for z in turn]
    assert cf.ring_stability(law, 8).growth_rate == pytest.approx(np.real(roots).max())


@pytest.mark.parametrize("name", ["drivetrain", "signal", "state", "noise", "length"])
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["field", "method"])
def test_a_name_that_a_law_already_has_stays_its_own(name, form):
    member = {"field": f"{name}: float = 0.2", "method": f"def {name}(self): return 0.2"}[form]
    source = f"""
@dataclass(frozen=True, kw_only=True)
class Own(cf.Law):
    {member}
    def acceleration(self, gap, speed, lead_speed, standstill=2.0):
        return self.{name}{"()" * (form == "method")} * (gap - standstill - 1.5 * speed) + 0.6 * (lead_speed - speed)
"""
    scope = {"dataclass": dataclass, "cf": cf, "__name__": __name__}
    exec(source, scope)
    law, wanted = scope["Own"]().replace(lag=0.2), PLAIN.replace(lag=0.2)
    np.testing.assert_allclose(at(law.linearize()), at(wanted.linearize()), rtol=1e-12)
    np.testing.assert_allclose(*(cf.simulate_platoon(own, 2, **BRAKING).speed for own in (law, wanted)), atol=1e-9)
    if form == "field":
        assert f"{name}=0.2" in repr(law)
        assert cf.stable_range(law, name, (0.01, 2)) == pytest.approx(
            np.array(cf.stable_range(wanted, "gap_gain", (0.01, 2)))
        )


def test_a_subclass_of_cacc_overrides_the_term_that_callers_see():
    @dataclass(frozen=True, kw_only=True)
    class Stiffer(cf.CACC):
        def acceleration(self, gap, speed, lead_speed):
            return super().acceleration(gap, speed, lead_speed) + 0.1 * (gap - 2 - self.time_gap * speed)

    assert PLOEG.acceleration(20, 10, 11) == pytest.approx(0.2 * 11 + 0.7)
    laws = Stiffer(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.15), PLOEG.replace(kp=0.3)
    np.testing.assert_allclose(*(at(law.linearize()) for law in laws), rtol=1e-12)
    np.testing.assert_allclose(*(cf.simulate_platoon(law, 2, **BRAKING).speed for law in laws), atol=1e-7)


def test_any_law_with_switching_surfaces_is_solved_exactly():
    @dataclass(frozen=True, kw_only=True)
    class Relay(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return 2 if min(math.floor(gap), 3) >= speed else -3

        def switching_surfaces(self):
            return (1, 2, 3), (0, 1, 2, 3), 2, 3

    runs = [
        cf.simulate_ring(law, 9, length=19, duration=30)
        for law in (Relay(delay=0.1), cf.BangBang(accel=2, brake=3, delay=0.1))
    ]
    np.testing.assert_array_equal(runs[0].position, runs[1].position)


@pytest.mark.parametrize(
    ("rate", "use"),
    [
        (lambda speed, lead_speed: lead_speed - speed, lambda z, speed: 0.1 * z),
        (lambda lead_speed, z: 2 * np.tanh(lead_speed - z), lambda z, speed: 0.5 * (z - speed)),
        (lambda lead_speed, z: np.clip(3 * (lead_speed - z), -2, 2), lambda z, speed: np.clip(z - speed, -1, 1)),
        (lambda gap, speed: np.tanh(gap - 2 - 2 * speed), lambda z, speed: 0.1 * np.tanh(z)),
        (lambda gap, speed: np.tanh(gap - 2 - 2 * speed), lambda z, speed: 0.1 * np.tanh(z) - 0.002 * speed),
    ],
)
@pytest.mark.filterwarnings("ignore:The uniform flow doesn't fix")
def test_states_that_saturate_or_could_rest_anywhere(rate, use):
    @dataclass(frozen=True, kw_only=True)
    class Kept(cf.Law):
        def acceleration(self, gap, speed, lead_speed, z=cf.state(rate)):
            return 0.2 * (gap - 2 - 2 * speed) + 0.6 * (lead_speed - speed) + use(z, speed)

    assert Kept().equilibrium(speed=20).gap == pytest.approx(42)
    assert Kept().equilibrium(gap=42).speed == pytest.approx(20)
    run = cf.simulate_platoon(Kept(), 2, leader=lambda t: 20, duration=5)
    np.testing.assert_allclose(run.speed, 20, atol=1e-6)


@pytest.mark.parametrize("late", [0.05, 0.27])
def test_a_sampled_gap_that_is_a_fraction_of_a_sample_old(late):
    law = reading(cf.signal("gap", delay=late), 0.05, period=0.1, lag=0.2)
    delays = [0, 0.03, 0.08, 0.1, 0.13]
    found = cf.stability_map(law, {"delay": delays, "lag": [0, 0.2]}, growth_rate=True)
    for i, j in np.ndindex(5, 2):
        own = law.replace(delay=delays[i], lag=0.2 * j)
        wanted = np.log(abs(ct.poles(cf.platoon(own, 1))).max()) / 0.1
        verdict = cf.string_stability(own)
        assert (verdict.growth_rate, found.growth_rate[i, j]) == pytest.approx((wanted, wanted), rel=1e-6)
        assert found.string_stable[i, j] == verdict.stable
        assert cf.string_stability([own] * 2).plant_stable


@pytest.mark.parametrize("lag", [0.05, 0.13, 0.21])
def test_an_integrator_with_a_lag_and_a_delayed_drivetrain(lag):
    inside = CAR.replace(lag=lag, drivetrain=ct.tf(1, [0.2, 1]) * cf.delay(0.07))
    outside = inside.replace(drivetrain=ct.tf(1, [0.2, 1]), delay=0.07)
    for change in ({}, {"feedforward": 0, "time_gap": 0.5}):
        found, wanted = (cf.string_stability(law.replace(**change)) for law in (inside, outside))
        assert (found.stable, found.peak) == (wanted.stable, pytest.approx(wanted.peak))
