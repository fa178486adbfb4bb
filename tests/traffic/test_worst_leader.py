import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow.simulation.lanes import Trials
from ctrlflow.traffic.manoeuvres import Limits

CATCHES_UP = cf.ACC(gap_gain=0.2, speed_gain=0.9, time_gap=1.2, lag=0.3, delay=0.1, saturation=(-6, 1))
SWINGS = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.35, lag=0.5, delay=0.2, saturation=(-6, 2))
TRUCK = cf.Powertrain(mass=25e3, drag_area=5.7, rolling=0.006, power=330e3, engine_lag=0.5, brake_lag=0.3)


@pytest.mark.parametrize(
    ("law", "known"), [(CATCHES_UP, -7.018), (SWINGS, -13.98), (SWINGS.replace(time_gap=1.6), 1.87)]
)
def test_it_does_as_well_as_the_known_search_and_replays(law, known):
    found = cf.worst_leader(law, speed=30, accel=2, brake=6)
    assert found.gap <= known and found.collides == (known < 0)
    times, speeds = found.leader
    assert 0 <= speeds.min() <= speeds.max() <= 30
    assert -6 - 1e-6 < (np.diff(speeds) / np.diff(times)).min() < (np.diff(speeds) / np.diff(times)).max() < 2 + 1e-6
    again = cf.simulate_platoon(law, 1, leader=found.leader, reverse=False, output_step=0.01)
    assert again.gap[1].min() == pytest.approx(found.gap, abs=1e-3)
    assert "A search shows only what it finds" in str(found)


def test_a_safe_brake_test_names_this_search():
    assert "cf.worst_leader" in str(cf.brake_test(CATCHES_UP, 1, speed=30, brake=6))


@pytest.mark.parametrize(
    "laws",
    [
        [SWINGS, CATCHES_UP.replace(period=0.1), SWINGS],
        [cf.CACC(kp=0.2, kd=0.7, time_gap=0.9, lag=0.3, link_delay=0.1)] * 2,
        [cf.PathCACC(lag=0.3)] * 3,
        [SWINGS.replace(drivetrain=TRUCK, lag=0)],
    ],
)
def test_each_lane_runs_as_its_own_platoon(laws):
    times, leaders = Limits(20, 1.5, 3).profile(10, np.random.default_rng(0).uniform(0, 6, (3, 6)))
    for found, speeds in zip(Trials(laws, 10).gaps(times, leaders), leaders):
        run = cf.simulate_platoon(laws, leader=(times, speeds), reverse=False, output_step=0.1)
        np.testing.assert_allclose(found, run.gap[1:].min(0), atol=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"accel": 0}, "accel"), ({"brake": -1}, "brake"), ({"n": 51}, "limit of 50"), ({"accel": 0.01}, "limit of 600")],
)
def test_bad_limits_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        cf.worst_leader(SWINGS, **{"speed": 30, "accel": 2, "brake": 6} | changes)


def test_a_follower_that_closes_up_only_at_a_middle_speed():
    class Calm(cf.Law):
        def slew(self, speed, time_gap):
            return time_gap + np.clip((0.6 if 16 < speed < 19 else 1.8) - time_gap, -0.002, 0.002)

        def acceleration(self, gap, speed, lead_speed, time_gap=cf.state(update=slew, initial=1.8)):
            return 0.2 * (gap - 3 - time_gap * speed) + 0.7 * (lead_speed - speed)

    law = Calm(period=0.05, lag=0.3, delay=0.1, saturation=(-6, 2))
    plain = cf.simulate_platoon(law, 1, leader=([0, 60, 67.2, 100], [18, 18, 0, 0]), reverse=False)
    found = cf.worst_leader(law, speed=30, accel=2, brake=2.5)
    assert found.gap <= plain.gap[1].min() < 0
    rates = np.diff(found.leader[1]) / np.diff(found.leader[0])
    assert rates.min() > -2.5001 and rates.max() < 2.0001
