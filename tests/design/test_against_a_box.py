"""Tuning, margins and the brake test over a box."""

from dataclasses import dataclass

import numpy as np
import pytest

import ctrlflow as cf

ACC, BOX = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.5), {"lag": (0.2, 0.5), "delay": (0.1, 0.2)}


@dataclass(frozen=True, kw_only=True)
class Dip(cf.Law):
    time_gap: float = 1.5
    least: float = 0.3

    def acceleration(self, gap, speed, lead_speed):
        gain = np.interp(speed, [17.3, 17.305, 17.31], [0.8, self.least, 0.8])
        return 0.2 * (gap - 2 - self.time_gap * speed) + gain * (lead_speed - speed)


@pytest.mark.parametrize(
    ("law", "box", "least"),
    [
        (ACC, {"uncertain": BOX}, 1.54178),
        pytest.param(Dip(), {"uncertain": {}, "speed": (1, 30)}, 2, marks=pytest.mark.slow),
        pytest.param(
            cf.CACC(kp=0.2, kd=0.7, link_delay=0.1, time_gap=0.9),
            {"uncertain": {"lag": (0.3, 0.8), "delay": (0.1, 0.4)}},
            2.92097,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_tuned_time_gap_is_the_least_and_is_shown(law, box, least):
    found = cf.tune(law, {"time_gap": (0.5, 4)}, objective="time_gap", **box)
    assert least - 1e-5 < found.law.time_gap < least + 1e-3
    assert cf.string_stability(found.law, **box) and "as bounds show" in str(found)
    assert found.law.lag == law.lag


@pytest.mark.slow
def test_requirements_hold_over_the_box():
    bounds = {"gap_gain": (0.05, 1), "speed_gain": (0, 2), "time_gap": (0.5, 3)}
    found = cf.tune(ACC, bounds, uncertain=BOX, require={"phase_margin": 50})
    assert 50 <= found.reached["phase_margin"] == pytest.approx(cf.margins(found.law, uncertain=BOX).phase)
    found.plot()


def test_no_design_comes_back_that_was_not_shown():
    assert not cf.tune(ACC, {"time_gap": (0.5, 1.5)}, uncertain=BOX).feasible
    found = cf.tune(
        lambda time_gap, lag: ACC.replace(time_gap=time_gap, lag=lag),
        {"time_gap": (2, 3)},
        uncertain={"lag": (0.2, 0.3)},
    )
    assert not found.feasible and "could only be searched" in str(found)


def test_each_margin_is_the_worst_on_a_grid():
    box = BOX | {"drivetrain.gain": (0.3, 1.2)}
    found = cf.margins(ACC, uncertain=box)
    grid = np.array(np.meshgrid(*(np.linspace(*ends, 3) for ends in box.values()))).reshape(3, -1).T
    each = [cf.margins(ACC.replace(**dict(zip(box, values)))) for values in grid]
    for name, worst in {"gain": min, "phase": min, "delay": min, "disk": min, "peak_sensitivity": max}.items():
        assert getattr(found, name) == pytest.approx(worst(getattr(own, name) for own in each), rel=1e-6)
        assert getattr(cf.margins(ACC.replace(**found.worst[name])), name) == getattr(found, name)
    assert found and "a search of the box found" in str(found)
    for plot in (found.plot(), found.plot_nyquist(), found.plot_nichols()):
        assert "the box, as searched" in [text.get_text() for text in plot.axes[-1, 0].get_legend().get_texts()]


def test_margins_find_a_narrow_dip():
    assert cf.margins(Dip(lag=0.3), speed=(1, 30)).worst["phase"]["speed"] == pytest.approx(17.305, abs=1e-3)
    found = cf.margins(Dip(least=0, time_gap=0.5, delay=0.3, lag=0.3), speed=(1, 30))
    assert not found and "not stable for speed=" in str(found)


def test_the_brake_test_finds_the_worst_vehicle():
    law = ACC.replace(time_gap=1.3, saturation=(-6, 2))
    assert cf.brake_test(law, 2, speed=30, brake=6)
    found = cf.brake_test(law, 2, speed=30, brake=6, uncertain=BOX, mixed=False)
    assert not found and found.worst == {"lag": 0.5, "delay": 0.2} and "a search of the box" in str(found)
    np.testing.assert_array_equal(found.gaps, cf.brake_test(law.replace(**found.worst), 2, speed=30, brake=6).gaps)


@pytest.mark.slow
def test_a_mixed_platoon_is_worse_than_any_of_one_kind():
    law, box = cf.CACC(kp=0.2, kd=0.7, time_gap=0.5), {"drivetrain.gain": (0.9, 1.2)}
    alike, mixed = (cf.brake_test(law, 3, speed=20, brake=3, uncertain=box, mixed=own) for own in (False, True))
    assert mixed.gaps.min() < alike.gaps.min() - 0.1
    assert mixed.worst["drivetrain.gain"] < mixed.worst_ahead["drivetrain.gain"]
