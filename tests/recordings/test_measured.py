"""The OpenACC recordings, where they are at hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from recordings.logs import GUESS, LIVELY, noisy

import ctrlflow as cf


def test_each_file_reads_as_pandas_reads_it(recordings):
    paths = sorted(recordings.glob("*.csv"))
    assert paths
    for path in paths:
        run = cf.read_recording(path)
        table = pd.read_csv(path, skiprows=5 * path.read_bytes().startswith(b"Date"))
        wanted = {"cycMps": run.speed[0], "v_leader": run.speed[0], "v_follower": run.speed[-1], "spacing": run.gap[-1]}
        wanted |= {f"Speed{row + 1}": speed for row, speed in enumerate(run.speed)}
        wanted |= {f"IVS{row}": gap for row, gap in enumerate(run.gap)}
        assert_array_equal(run.time, table.iloc[:, 0])
        for name in table.filter(regex="^(Speed|IVS|v_|spacing|cycMps)"):
            assert_array_equal(wanted[name][table[name].notna()], table[name].dropna())


def test_the_fit_beats_a_plain_one_and_names_its_fault(recordings):
    run = cf.read_recording(recordings / "zalazone_dynamic_part1.csv")
    fits = [cf.fit(GUESS, run, row) for row in range(1, 6)]
    assert (np.array([fit.rmse_speed for fit in fits]) <= [0.275, 0.349, 0.383, 0.284, 0.646]).all()
    assert (np.round([fit.rmse_gap for fit in fits], 2) <= [1.47, 1.80, 2.91, 1.21, 4.73]).all()
    assert all("time_gap" in fit.undetermined for fit in fits)


def test_a_known_follower_behind_a_real_leader(recordings):
    real = cf.read_recording(recordings / "astazero_050719_platoon1.csv")
    run = cf.simulate_platoon(LIVELY, 1, leader=(real.time[:6000] - 1, real.speed[0, 1000:7000]))
    fits = [cf.fit(GUESS, noisy(run, seed, speed=0.05, gap=0.2)) for seed in range(20)]
    names = ["gap_gain", "speed_gain", "time_gap", "delay", "lag"]
    truth, *found = ([getattr(law, name) for name in names] for law in [LIVELY, *(fit.law for fit in fits)])
    # This leader is smooth, so one run fixes the sum of the delay and the lag, and only many fix each.
    for *gains, delay, lag in found:
        assert [*gains, delay + lag] == pytest.approx([*truth[:3], LIVELY.delay + LIVELY.lag], rel=0.05)
    assert np.mean(found, axis=0) == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
def test_verdicts(recordings):
    verdicts = cf.assess(cf.read_recording(recordings / "zalazone_dynamic_part1.csv")).verdicts
    assert list(verdicts.values()) == ["amplifies"] * 5
    assert cf.assess(cf.read_recording(recordings / "zalazone_dynamic_part4.csv")).verdicts[2] != "damps"
    row = cf.assess(cf.read_recording(recordings / "astazero_050719_platoon1.csv")).to_pandas().iloc[1]
    assert row.peak < row.measured_high or not row.fits_well


def test_no_cure_from_a_time_gap_at_its_bound(recordings):
    row = cf.assess(cf.read_recording(recordings / "zalazone_dynamic_part2.csv")).to_pandas().iloc[0]
    assert row.verdict == "amplifies" and np.isnan(row.cure) and "so no cure is given" in row.reason


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "row", "speed", "gap"),
    [(1, 3, 0.217, 1.34), (1, 5, 0.297, 1.96), (4, 7, 0.267, 0.86), (19, 2, 0.091, 0.44)],
)
def test_assess_reports_the_closest_fit_that_is_known(recordings, part, row, speed, gap):
    run = cf.read_recording(recordings / f"zalazone_dynamic_part{part}.csv")
    pair = {name: getattr(run, name)[row - 1 : row + 1] for name in ("position", "speed", "gap")}
    fit = cf.assess(cf.Trajectories(time=run.time, **pair)).fits[1]
    spreads = np.nanvar([run.speed[row], run.gap[row]], axis=1)
    assert np.square([fit.rmse_speed, fit.rmse_gap]) @ (1 / spreads) < 1.1 * np.square([speed, gap]) @ (1 / spreads)
