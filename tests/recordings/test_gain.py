import dataclasses

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from recordings.logs import LIVELY, drive, noisy, wandering
from scipy import signal

import ctrlflow as cf

RUN = drive(LIVELY, wandering(1200))


def exact(omega):
    """LIVELY's response, written out."""
    s = 1j * omega
    return (0.35 * s + 0.1) / (s**2 * (0.5 * s + 1) * np.exp(0.4 * s) + (0.35 + 0.12) * s + 0.1)


def test_gain_and_phase_match_the_law():
    measured = cf.measured_gain(noisy(RUN))
    assert measured.trusted.sum() >= 12
    response = measured.frd()
    assert isinstance(response, ct.FrequencyResponseData)
    assert_allclose(response.complex[measured.trusted], exact(measured.omega[measured.trusted]), atol=0.08)
    assert cf.bode_plot([response, LIVELY.linearize()]).lines.size == 2
    assert list(measured.to_pandas()) == ["omega", "gain", "low", "high", "coherence", "trusted"]
    assert measured.plot().axes.shape == (2, 1)


@pytest.mark.parametrize("at", [8, 12, 150, 280])
@pytest.mark.parametrize("lasting", [0.1, 6])
def test_one_manoeuvre_gives_the_gain_whenever_it_comes(at, lasting):
    measured = cf.measured_gain(drive(LIVELY, ([0, at, at + lasting, 300], [17, 17, 13, 13])))
    assert measured.trusted.sum() >= 5
    assert_allclose(measured.gain[measured.trusted], abs(exact(measured.omega[measured.trusted])), atol=0.005)


def test_a_start_out_of_steady_state_is_not_taken_for_gain():
    run = cf.simulate_platoon(LIVELY, 1, leader=wandering(90), initial_gaps=60, initial_speeds=15, output_step=0.1)
    measured = cf.measured_gain(run)
    assert measured.trusted.sum() >= 3
    assert_allclose(measured.gain[measured.trusted], abs(exact(measured.omega[measured.trusted])), atol=0.005)


def test_a_manoeuvre_that_could_be_a_start_is_not_trusted():
    measured = cf.measured_gain(drive(LIVELY, ([0, 1, 3, 200], [17, 17, 12, 12])))
    assert not measured.trusted.any() and "close to an end" in str(measured)


def test_a_steady_wave_is_measured_at_its_own_frequency():
    times = np.arange(0, 200, 0.1)
    measured = cf.measured_gain(noisy(drive(LIVELY, (times, 20 + np.sin(0.35 * times)))))
    assert_allclose(measured.omega[measured.trusted], [0.35], atol=0.003)
    assert_allclose(measured.gain[measured.trusted], [abs(exact(0.35))], atol=0.01)


def test_coherence_is_the_share_that_the_vehicle_ahead_explains():
    run = noisy(RUN, speed=1, memory=1, leader=False)
    measured = cf.measured_gain(run, window=60)
    own, noise = signal.welch(np.diff([RUN.speed[1], (run.speed - RUN.speed)[1]]), fs=10, nperseg=600)[1][:, 1:13]
    assert_allclose(measured.coherence[:12], own / (own + noise), atol=0.12)


@pytest.mark.slow
def test_the_band_covers_the_truth_as_often_as_it_claims():
    hits = []
    for seed in range(60):
        measured = cf.measured_gain(noisy(RUN, seed, speed=0.5, memory=2, leader=False))
        truth = abs(exact(measured.omega))
        hits += [*((measured.low <= truth) & (truth <= measured.high))[measured.omega < 0.8]]
    assert 0.92 < np.mean(hits) < 0.98


def test_no_window_spans_a_dropout():
    speed = RUN.speed.copy()
    speed[:, 5000:5100] = np.nan
    speed[:, 5100:] += 4  # a step there would pass for a gain of 1 at every frequency
    measured = cf.measured_gain(dataclasses.replace(RUN, speed=speed))
    assert_allclose(measured.gain[measured.trusted], abs(exact(measured.omega[measured.trusted])), atol=0.08)
    assert "2 stretches" in str(measured)


def test_noise_and_unrelated_motion_are_not_trusted():
    steady = cf.measured_gain(noisy(drive(LIVELY, ([0, 400], [20, 20])), speed=0.3))
    assert not steady.trusted.any() and "too steady" in str(steady)
    stranger = dataclasses.replace(RUN, speed=[drive(LIVELY, wandering(1200, seed=1)).speed[0], RUN.speed[1]])
    assert not cf.measured_gain(stranger).trusted.any()


def test_bad_input():
    with pytest.raises(ValueError, match="too few windows"):
        cf.measured_gain(drive(LIVELY, wandering(30)))
    with pytest.raises(ValueError, match="row from 1 to 1"):
        cf.measured_gain(RUN, 0)
    with pytest.raises(TypeError, match="read_recording"):
        cf.measured_gain("log.csv")
