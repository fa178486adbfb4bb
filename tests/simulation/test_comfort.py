import os
import pickle
from pathlib import Path

import numpy as np
import pytest

import ctrlflow as cf

LAW = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5, delay=0.2)


def recorded(time, speed):
    return cf.Trajectories(time=time, speed=[speed], position=[0 * time], gap=[np.nan * time])


def test_a_ramp_in_closed_form():
    found = recorded(np.array([0, 5, 15, 20.0]), np.array([10, 10, 20, 20.0])).comfort(1000, 0.5, 0.02).loc[0]
    assert (found.acceleration, found.braking) == (pytest.approx(1 / np.interp(18, (5, 20), (4, 2))), 0)
    assert (found.jerk, found.rms_acceleration) == pytest.approx((1 / 2.5, 0.5**0.5), rel=5e-3)
    drag = 0.3 * (5 * 10**3 + (20**4 - 10**4) / 4 + 5 * 20**3)
    assert found.energy == pytest.approx((1000 * 150 + 196.2 * 300 + drag) / 300, rel=1e-5)


def test_coming_to_rest_is_no_jerk():
    found = recorded(np.array([0, 4, 10.0]), np.array([8, 0, 0.0])).comfort().loc[0]
    assert (found.jerk, found.braking) == pytest.approx((0, 2 / 4.7), abs=1e-9)


@pytest.mark.parametrize("law", [LAW, LAW.replace(period=0.2, lag=0)])
def test_the_output_step_does_not_matter(law):
    runs = (
        cf.simulate_platoon(law, 2, leader=([2, 7, 40], [25, 0, 0]), reverse=False, output_step=x)
        for x in (0.01, 0.1, 5)
    )
    first, *others = (run.comfort().to_numpy() for run in runs)
    for own in others:
        np.testing.assert_allclose(own, first, rtol=1e-4, atol=1e-6)


def test_a_stored_run_with_samples_far_apart_warns():
    run = pickle.loads(pickle.dumps(cf.simulate_platoon(LAW, 1, leader=([2, 7, 40], [25, 10, 10]), output_step=2)))
    with pytest.warns(UserWarning, match="2 s apart"):
        run.comfort()


def test_noise_and_a_dropout_in_a_recording_change_little():
    time = np.arange(0, 200, 0.1)
    speed = 20 + 4 * np.sin(time / 3)
    noisy = speed + np.random.default_rng(0).normal(0, 0.03, len(time))
    noisy[500:540] = np.nan
    found, wanted = (recorded(time, own).comfort().loc[0] for own in (noisy, speed))
    np.testing.assert_allclose(found.drop("jerk"), wanted.drop("jerk"), rtol=0.04)
    assert found.jerk < wanted.jerk + 0.3


@pytest.mark.skipif(not os.environ.get("CTRLFLOW_RECORDINGS"), reason="needs the drive cycle")
def test_the_us06_cycle():
    found = cf.read_recording(Path(os.environ["CTRLFLOW_RECORDINGS"]) / "us06.csv").comfort().loc[0]
    assert (round(found.energy, 1), round(found.rms_acceleration, 4)) == (655.8, 0.9866)


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="mass"):
        recorded(np.arange(5.0), np.ones(5)).comfort(mass=0)
    with pytest.raises(ValueError, match="lasts 1 s"):
        recorded(np.arange(2.0), np.ones(2)).comfort()
