import math

import control as ct
import numpy as np
import pytest
from cases import MILANES, OROSZ, PLOEG, TREIBER, CosinePolicy

import ctrlflow as cf

WASHOUT = cf.OVM(control=cf.Washout(-8, 4))
BOX = {"alpha": (-10, -0.1), "beta": (0, 10)}


def test_the_washout_ring_decays_sixty_times_faster_than_published():
    result = cf.tune(WASHOUT, BOX, gap=15, ring=20)
    assert result.feasible and result.nearest_miss is None
    assert cf.ring_stability(result.law.linearize(gap=15), 20).growth_rate == result.growth_rate <= -0.20
    assert cf.tune(WASHOUT, BOX, gap=15, ring=20).parameters == result.parameters
    assert "ring of 20" in str(result) and isinstance(result.plot(), ct.ControlPlot)


def test_the_fastest_decay_is_critical_damping():
    result = cf.tune(cf.OVM(), {"sensitivity": (0.5, 9)}, gap=15)
    assert (result.law.sensitivity, result.growth_rate) == pytest.approx((4, -2), abs=1e-3)
    late = cf.tune(cf.RelativeSpeed(time_constant=1, delay=0.5), {"time_constant": (0.2, 5)})
    assert late.law.time_constant == pytest.approx(0.5 * math.e, rel=1e-4)


@pytest.mark.parametrize(
    ("law", "bounds"),
    [
        (OROSZ, {"gap_gain": (0.01, 1), "speed_gain": (0, 2)}),
        (MILANES.replace(period=0.2, delay=0.1), {"gap_gain": (0.01, 3), "speed_gain": (0, 2)}),
        (CosinePolicy(delay=0.1), {"alpha": (0.1, 3), "beta": (0, 3)}),
    ],
)
def test_no_cell_of_a_map_beats_it(law, bounds):
    result = cf.tune(law, bounds, speed=10)
    grid = cf.stability_map(law, {k: np.linspace(*b, 80) for k, b in bounds.items()}, speed=10, growth_rate=True)
    assert cf.string_stability(result.law.linearize(speed=10))
    assert result.growth_rate <= grid.growth_rate[grid.string_stable].min() + 1e-6


@pytest.mark.parametrize(("law", "wanted"), [(MILANES, 2.660155), (PLOEG, 0.67250)])
def test_the_smallest_time_gap(law, wanted):
    result = cf.tune(law, {"time_gap": (0.1, 4)}, objective="time_gap")
    assert result.law.time_gap == pytest.approx(wanted, abs=6e-6)
    assert cf.string_stability(result.law.linearize()) and "on the edge" in str(result)


def test_the_widest_margin():
    result = cf.tune(OROSZ, {"speed_gain": (0, 2)}, objective="margin")
    assert result.law.speed_gain == pytest.approx((0.4 + 0.751428) / 2, abs=1e-3)
    assert result.margin == pytest.approx((0.751428 - 0.4) / 4, abs=1e-3)

    def disc(x, y):
        return ct.tf(math.hypot(x - 0.3, y - 0.6) / 0.2, [1, 1])

    result = cf.tune(disc, {"x": (0, 1), "y": (0, 1)}, objective="margin")
    assert (*result.parameters.values(), result.margin) == pytest.approx((0.3, 0.6, 0.2), abs=3e-3)
    assert isinstance(result.law, ct.TransferFunction)


def test_a_users_objective():
    law = cf.OVM(control=cf.SpeedFeedback(0))
    assert cf.tune(law, {"gain": (0, 3)}, gap=15, objective=lambda law: law.control.gain).law.control.gain == (
        pytest.approx(0.5, abs=1e-5)
    )


def test_a_range_of_operating_points_is_held_between_its_samples():
    law, cheapest = cf.OVM(control=cf.SpeedFeedback(0)), lambda law: law.control.gain
    ends = cf.tune(law, {"gain": (-1, 3)}, gap=[11, 28], objective=cheapest)
    whole = cf.tune(law, {"gain": (-1, 3)}, gap=(11, 28), objective=cheapest)
    assert ends.law.control.gain == pytest.approx(1 / math.cosh(0.8) ** 2 - 0.5, abs=1e-5)
    assert whole.law.control.gain == pytest.approx(0.5, abs=1e-5)  # set by the gap of 15
    assert cf.stable_range(whole.law, "gap", (11, 28), samples=30_001) == [(11, 28)]


def test_one_controller_for_slow_and_quick_drivers():
    drivers = [WASHOUT.replace(sensitivity=a) for a in (0.6, 1.5)] + [TREIBER.replace(control=WASHOUT.control)]
    result = cf.tune(drivers, BOX, speed=[3, 5, 7])
    assert len({law.control for law in result.law}) == 1
    assert all(cf.string_stability(law.linearize(speed=v)) for law in result.law for v in (3, 5, 7))
    assert "all 9 cases" in str(result)


def test_an_unstable_design_is_never_presented_as_tuned():
    result = cf.tune(MILANES.replace(delay=0.8), {"gap_gain": (0.1, 1), "speed_gain": (0, 2)}, speed=[10, 20])
    assert not result and not result.feasible and result.margin == 0
    assert not cf.string_stability(result.nearest_miss.linearize())
    assert "nearest miss" in str(result) and "speed=10: Not string stable: gain" in str(result)
    with pytest.raises(ValueError, match="No stable design"):
        _ = result.law
    nowhere = cf.tune(cf.OVM(), {"sensitivity": (2, 3)}, speed=[5, 12])
    assert not nowhere.feasible and "no equilibrium at speed=12" in nowhere.failures[0]


@pytest.mark.parametrize(
    ("bounds", "options", "message"),
    [
        ({}, {}, "names no parameter"),
        ({"time_gap": (3, 1)}, {}, "low below high"),
        ({"time_gap": (1, np.nan)}, {}, "not finite"),
        ({"tim_gap": (1, 3)}, {}, "Valid names"),
        ({"time_gap": (1, 3)}, {"objective": "speed"}, "decay, margin, time_gap"),
        ({"gap_gain": (1, 3)}, {"objective": "time_gap"}, "among the bounds"),
        ({"time_gap": (1, 3)}, {"objective": lambda law: np.nan}, "result=nan"),
        ({"time_gap": (1, 3)}, {"speed": []}, "empty"),
    ],
)
def test_bad_input(bounds, options, message):
    with pytest.raises(ValueError, match=message):
        cf.tune(MILANES, bounds, **options)
