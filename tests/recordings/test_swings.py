"""The swing ratio, against speeds whose ratio is known by construction or from a transfer function."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.logs import CALM, LIVELY, drive, noisy
from recordings_campaign import copied, steady_wave, swing_case, swings_of

import ctrlflow as cf

TIME = np.arange(0, 200, 0.1)


def pair(ahead, own):
    speed = np.array([ahead, own])
    return cf.Trajectories(time=TIME[: len(own)], position=0 * speed, speed=speed, gap=np.nan * speed)


@given(
    speeds=st.lists(st.sampled_from([8, 12, 13.5, 20, 27]), min_size=2, max_size=6).filter(lambda x: len(set(x)) > 1),
    late=st.floats(0, 6),
    scale=st.sampled_from([0.6, 1, 1.4]),
)
def test_lateness_and_changes_of_cruising_speed_are_not_growth(speeds, late, scale):
    corners = np.add.outer(30 * np.arange(len(speeds)), [0, 20]).ravel(), np.repeat(speeds, 2)
    found = swings_of(pair(np.interp(TIME, *corners), 15 + scale * (np.interp(TIME - late, *corners) - 15)))
    assert found.ratio == pytest.approx(scale, abs=1e-6) and found.low <= found.ratio <= found.high


def test_a_late_copy_of_a_change_near_the_start_is_not_growth_though_its_deviation_is_larger():
    corners = [0, 4, 9, 200], [20, 20, 12, 12]
    row = cf.assess(pair(np.interp(TIME, *corners), np.interp(TIME - 3, *corners))).to_pandas().iloc[0]
    assert row.swing > 1.2 and row.swing_ratio == pytest.approx(1, abs=1e-6) and row.manoeuvres == 1


def test_a_dip_that_is_deeper_by_half():
    ahead, own = (np.interp(TIME, np.add([50, 56, 70], late), [20, low, 20]) for late, low in ((0, 16), (2, 14)))
    found = swings_of(pair(ahead, own))
    assert (found.ratio, found.manoeuvres) == (pytest.approx(1.5), 2)


@pytest.mark.parametrize("law", [LIVELY, CALM])
def test_behind_a_sine_it_is_the_gain(law):
    s = 0.3j
    top = law.speed_gain * s + law.gap_gain
    gain = abs(top / (s**2 * (law.lag * s + 1) * np.exp(law.delay * s) + law.gap_gain * law.time_gap * s + top))
    result = cf.assess(noisy(drive(law, (2 * TIME, 20 + 2 * np.sin(0.6 * TIME)))))
    row = result.to_pandas().iloc[0]
    assert gain - 0.06 < row.swing_low < gain < row.swing_high < gain + 0.06
    assert f"{row.swing_ratio:.2f} ({row.swing_low:.2f} to {row.swing_high:.2f})" in str(result)


@settings(max_examples=20)
@given(seed=st.integers(0, 999), size=st.floats(0.3, 5), noise=st.sampled_from([0, 0.03, 0.2]))
def test_a_minute_of_unsteady_following_gets_one(seed, size, noise):
    rng = np.random.default_rng(seed)
    ahead, own = (20 + size * np.sin(0.25 * (TIME[:601] - late) + seed) for late in (0, 1.5))
    found = swings_of(pair(*[ahead, own] + noise * rng.normal(size=(2, 601))))
    assert 0 <= found.low < found.ratio + 1e-9 and found.ratio <= found.high < np.inf


def test_a_steady_leader_gives_none_and_says_so():
    result = cf.assess(noisy(drive(CALM, ([0, 100], [20, 20]))))
    assert result.to_pandas()[["swing_ratio", "swing_low", "swing_high"]].isna().all(axis=None)
    assert "no swing to compare" in " ".join(str(result).split())


def test_the_interval_holds_the_truth_about_as_often_as_it_claims():
    """The first seeds of ``recordings_campaign.py swings``."""
    cases = [swing_case(kind, seed) for kind, count in ((copied, 84), (steady_wave, 16)) for seed in range(count)]
    assert sum(found.low - 1e-9 <= truth <= found.high + 1e-9 for found, truth, _ in cases) >= 93
    assert np.nanmedian([found.high - found.ratio for found, _, _ in cases]) < 0.1


def test_the_plot_has_each_cars_range_and_ratio():
    run = drive([LIVELY, CALM], (TIME, 20 + np.sin(0.3 * TIME)))
    result = cf.assess(run)
    ranges, ratios = result.plot_swings().axes[:, 0]
    assert [bar.get_width() for bar in ranges.patches] == pytest.approx(np.ptp(run.speed, axis=1), rel=0.05)
    drawn = {int(y): x for bars in ratios.containers for x, y in bars.lines[0].get_xydata()}
    assert drawn == dict(result.to_pandas().set_index("vehicle").swing_ratio)
