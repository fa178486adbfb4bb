"""Batches of PIDs, of gains on systems, of what a function builds, and among others, against single verdicts."""

import itertools
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow.analysis.many import batches
from ctrlflow.analysis.many.family import Family
from ctrlflow.analysis.many.judgement import UNSUPPORTED, Request

s = ct.tf("s")
TRUCK = cf.Powertrain(mass=25e3, drag_area=5.7, rolling=0.006, engine_lag=0.5, brake_lag=0.3)
PID = cf.SpacingControl(feedback=cf.PID(0.2, 0.02, 0.7), feedforward=1, filtered=True, time_gap=1, lag=0.1, delay=0.2)
ACC = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5)
SOME = [0.3, 0.9, 2.5]


def require_single_verdicts(source, axes, **options):
    """And that most were judged in batches."""
    found = cf.stability_map(source, axes, peak=True, growth_rate=True, **options)
    family = Family.read(source, axes, None, options.get("speed"), options.get("ahead"), None, options.get("behind"))
    cells = np.array([*itertools.product(*axes.values())], float)
    for cell, values in zip(np.ndindex(found.valid.shape), cells):
        wanted = family.line_verdict(dict(zip(axes, values)))
        for name in ("plant_stable", "non_oscillatory"):
            assert getattr(found, name)[cell] == getattr(wanted, name), (name, values)
        assert found.string_stable[cell] == wanted.stable, values
        assert (found.peak[cell], found.growth_rate[cell]) == pytest.approx(
            (wanted.peak, wanted.growth_rate), 1e-5, 1e-9
        )
    assert not batches.models(family, cells.T).singles
    assert np.mean(batches.screen(family, cells.T, Request())[1] & UNSUPPORTED == 0) > 0.6
    return found


@pytest.mark.parametrize(
    ("law", "axes"),
    [
        (PID, {"kp": SOME, "ki": [0, 0.05, 1]}),
        (PID.replace(saturation=(-3, 1)), {"kd": [0, 0.7, 2], "filter": [0, 0.1, 0.5]}),
        (PID.replace(period=0.1, drivetrain=TRUCK), {"kp": SOME, "mass": [2e4, 3e4]}),
        (PID, {"feedback.gain": SOME, "feedforward.gain": [0.5, 1]}),
        (PID.replace(feedback=(0.2 + 0.7 * s) / (0.1 * s + 1)), {"feedback.gain": SOME, "time_gap": SOME}),
        (ACC, {"drivetrain.gain": SOME, "lag": [0, 0.5]}),
        (ACC.replace(drivetrain=cf.delay(0.2) / (0.3 * s + 1)), {"drivetrain.gain": SOME, "time_gap": SOME}),
        (ACC.replace(drivetrain=cf.delay(0.25) / (0.3 * s + 1), period=0.1), {"drivetrain.gain": SOME, "lag": [0, 1]}),
        (ACC.replace(control=ct.tf([1, 0], [1, 2], inputs="gap")), {"control.gain": SOME, "delay": [0, 0.3]}),
    ],
)
def test_named_numbers(law, axes):
    require_single_verdicts(law, axes, speed=20)


@dataclass(frozen=True, kw_only=True)
class Scheduled(cf.Law):
    gains: tuple = (0.5, 0.8)

    def acceleration(self, gap, speed, lead_speed):
        return 0.2 * (gap - 1.5 * speed) + np.interp(speed, (0, 30), self.gains) * (lead_speed - speed)


@pytest.mark.parametrize(
    "build",
    [
        lambda a, b: ACC.replace(gap_gain=a, time_gap=b, delay=0.1),
        lambda a, b: PID.replace(feedback=a + 0.02 / s + b * s),
        lambda a, b: PID.replace(feedback=cf.PID(a, 0.02, b), period=0.1 if a > 1 else None),
        lambda a, b: ACC.replace(control=ct.tf([a, 0], [1, b], inputs="gap"), period=0.1),
        lambda a, b: ACC.replace(control=cf.Washout(-a, b)),
        lambda a, b: ACC.replace(drivetrain=cf.delay(a / 5) / (b / 3 * s + 1)),
        lambda a, b: ACC.replace(drivetrain=TRUCK.replace(mass=2e4 + 5e3 * a), time_gap=b),
        lambda a, b: Scheduled(gains=(a, b), lag=0.3),
    ],
)
def test_what_a_function_builds(build):
    require_single_verdicts(build, {"a": SOME, "b": SOME}, speed=20)


SETTINGS = {"gain": 0.0}


@dataclass(frozen=True, kw_only=True)
class ReadsASetting(cf.Law):
    time_gap: float = 1.5

    def acceleration(self, gap, speed, lead_speed):
        return 0.2 * (gap - self.time_gap * speed) + SETTINGS["gain"] * (lead_speed - speed)


def test_a_function_may_change_what_its_law_reads():
    def build(gain, time_gap):
        SETTINGS["gain"] = gain
        return ReadsASetting(time_gap=time_gap)

    gain, time_gap = np.meshgrid([0.1, 0.4, 0.7, 1.3], [0.5, 1, 1.5], indexing="ij")
    found = cf.stability_map(build, {"gain": gain[:, 0], "time_gap": time_gap[0]})
    assert (found.string_stable == (0.2 * time_gap**2 + 2 * gain * time_gap > 2)).all()


@dataclass(frozen=True, kw_only=True)
class Driver(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        return 0.6 * (15 * (1 - np.cos(np.pi * (gap - 5) / 30)) - speed) + 0.9 * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Listens(Driver):
    k: float = -1
    mu: float = -1
    back: int = -1

    def acceleration(
        self, gap, speed, lead_speed, v=cf.signal("speed", ahead="back"), g=cf.signal("gap", ahead="back")
    ):
        return super().acceleration(gap, speed, lead_speed) + self.k * (v - 15) + self.mu * (g - 20)


DRIVER, SLOW, COOPERATIVE = Driver(), Driver(delay=0.2, lag=0.1), cf.CACC(kp=0.2, kd=0.7, time_gap=1, lag=0.2)
BOTH = {"k": [-1.5, 0, 4], "mu": [-1, 0, 0.4]}


@pytest.mark.parametrize(
    ("law", "axes", "ahead", "behind"),
    [
        (Listens(), BOTH, [DRIVER] * 2, [DRIVER] * 2),
        (Listens(delay=0.1), BOTH, None, [SLOW, DRIVER]),
        (Listens(back=-2), BOTH, [SLOW], [DRIVER, ACC]),
        (Listens(), {"k": [-1.5, 0.5], "lag": [0, 0.2, 1]}, [SLOW], [ACC]),
        (ACC, {"speed_gain": SOME, "time_gap": SOME}, [DRIVER], [COOPERATIVE, SLOW]),
        (COOPERATIVE, {"kd": SOME, "time_gap": SOME}, None, [COOPERATIVE]),
        (lambda k, mu: Listens(k=k, mu=mu), BOTH, [DRIVER], [DRIVER]),
    ],
)
def test_with_vehicles_behind(law, axes, ahead, behind):
    require_single_verdicts(law, axes, speed=15, ahead=ahead, behind=behind)


def test_the_vehicles_round_it_change_with_the_speed():
    require_single_verdicts(ACC, {"speed": [5, 15], "time_gap": SOME}, ahead=[DRIVER], behind=[SLOW])


def test_ranges_and_tuning_take_vehicles_behind():
    line = {"speed": 15, "ahead": [DRIVER], "behind": [DRIVER]}
    ((_, edge),) = cf.stable_range(Listens(mu=0), "k", (0, 6), speed=15, behind=[DRIVER], region="plant_stable")
    assert edge == pytest.approx(cf.root_locus(Listens(mu=0), "k", [0, 3, 6], **line).crossings[0][0], abs=1e-6)
    found = cf.tune(Listens(), {"k": (-3, 1), "mu": (-3, 1)}, require={"delay_margin": 0.4}, **line)
    assert cf.string_stability([DRIVER, found.law, DRIVER], speed=15)
    assert 0.4 <= cf.margins(found.law, **line).delay == pytest.approx(found.reached["delay_margin"])


def test_vehicles_behind_that_it_cannot_have_are_refused():
    with pytest.raises(ValueError, match="behind= is for a line"):
        cf.stability_map(Listens(), BOTH, speed=15, behind=[DRIVER], ring=10)
    with pytest.raises(ValueError, match="beyond the tail"):
        cf.stable_range(Listens(back=-2), "k", (0, 1), speed=15, behind=[DRIVER], samples=5)
