"""What to record next, for a car with no verdict."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.logs import CALM, LIVELY, drive, noisy, wandering
from recordings_campaign import just_amplifying, retest

import ctrlflow as cf
from ctrlflow.recordings.next_test import PERIODS, plan, profile
from ctrlflow.recordings.rounds import ROUND, WAVES, measure_rounds
from ctrlflow.recordings.stretches import following


@settings(max_examples=15)
@given(speed=st.floats(0, 40), unexplained=st.floats(0, 1))
def test_a_profile_can_be_driven_and_holds_the_periods_that_it_states(speed, unexplained):
    test = plan(speed, unexplained)
    leader = profile(test)
    time, speeds = leader.time, leader.speed[0]
    assert speeds.min() >= 6 - 1e-9 and abs(np.diff(speeds) / np.diff(time)).max() <= 1.2 + 1e-9
    assert (speeds[:200] == test.speed).all() and (speeds[-200:] == test.speed).all()
    assert str(test).startswith(f"{np.ceil(time[-1] / 60):.0f} min")
    sizes = abs(np.fft.rfft(speeds[(time >= 60) & (time < 60 + ROUND)] - test.speed))
    assert ROUND / np.flatnonzero(sizes > 1e-3 * sizes.max()) == pytest.approx(PERIODS)


def test_a_saved_profile_settles_a_platoon(tmp_path):
    laws = [CALM, LIVELY]
    result = cf.assess(noisy(drive(laws, wandering(30))))
    assert set(result.verdicts.values()) == {"undetermined"} and "Record next:" in " ".join(str(result).split())
    assert result.to_pandas().next_test.str.fullmatch(r"\d+ min at about \d+ m/s, .* periods run from .* s").all()
    result.next_test().to_pandas().to_csv(tmp_path / "next.csv", index=False)
    again = cf.assess(noisy(drive(laws, cf.read_recording(tmp_path / "next.csv"))))
    assert again.verdicts == {1: "damps", 2: "amplifies"}
    for vehicle in (None, 1):
        with pytest.raises(ValueError, match="needs no further test"):
            again.next_test(vehicle)


@pytest.mark.parametrize("seed", [1, 3, 14, 18, 28])
@pytest.mark.slow
def test_driving_it_settles_cars_of_every_kind(seed):
    """Cases of ``recordings_campaign.py next`` with a good sensor."""
    assert retest(seed)[1] == "settled"


@pytest.mark.parametrize("seed", range(4))
def test_a_car_that_just_amplifies_is_not_said_to_damp(seed):
    assert just_amplifying(seed) != "damps"


def gain(law):
    s = 1j * WAVES
    top = law.speed_gain * s + law.gap_gain
    return abs(top / (s**2 * (law.lag * s + 1) * np.exp(law.delay * s) + law.gap_gain * law.time_gap * s + top))


@pytest.mark.parametrize("law", [CALM, LIVELY])
def test_rounds_give_the_gain_with_a_sloppy_driver_and_a_late_radar(law):
    asked, rng = profile(plan(20)), np.random.default_rng(0)
    knots = np.arange(0, asked.time[-1] + 10, 10)
    driven = asked.speed[0] + np.interp(asked.time, knots, rng.normal(0, 0.2, len(knots)))
    run = drive(law, (np.append(0, asked.time + 200), np.append(20, driven)))
    run = replace(run, gap=1.03 * np.roll(run.gap, 2, axis=1), speed=run.speed * [[1], [1.005]])
    rounds = measure_rounds(following(noisy(run), 1, None))
    assert rounds.driven >= 7 and rounds.gain[:8] == pytest.approx(gain(law)[:8], rel=0.015)
    assert np.mean(rounds.high >= gain(law)[: len(rounds.omega)]) > 0.8
    assert bool(rounds.calm.size) == (law is CALM)


def test_a_leader_that_does_not_repeat_has_no_rounds():
    assert measure_rounds(following(drive(CALM, wandering(1500)), 1, None)) is None


def test_growth_at_periods_between_the_two_slowest_waves_is_not_missed():
    law = cf.ACC(gap_gain=0.04, speed_gain=0.5, time_gap=1.84)
    assert not cf.string_stability(law) and (gain(law)[1:] < 1).all()
    result = cf.assess(drive(law, profile(plan(20, 0))))
    assert result.verdicts[1] == "undetermined" and "5 rounds leave it open" in result.to_pandas().reason[0]
    assert result.next_test().time[-1] > 10 * ROUND
