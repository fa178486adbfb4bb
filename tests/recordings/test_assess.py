import dataclasses
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recordings.logs import CALM, LIVELY, drive, noisy, spliced, wandering
from scipy.optimize import brentq
from scipy.signal import butter, sosfilt

import ctrlflow as cf
from ctrlflow.recordings.batch import Entry, as_json, as_text
from ctrlflow.recordings.evidence import Evidence
from ctrlflow.recordings.report import as_html
from ctrlflow.recordings.verdicts import _cure

TIMES = np.arange(0, 400, 0.1)
OMEGA = np.geomspace(1e-3, 20, 4000)


def excess(law):
    """Positive where an ACC amplifies: |numerator|² − |denominator|² of its response, over ω²."""
    s = 1j * OMEGA
    top = law.speed_gain * s + law.gap_gain
    bottom = s**2 * (law.lag * s + 1) * np.exp(law.delay * s) + law.gap_gain * law.time_gap * s + top
    return ((abs(top) ** 2 - abs(bottom) ** 2) / OMEGA**2).max()


def only(run, **keywords):
    return cf.assess(run, **keywords).to_pandas().iloc[0]


@pytest.fixture(scope="module")
def platoon():
    return noisy(drive([LIVELY, CALM, LIVELY.replace(time_gap=1.5)], wandering(500)))


def test_verdicts_peak_and_cure(platoon):
    result = cf.assess(platoon)
    assert result.verdicts == {1: "amplifies", 2: "damps", 3: "amplifies"}
    table = result.to_pandas()
    peak = cf.string_stability(LIVELY.linearize()).peak
    assert table.peak[0] == pytest.approx(peak, rel=0.01) and table.measured_gain[0] == pytest.approx(peak, rel=0.1)
    assert table.cure[0] == pytest.approx(brentq(lambda h: excess(LIVELY.replace(time_gap=h)), 1.2, 4), rel=0.02)
    fitted = result.fits[1].law
    assert excess(fitted.replace(time_gap=table.cure[0])) <= 0 < excess(fitted.replace(time_gap=table.cure[0] - 0.01))
    assert np.isnan(table.cure[1]) and table.rmse_speed.max() < 0.035
    assert f"A time gap of {table.cure[0]:.2f} s would cure it" in str(result)
    assert result.plot().axes.shape == (3, 1)


@pytest.mark.slow
def test_an_executor_gives_the_same(platoon):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert cf.assess(platoon, executor=pool).to_pandas().equals(cf.assess(platoon).to_pandas())


@given(
    gap_gain=st.floats(0.04, 0.3),
    speed_gain=st.floats(0.2, 0.9),
    share=st.floats(0.85, 1.3),
    delay=st.floats(0.05, 0.4),
    lag=st.floats(0.05, 0.5),
    noise=st.sampled_from([0.003, 0.1]),
    memory=st.sampled_from([0, 3]),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_no_wrong_verdict_near_the_boundary(gap_gain, speed_gain, share, delay, lag, noise, memory, seed):
    boundary = (np.sqrt(speed_gain**2 + 2 * gap_gain) - speed_gain) / gap_gain
    law = cf.ACC(gap_gain=gap_gain, speed_gain=speed_gain, time_gap=share * boundary, delay=delay, lag=lag)
    verdict = only(noisy(drive(law, wandering(300, seed)), seed, noise, 3 * noise, memory)).verdict
    assert verdict != ("damps" if excess(law) > 0 else "amplifies")


@pytest.mark.parametrize(
    ("leader", "reason"),
    [
        (([0, 400], [20, 20]), "too steady"),
        ((TIMES, 20 + np.sin(1.2 * TIMES)), "didn't stir"),
        ((TIMES, 20 + 2 * np.sin(0.08 * TIMES)), "didn't stir"),
        (wandering(150), "didn't stir"),
        (wandering(30), "too few windows"),
        (wandering(5), "never follows"),
    ],
)
def test_a_calm_car_is_undetermined_behind_a_leader_that_proves_nothing(leader, reason):
    row = only(noisy(drive(CALM, leader), speed=0.003, gap=0.01))
    assert row.verdict == "undetermined" and reason in row.reason


def test_a_resonance_that_the_leader_missed_is_not_called_damping():
    law = cf.ACC(gap_gain=0.2, speed_gain=1, time_gap=2, delay=0.4, lag=0.35)
    assert cf.string_stability(law.linearize()).peak_omega > 1
    row = only(noisy(drive(law, (TIMES, 20 + sum(np.sin(w * TIMES) for w in (0.07, 0.15, 0.3))))))
    assert row.measured_gain < 1 and row.verdict == "undetermined"


def test_a_poor_fit_never_damps_but_clear_growth_amplifies():
    def on_hills(run):
        return dataclasses.replace(run, speed=run.speed + [[0], [1]] * np.sin(0.9 * run.time))

    row = only(on_hills(drive(LIVELY)))
    assert (row.verdict, row.fits_well) == ("amplifies", False) and np.isnan(row.cure)
    row = only(on_hills(drive(CALM)))
    assert row.verdict == "undetermined" and "The fit is poor" in row.reason


def test_a_law_that_cannot_amplify_does_not_vouch_for_a_car_that_does():
    car = cf.ACC(gap_gain=0.002, speed_gain=0.5, time_gap=1.85, delay=0.1, lag=0.2)
    assert excess(car) > 0
    row = only(noisy(drive(car, wandering(300))), law=cf.RelativeSpeed(time_constant=2))
    assert row.verdict == "undetermined" and "a plain ACC fits as well" in row.reason


@pytest.mark.parametrize(("alpha", "beta"), [(-0.28, -0.087), (-0.39, 0.076)])
def test_slight_growth_in_a_car_of_another_form_is_not_called_damping(alpha, beta):
    car = CALM.replace(control=cf.Washout(alpha, beta))
    time_gap = brentq(lambda h: cf.string_stability(car.replace(time_gap=h).linearize()).peak - 1.002, 0.5, 3)
    assert only(noisy(drive(car.replace(time_gap=time_gap), wandering(600)))).verdict == "undetermined"


def test_a_stable_car_behind_one_early_manoeuvre_does_not_amplify():
    law = cf.ACC(gap_gain=0.1, speed_gain=0.4, time_gap=3, delay=0.3, lag=0.4)
    assert excess(law) < 0
    result = cf.assess(drive(law, ([0, 10, 20, 600], [17, 17, 8, 8])))
    measured, s = result.gains[1], 1j * result.gains[1].omega
    exact = (0.4 * s + 0.1) / (s**2 * (0.4 * s + 1) * np.exp(0.3 * s) + 0.7 * s + 0.1)
    assert result.verdicts[1] != "amplifies" and measured.trusted.sum() >= 5
    assert abs(measured.gain - abs(exact))[measured.trusted].max() < 0.002
    assert only(drive(LIVELY, ([0, 10, 20, 600], [17, 17, 8, 8]))).verdict == "amplifies"


def test_the_harmonics_of_a_stop_are_not_taken_for_growth():
    law = cf.OVM(sensitivity=1.5, speed_scale=17, gap_scale=25, mid_gap=50, delay=0.1, lag=0.1)
    assert all(cf.string_stability(law.linearize(speed=speed)) for speed in range(1, 20, 3))
    row = only(drive(law, ([0, 70, 82, 90, 100, 170], [13, 13, 0, 0, 13, 13])))
    assert row.measured_gain > 1.02 and row.verdict == "undetermined"


def test_no_cure_from_a_time_gap_at_its_bound():
    row = only(noisy(drive(LIVELY.replace(time_gap=0, standstill_gap=30, speed_gain=0.6))))
    assert (row.verdict, row.fits_well) == ("amplifies", True) and np.isnan(row.cure)
    assert "0.00 s is at a bound, so no cure is given" in row.reason


def test_no_cure_from_an_undetermined_time_gap():
    result = cf.assess(noisy(drive(LIVELY, wandering(200))))
    assert np.isfinite(result.to_pandas().cure[0])
    fit = dataclasses.replace(result.fits[1], undetermined=("time_gap",))
    cure, advice = _cure(Evidence(fit, result.gains[1]))
    assert np.isnan(cure) and "doesn't determine the time gap, so no cure is given" in advice


def test_a_fit_that_misses_a_low_gain_is_not_good():
    run = drive(CALM, wandering(600, every=2))
    assert only(noisy(run)).fits_well
    band = butter(2, (1.2, 1.6), "bandpass", fs=20 * np.pi, output="sos")
    row = only(
        noisy(dataclasses.replace(run, speed=run.speed + [[0], [-0.4]] * sosfilt(band, run.speed[0] - run.speed[0, 0])))
    )
    assert not row.fits_well and "The fit's gain is not the measured one" in row.reason


def test_a_change_of_driver():
    calm, lively = drive(CALM, wandering(700)), drive(LIVELY, wandering(700))
    run = noisy(spliced(calm, lively, 450, ("Human", "ACC")))
    assert only(run)[["driver", "verdict"]].tolist() == ["ACC", "amplifies"]
    assert only(run, driver="Human")[["driver", "verdict"]].tolist() == ["Human", "damps"]
    assert only(noisy(spliced(calm, lively, 600))).verdict != "damps"  # and nothing says that it changed


def test_growth_from_a_saturation_is_cured_in_simulation():
    law = LIVELY.replace(saturation=(-3, 0.35))
    row = only(noisy(drive(law)))
    assert (row.verdict, row.fits_well) == ("amplifies", True)
    cured = cf.measured_gain(drive(law.replace(time_gap=row.cure)))
    assert cured.gain[cured.trusted].max() <= 1.05


def test_a_car_that_no_time_gap_cures():
    law = cf.ACC(gap_gain=0.15, speed_gain=0.7, time_gap=1.5, delay=0.7, lag=0.6)
    assert min(excess(law.replace(time_gap=h)) for h in np.arange(1.5, 10, 0.1)) > 0
    row = only(noisy(drive(law)))
    assert row.cure == np.inf and "No time gap up to 10 s" in row.reason


def test_a_law_that_is_not_linear():
    law = cf.IDM(desired_speed=40, time_gap=0.8, standstill_gap=3, max_accel=1.2, comfort_brake=2, lag=0.5)
    start = law.replace(time_gap=1.5)
    times, speeds = wandering(600, low=-1, high=1)
    leader = times, speeds + 15 + 8 * np.sin(times / 50)
    run = drive(law, leader)
    speeds = np.quantile(run.speed[1], [0.1, 0.5, 0.9])
    truth = max(cf.stable_range(law, "time_gap", (0.8, 10), speed=speed)[0][0] for speed in speeds)
    row = only(noisy(run, speed=0.01, gap=0.03), law=start)
    assert row.verdict == "amplifies" and row.cure == pytest.approx(truth, rel=0.03)
    narrow = only(noisy(drive(law, wandering(low=14, high=16)), speed=0.01, gap=0.03), law=start)
    assert "doesn't determine the time gap" in narrow.reason  # at one speed, desired_speed trades against it
    eager = only(noisy(drive(law.replace(desired_speed=200), leader), speed=0.01, gap=0.03), law=start)
    assert "That is rough, since the data doesn't determine desired_speed" in eager.reason


def test_a_missing_car_leaves_its_follower_undetermined(platoon):
    speed = platoon.speed.copy()
    speed[1] = np.nan
    result = cf.assess(dataclasses.replace(platoon, speed=speed))
    assert result.verdicts == {1: "undetermined", 2: "undetermined", 3: "amplifies"} and list(result.fits) == [3]
    assert "The vehicle ahead has no recorded speed" in str(result)
    assert result.plot().axes.shape == (3, 1)


def test_a_cure_far_outside_the_time_gap_that_was_driven_says_so():
    result = cf.assess(noisy(drive([LIVELY.replace(time_gap=0.7), LIVELY.replace(time_gap=1.5)], wandering(200))))
    table, entries = result.to_pandas(), [Entry("log", "", result)]
    assert table.cure[0] > 1.4 and table.cure[1] < 3 and table.cure_is_far.tolist() == [True, False]
    assert ["times the time gap that was driven" in reason for reason in table.reason] == [True, False]
    assert str(result).count("(far)") == 1 and "A cure marked far" in str(result)
    assert as_text(2 * entries).count("(far)") == 2
    assert [row["cure_is_far"] for row in json.loads(as_json(entries))] == [True, False]
    assert as_html(entries, [], "").count("far outside the time gap that was driven") == 1
