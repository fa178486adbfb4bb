"""With no step given, a run holds its error down, or says that it can't."""

from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import ctrlflow as cf

STOPPING = {"leader": ([0, 5, 10], [20, 20, 0]), "duration": 60}
DRIVER = cf.IDM(desired_speed=30, time_gap=1.4, standstill_gap=2, max_accel=1, comfort_brake=2)


def by_scipy(law, gaps, speeds, times):
    n = len(gaps)

    def rates(t, x):
        lead = np.roll(x[n:], 1)
        return np.append(
            lead - x[n:], np.clip(law.acceleration(x[:n], x[n:], lead), *(law.saturation or (-np.inf, np.inf)))
        )

    return solve_ivp(rates, (0, times[-1]), np.append(gaps, speeds), "DOP853", times, rtol=1e-12, atol=1e-12).y[n:]


@pytest.mark.parametrize(("law", "duration"), [(cf.OVM(), 300), (cf.OVM(saturation=(-1.5, 0.8)), 100)])
def test_a_ring_of_a_hundred(law, duration):
    gaps = [16, 14] + [15] * 98
    run = cf.simulate_ring(law, 100, initial_gaps=gaps, duration=duration)
    np.testing.assert_allclose(np.diff(run.time), 0.1, rtol=1e-9)
    np.testing.assert_allclose(run.speed, by_scipy(law, gaps, run.speed[:, 0], run.time), atol=1e-3, rtol=0)


def test_a_sharp_law():
    law = cf.OVM(gap_scale=0.3, sensitivity=2)
    run = cf.simulate_ring(law, 10, initial_gaps=[22, 10] + [16] * 8, initial_speeds=10, duration=20)
    wanted = [2.5068, 9.9975, 9.9972, 9.9861, 9.9315, 9.6638, 8.3479, 1.8837, 0.1040, 0.5081]
    np.testing.assert_allclose(run.speed[:, -1], wanted, atol=1e-3, rtol=0)


@pytest.mark.filterwarnings("error")
def test_a_stiff_drivetrain():
    law = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.5, drivetrain=ct.tf(1000, [1, 1000]) * ct.tf(1, [0.3, 1]))
    run = cf.simulate_platoon(law, 3, **STOPPING)
    wanted = ct.forced_response(cf.platoon(law, 3), run.time, run.speed[0] - 20).outputs[:3]
    np.testing.assert_allclose(run.speed[1:] - 20, wanted, atol=1e-5)


def test_a_run_that_cannot_reach_its_tolerance_says_so():
    @dataclass(frozen=True, kw_only=True)
    class Chatters(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return 5.0 if speed < lead_speed else -5.0

    with pytest.warns(UserWarning, match="can't reach its tolerance.*fixed steps"):
        run = cf.simulate_platoon(Chatters(), 1, initial_gaps=30, **STOPPING)
    assert abs(run.speed[1] - run.speed[0]).max() < 1


def test_a_late_slow_idm_stops_and_stays_stopped():
    run = cf.simulate_platoon(DRIVER.replace(lag=0.5, delay=0.3), 5, **STOPPING)
    assert (run.speed[:, -1] < 1e-3).all()
    assert (np.nanmin(run.gap), np.nanargmin(run.gap[1:].min(1)) + 1) == (pytest.approx(1.83, abs=0.005), 4)


@pytest.mark.parametrize("step", [None, 0.05])
@pytest.mark.parametrize(
    "stages",
    [
        {"lag": 0.5, "delay": 0.3},
        {"lag": 1},
        {"delay": 0.9},
        {"period": 0.7},
        {"period": 0.2, "delay": 0.25, "lag": 0.4, "saturation": (-8, 1)},
        {"drivetrain": ct.tf(1, [0.2, 0.5, 1]), "control": cf.Washout(-1, 0.3)},
    ],
)
def test_an_idm_never_drives_backwards(stages, step):
    run = cf.simulate_platoon(
        DRIVER.replace(**stages), 5, leader=([5, 10, 40, 50], [20, 0, 0, 8]), duration=150, step=step
    )
    assert run.speed.min() == 0
    assert np.diff(run.position).min() > -1e-6
    assert not run.negative_speeds
    assert run.speed[:, -1].min() > 5
