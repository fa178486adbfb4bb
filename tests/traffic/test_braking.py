import pickle
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from cases import BRAKER, CAR, DRIVER, PLOEG
from scipy.integrate import solve_ivp

import ctrlflow as cf

STOP = {"speed": 30, "brake": 6}


@pytest.mark.parametrize(
    ("time_gap", "gaps"),
    [(1.0, [-8.60895, -6.62392, -4.74446]), (1.4, [2.0, 2.0, 2.00097]), (2.0, [2.00004, 2.00025, 2.17310])],
)
def test_reference_gaps(time_gap, gaps):
    test = cf.brake_test(BRAKER.replace(time_gap=time_gap), 10, **STOP)
    assert test.gaps[[0, 1, 9]] == pytest.approx(gaps, abs=1e-4)
    assert test.safe == bool(test) == (time_gap > 1.31) and test.run.speed.min() == 0
    assert test.safe_time_gap == pytest.approx(1.30145, abs=1e-5)


def test_the_first_contact():
    contact = cf.brake_test(BRAKER, 10, **STOP).run.safety().loc[1]
    assert (contact.contact_time, contact.contact_speed) == pytest.approx((4.672, 8.370), abs=1e-3)


def test_at_the_safe_time_gap_the_first_just_touches():
    test = cf.brake_test(BRAKER.replace(time_gap=cf.brake_test(BRAKER, 10, **STOP).safe_time_gap), 10, **STOP)
    assert test.safe and test.gaps[:2] == pytest.approx([0, 1.7551], abs=2e-4)


def test_a_long_platoon_runs_until_its_tail_has_stopped():
    test = cf.brake_test(BRAKER.replace(time_gap=2), 80, **STOP)
    assert test.run.time[-1] > 160 and test.run.speed[:, -1].max() < 0.3 and "still moves" not in str(test)


def test_a_slow_creep_into_the_car_ahead_is_not_missed():
    # A speed matcher closes its gap by time_constant × speed, here slightly more than the gap that it starts with.
    law = cf.RelativeSpeed(time_constant=2.001)
    test = cf.brake_test(law, 1, speed=10, brake=0.1)
    assert not test and test.gaps == pytest.approx([law.equilibrium(speed=10).gap - 20.01], abs=1e-5)


@dataclass(frozen=True, kw_only=True)
class Restless(cf.Law):
    """It never wants to go slower than `creep`."""

    time_gap: float = 2.0
    creep: float = 0.01

    def acceleration(self, gap, speed, lead_speed):
        return 3 * (max((gap - 2) / self.time_gap, self.creep) - speed)


@dataclass(frozen=True, kw_only=True)
class Patient(cf.Law):
    """It takes fright when the car ahead brakes, and calms down over 1,000 s. Then it wants a gap of −10 m."""

    floor: float

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        heard=cf.signal("acceleration", ahead=1),
        fright=cf.state(lambda fright, heard: -50 * heard - 0.008 * fright),
    ):
        return max(0.01 * (gap + 10 - 5 * speed) - fright, self.floor)


def test_a_creep_that_ends_in_a_collision_long_after_the_stop():
    law = cf.OVM(sensitivity=3, control=ct.tf(-0.01, 1, inputs="v"))
    test = cf.brake_test(law, 1, speed=8, brake=1)

    def rates(t, x):
        wanted = 5 * (np.tanh((x[0] - 15) / 5) + np.tanh(3))
        return max(8 - t, 0) - x[1], 3 * (wanted - x[1]) - 0.01 * (x[1] - 8)

    start = [law.equilibrium(speed=8).gap, 8]
    crash = solve_ivp(rates, (0, 200), start, events=lambda t, x: x[0], rtol=1e-10, atol=1e-10).t_events[0][0]
    assert not test and test.run.collisions[0].time == pytest.approx(crash, abs=1e-3) and "at 103.2 s" in str(test)
    assert test.gaps[0] < 0


def test_a_creep_takes_as_long_as_its_speed_says():
    # It holds the creep from a gap of 2 m and a little.
    test = cf.brake_test(Restless(creep=1e-3), 1, speed=8, brake=1)
    assert not test and 2000 < test.run.collisions[0].time < 2040
    assert test.safe_time_gap == np.inf


def test_a_creep_too_slow_to_follow_is_not_called_safe():
    test = cf.brake_test(Restless(creep=1e-6), 1, speed=8, brake=1)
    assert not test and not test.run.collisions and test.gaps[0] == pytest.approx(2 - 0.02, abs=1e-3)
    assert str(test).startswith("Could not be judged") and "its speed is 1e-06 m/s" in str(test)


@pytest.mark.parametrize("floor", [-1000, -2])
def test_a_car_that_stands_and_moves_off_later(floor):
    test = cf.brake_test(Patient(floor=floor), 1, speed=8, brake=1)
    assert test.run.window(100, 700).speed.max() == 0
    assert not test and test.run.collisions[0].time > 700


@pytest.mark.parametrize(
    "law",
    [
        cf.OVM(),
        cf.OVM(sensitivity=6, delay=0.1, lag=0.1),
        cf.ACC(gap_gain=0.5, speed_gain=1, time_gap=2, standstill_gap=0, lag=0.1),
    ],
)
def test_a_gap_that_shrinks_for_ever(law):
    # Each wants a speed of zero only at a gap of zero, which it nears with no overshoot.
    test = cf.brake_test(law, 3, speed=5, brake=1)
    assert test and test.gaps == pytest.approx(0, abs=1e-6) and "no room to spare" in str(test)


def test_the_figure_says_that_the_smallest_gap_lies_beyond_it():
    test = cf.brake_test(cf.OVM(), 1, speed=5, brake=1)
    assert test.plot().axes[0, 0].get_title() == "Safe: the smallest gap is 0 m, later on"


def test_noise_is_followed_and_does_not_hide_a_creep():
    noise = {"gap": 0.5, "speed": 0.2}
    test = cf.brake_test(BRAKER.replace(time_gap=2), 2, **STOP, noise=noise)
    assert test and 0 < test.gaps.min() < test.run.gap[1:].min() and "followed for 600 s" in str(test)
    test = cf.brake_test(Restless(creep=1e-3), 1, speed=8, brake=1, noise={"gap": 1e-3})
    assert not test and "without the noise" in str(test)


def test_the_hardest_braking_is_pointed_out():
    law = cf.ACC(gap_gain=0.6, speed_gain=1, time_gap=0, standstill_gap=25, lag=0.5)
    test = cf.brake_test(law, 7, speed=27.78, brake=8)
    assert -(np.diff(test.run.speed[7]) / np.diff(test.run.time)).min() == pytest.approx(18.77, abs=0.1)
    assert "is 18.77 m/s², by follower 7. That is beyond the leader's and beyond 1 g." in str(test)
    assert "beyond the leader's." in str(cf.brake_test(law, 1, speed=27.78, brake=2))
    assert "beyond" not in str(cf.brake_test(BRAKER, 10, **STOP))


def test_a_stored_test_from_before_the_wait_for_rest():
    test = cf.brake_test(BRAKER, 2, **STOP)
    stored = pickle.loads(pickle.dumps(test))
    del vars(stored)["_doubt"], vars(stored)["_note"], vars(stored._stop)["_gaps"]
    assert str(stored) == str(test) and stored.safe_time_gap == test.safe_time_gap


def test_any_mix_and_an_outage():
    assert cf.brake_test([DRIVER, DRIVER, CAR], speed=25, brake=4).gaps.shape == (3,)
    law = PLOEG.replace(period=0.1, saturation=(-8, 2))
    assert cf.brake_test(law, 3, **STOP) and not cf.brake_test(law, 3, **STOP, events=[cf.Outage(0, 10)])
    assert "one draw" in str(cf.brake_test(law.replace(delivery=0.8), 3, **STOP))


@pytest.mark.parametrize("stages", [{}, {"period": 0.1}, {"period": 0.1, "link_delay": 0.2}, {"link_delay": 0.2}])
def test_a_radio_that_is_silent_from_the_start_never_tells_of_the_stop(stages):
    law = cf.SpacingControl(feedback=ct.tf([0.7, 0.2], [0.05, 1]), feedforward=1, time_gap=0.7, lag=0.1, **stages)
    deaf = cf.brake_test(law, 2, **STOP, events=[cf.Outage(0, np.inf)])
    assert deaf.gaps == pytest.approx(cf.brake_test(law.replace(feedforward=0), 2, **STOP).gaps, abs=1e-4)


def test_time_gaps_that_do_not_exist():
    assert cf.brake_test(cf.OVM(), 2, speed=5, brake=1).safe_time_gap is None
    assert cf.brake_test(BRAKER.replace(saturation=(-0.5, 2)), 1, **STOP).safe_time_gap == np.inf


@pytest.mark.parametrize("options", [{"brake": -6}, {"speed": 0}, {"n": 0}, {"n": 10**9}])
def test_refusals(options):
    with pytest.raises(ValueError, match="|".join([*options, "over the limit"])):
        cf.brake_test(BRAKER, **{"n": 2} | STOP | options)
