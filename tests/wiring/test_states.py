"""A law's states: their units never matter, and none that grows is dropped."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

import ctrlflow as cf

UNITS = [1e-6, 1e-3, 1, 1e3, 1e6]


def base(gap, speed, lead_speed):
    return 0.2 * (gap - 2 - 1.5 * speed) + 0.8 * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Truck(cf.Law):
    """An integrator counted in `unit`, and a force in newtons."""

    mass: float
    unit: float = 1.0

    def error(self, gap, speed):
        return self.unit * (gap - 4 - 2.5 * speed)

    def engine(self, gap, speed, lead_speed, total, force):
        wanted = (0.12 * self.error(gap, speed) + 0.005 * total) / self.unit + 0.6 * (lead_speed - speed)
        return (self.mass * wanted - force) / 0.3

    def acceleration(self, gap, speed, lead_speed, total=cf.state(error), force=cf.state(engine)):
        return force / self.mass - 0.08


@dataclass(frozen=True, kw_only=True)
class PlainTruck(Truck):
    """With drag, and with a call that only plain numbers can take."""

    def acceleration(self, gap, speed, lead_speed, total=cf.state("error"), force=cf.state("engine")):
        return 2 * math.tanh(float(force) / self.mass / 2) - 0.08 - 1e-4 * speed**2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
@pytest.mark.parametrize("mass", [*UNITS, 400, 40e3])
@pytest.mark.parametrize("kind", [Truck, PlainTruck])
def test_a_force_and_an_integrator_in_any_unit(kind, mass, unit):
    law, reference = kind(mass=mass, unit=unit), cf.string_stability(kind(mass=1), speed=15)
    assert law.equilibrium(speed=15).gap == pytest.approx(41.5, rel=1e-9)
    assert law.equilibrium(gap=41.5).speed == pytest.approx(15, rel=1e-9)
    verdict = cf.string_stability(law, speed=15)
    assert verdict.stable and verdict.growth_rate == pytest.approx(reference.growth_rate, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_the_truck_is_stable_at_every_mass_and_starts_at_rest():
    assert cf.stable_range(Truck(mass=1), "mass", (100, 40e3), speed=15) == [(100, 40e3)]
    for unit in (1e-6, 1e6):
        run = cf.simulate_platoon(Truck(mass=25e3, unit=unit), 2, leader=lambda t: 15, duration=20)
        np.testing.assert_allclose(run.gap[1:], 41.5, atol=1e-7)


def with_state(rate, use, unit=1.0, **stages):
    @dataclass(frozen=True, kw_only=True)
    class Kept(cf.Law):
        scale: float = unit
        growth: float = 0.0

        def change(self, gap, speed, lead_speed, x):
            return self.scale * rate(x / self.scale, gap, speed, lead_speed) + self.growth * x

        def acceleration(self, gap, speed, lead_speed, x=cf.state(change)):
            return base(gap, speed, lead_speed) + use(x / self.scale, speed)

    return Kept(**stages)


RESTING = {
    "filter": (lambda x, gap, v, lead: 5 * (lead - x), lambda x, v: 0.3 * (x - v)),
    "rate limit": (lambda x, gap, v, lead: np.clip(30 * (lead - x), -2, 2), lambda x, v: 0.3 * np.tanh(x - v)),
    "soft rate limit": (lambda x, gap, v, lead: np.tanh(gap - x), lambda x, v: 0.1 * (x - 2 - 1.5 * v)),
    "cubic": (lambda x, gap, v, lead: lead**3 / 100 - x**3 / 100, lambda x, v: 0.3 * (x - v)),
    "integrator": (lambda x, gap, v, lead: gap - 2 - 1.5 * v, lambda x, v: 0.1 * np.tanh(x / 9) - 0.002 * v),
    "slow leak": (lambda x, gap, v, lead: lead - v - 1e-6 * (x - v), lambda x, v: 0.01 * (x - v)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("kind", RESTING)
def test_the_flow_and_the_poles_in_any_unit(kind, unit):
    law, wanted = with_state(*RESTING[kind], unit), with_state(*RESTING[kind]).linearize(speed=20).poles()
    assert law.equilibrium(speed=20).gap == pytest.approx(32, rel=1e-7)
    assert law.equilibrium(gap=32).speed == pytest.approx(20, rel=1e-7)
    assert np.poly(law.linearize(speed=20).poles()) == pytest.approx(np.poly(wanted), rel=1e-6)


@pytest.mark.parametrize("unit", UNITS)
def test_a_limit_on_a_state_is_not_taken_for_linear_in_any_unit(unit):
    with pytest.raises(ValueError, match="is not linear"):
        with_state(lambda x, gap, v, lead: lead - x, lambda x, v: np.clip(x, -5, 5), unit).linearize()


@dataclass(frozen=True, kw_only=True)
class Trail(cf.Law):
    """It keeps the distance that its leader covered in the last second."""

    leak: float

    def covered(self, lead_speed, before, trail):
        return lead_speed - before - self.leak * (trail - lead_speed)

    def acceleration(
        self, gap, speed, lead_speed, before=cf.signal("speed", ahead=1, delay=1.0), trail=cf.state(covered)
    ):
        return gap - 5 - trail + 2 * (lead_speed - speed)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("leak", [1e-2, 1e-6, 1e-9])
def test_the_least_leak_fixes_a_state(leak):
    assert Trail(leak=leak).equilibrium(speed=20).gap == pytest.approx(25, rel=1e-6)


def test_a_state_that_the_flow_does_not_fix_is_named():
    with pytest.warns(UserWarning, match="doesn't fix Trail's state 'trail'"):
        assert Trail(leak=0).equilibrium(speed=20).gap == pytest.approx(5)
    for unit in UNITS:
        with pytest.warns(UserWarning, match="state 'x'"):
            with_state(lambda x, gap, v, lead: lead - v, lambda x, v: 0.1 * x, unit).equilibrium(speed=20)


def test_a_refusal_calls_a_law_with_states_a_bounded_number_of_times():
    calls = []

    def use(x, v):
        calls.append(1)
        return math.tanh(float(x)) - 1e4 * (v > 30)  # which float() keeps from being run on arrays

    law = with_state(lambda x, gap, v, lead: v - x, lambda x, v: use(x, v) * 1e3 if v > 30 else use(x, v))
    with pytest.raises(ValueError, match="no equilibrium at speed=35"):
        law.equilibrium(speed=35)
    assert len(calls) < 30_000


def test_a_top_speed_that_is_only_neared():
    with pytest.raises(ValueError, match=r"speeds run from 0 to just under 33\.34\. Pass a lower"):
        cf.IDM(desired_speed=33.34, time_gap=1.5, max_accel=1, comfort_brake=1.5, standstill_gap=2).equilibrium(
            speed=33.34
        )


def test_many_gaps_that_fit_one_speed():
    @dataclass(frozen=True, kw_only=True)
    class Stepped(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return np.interp(gap, [2, 20, 30, 50], [0, 10, 10, 30]) - speed

    with pytest.raises(ValueError, match=r"at many gaps, from about 5\d.* m on"):
        Stepped().equilibrium(speed=30)
    with pytest.warns(UserWarning, match=r"at many gaps, from about 20.* to 29.* m"):
        assert 20 <= Stepped().equilibrium(speed=10).gap <= 30
    with warnings.catch_warnings(action="error"):
        assert Stepped().equilibrium(speed=20).gap == pytest.approx(40)


UNSEEN = {
    "cube": lambda x, v: 0.01 * x**3,
    "dead zone": lambda x, v: 0.1 * (x - np.clip(x, -1, 1)),
    "unread": lambda x, v: 0.0,
}


@pytest.mark.parametrize("period", [None, 0.1])
@pytest.mark.parametrize("use", UNSEEN)
def test_a_state_that_grows_unseen_is_not_dropped(use, period):
    law = with_state(lambda x, gap, v, lead: lead - v, UNSEEN[use], growth=0.5, period=period)
    verdict = cf.string_stability(law, speed=20)
    assert not verdict.plant_stable and verdict.growth_rate == pytest.approx(0.5)
    assert not cf.margins(law, speed=20) and not cf.ring_stability(law, 5, speed=20)
    assert not cf.string_stability([law, law], speed=20) and not cf.string_stability(law.linearize(speed=20))
    found = cf.stability_map(law, {"growth": [-0.5, 0.5], "scale": UNITS}, speed=20)
    assert found.valid.all() and found.string_stable.T.tolist() == [[True, False]] * len(UNITS)
    assert law.replace(growth=-0.5).linearize(speed=20).nstates == 2


def test_integrators_that_feed_one_another_unseen_drift():
    @dataclass(frozen=True, kw_only=True)
    class Drifting(cf.Law):
        def acceleration(
            self,
            gap,
            speed,
            lead_speed,
            x=cf.state(lambda speed, lead_speed: lead_speed - speed),
            y=cf.state(lambda x: x),
        ):
            return base(gap, speed, lead_speed) + UNSEEN["dead zone"](y, speed)

    assert not cf.string_stability(Drifting(), speed=20).plant_stable


def test_a_neutral_state_is_refused_only_where_higher_orders_decide():
    def law(use):
        return with_state(lambda x, gap, v, lead: gap - 2 - 1.5 * v, UNSEEN[use])

    assert cf.string_stability(law("unread"), speed=20) and cf.string_stability(law("dead zone"), speed=20)
    with pytest.raises(ValueError, match="only beyond first order"):
        cf.string_stability(law("cube"), speed=20)
    found = cf.stability_map(law("cube"), {"growth": [-0.5, 0], "lag": [0]}, speed=20)
    assert found.not_judged.ravel().tolist() == [False, True]
