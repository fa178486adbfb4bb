"""An engineer's own controller, with a state and a signal, fitted and assessed."""

from dataclasses import dataclass

import numpy as np
import pytest
from recordings.logs import CALM, drive, noisy, wandering

import ctrlflow as cf


@dataclass(frozen=True, kw_only=True)
class Connected(cf.Law):
    gap_gain: float = 0.2
    speed_gain: float = 0.5
    integral_gain: float = 0.02
    feedforward: float = 0.3
    time_gap: float = 0.7
    reach: int = 1

    def error(self, gap, speed):
        return gap - 2 - self.time_gap * speed

    def acceleration(
        self, gap, speed, lead_speed, total=cf.state(rate=error), heard=cf.signal("acceleration", ahead="reach")
    ):
        feedback = self.gap_gain * self.error(gap, speed) + self.speed_gain * (lead_speed - speed)
        return feedback + self.integral_gain * total + self.feedforward * heard


CAR = Connected(lag=0.4)
START = Connected(gap_gain=0.1, speed_gain=0.8, integral_gain=0.01, feedforward=0.1, time_gap=1.5, lag=0.2)
NAMES = ["gap_gain", "speed_gain", "integral_gain", "feedforward", "time_gap", "lag"]


def peak(law):
    s = 1j * np.geomspace(1e-3, 10, 4000)
    spring = law.gap_gain + law.integral_gain / s
    shared = spring + law.speed_gain * s
    return abs(
        (shared + law.feedforward * s**2) / (s**2 * (law.lag * s + 1) + shared + spring * law.time_gap * s)
    ).max()


def test_assess_gives_its_peak_and_its_cure():
    run = noisy(drive([CALM, CAR], wandering(300)), speed=0.01, gap=0.03)
    row = cf.assess(run, law=START).to_pandas().iloc[1]
    assert row.verdict == "amplifies" and row.peak == pytest.approx(peak(CAR), rel=0.02)
    assert peak(CAR.replace(time_gap=1.05 * row.cure)) <= 1 < peak(CAR.replace(time_gap=0.95 * row.cure))


def test_fit_recovers_a_law_that_hears_two_cars_ahead():
    run = noisy(drive([CALM, CAR.replace(reach=2)], wandering(300)), speed=0.01, gap=0.03)
    fitted = cf.fit(START.replace(reach=2), run, 2, NAMES).law
    assert [getattr(fitted, name) for name in NAMES] == pytest.approx([getattr(CAR, name) for name in NAMES], rel=0.1)
    run.speed[0] = np.nan
    row = cf.assess(run, law=START.replace(reach=2)).to_pandas().iloc[1]
    assert "whose speed or gap is missing" in row.reason and np.isfinite(row.swing_ratio)


def test_a_law_that_reads_the_car_behind_is_refused():
    with pytest.raises(ValueError, match="Fit the law without that signal"):
        cf.fit(CAR.replace(reach=-1), drive([CALM, CALM], wandering(40)))


def test_a_refused_verdict_gives_its_own_reason(monkeypatch):
    def refuse(*_, **__):
        raise ValueError("It has too many states. Pass fewer.")

    monkeypatch.setattr("ctrlflow.recordings.evidence.plain_verdict", refuse)
    row = cf.assess(noisy(drive([CALM], wandering(100)))).to_pandas().iloc[0]
    assert "no verdict at these speeds (It has too many states)" in row.reason
