import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from cases import CURVED, MILANES, OROSZ, PLOEG, TREIBER, CosinePolicy, staged_laws
from hypothesis import given, settings
from scipy.interpolate import CubicSpline

import ctrlflow as cf
from ctrlflow.analysis.many import family

WASHOUT = cf.OVM(control=cf.Washout(-8, 4))
KISHI = cf.RelativeSpeed(time_constant=1, period=0.5)
WANTED = CubicSpline([0, 10, 20, 40], [0, 3, 9, 14])


@dataclass(frozen=True, kw_only=True)
class Branching(cf.Law):
    low: float = 5.0
    high: float = 35.0

    def __post_init__(self):
        super().__post_init__()
        if self.low >= self.high:
            raise ValueError(f"low={self.low} must be below high")

    def acceleration(self, gap, speed, lead_speed):
        share = (gap - self.low) / (self.high - self.low)
        wanted = 0.0 if share < 0 else 15 * (1 - math.cos(math.pi * min(share, 1)))
        return 0.6 * (wanted - speed) + 0.9 * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Derived(cf.Law):
    time_constant: float = 1.0

    def __post_init__(self):
        object.__setattr__(self, "rate", 1 / self.time_constant)

    def acceleration(self, gap, speed, lead_speed):
        return self.rate * (WANTED(gap) - speed)


def second_order(zeta, gain=1.0):
    return ct.tf(gain, [1, 2 * zeta, 1])


def span(low, high, count=7):
    return np.linspace(low, high, count)


def check_every_cell(law, axes, ring=7, **point):
    found = cf.stability_map(law, axes, ring=ring, peak=True, growth_rate=True, **point)
    plain = cf.stability_map(law, axes, ring=ring, **point)
    for cell in np.ndindex(found.valid.shape):
        values = {name: float(axis[i]) for (name, axis), i in zip(axes.items(), cell)}
        try:
            where = point | {name: values.pop(name) for name in ("gap", "speed") if name in values}
            system = law.replace(**values).linearize(**where) if isinstance(law, cf.Law) else law(**values)
            line, circle = cf.string_stability(system), cf.ring_stability(system, ring)
        except (ValueError, ArithmeticError):
            wanted = [False] * 5
            assert np.isnan(found.peak[cell])
        else:
            wanted = [True, line.plant_stable, line.stable, line.non_oscillatory, circle.stable]
            assert found.peak[cell] == pytest.approx(line.peak, rel=1e-7), values
            assert found.growth_rate[cell] == pytest.approx(circle.growth_rate, rel=1e-6, abs=1e-8), values
        for result in (found, plain):
            regions = ("valid", "plant_stable", "string_stable", "non_oscillatory", "ring_stable")
            assert [getattr(result, name)[cell] for name in regions] == wanted, values
    return found


@pytest.mark.parametrize(
    ("law", "axes", "point"),
    [
        (WASHOUT, {"alpha": span(-10, 0, 11), "beta": span(-2, 10, 13)}, {"gap": 15}),
        (cf.OVM(), {"sensitivity": span(0, 4, 9), "speed": span(-2, 12, 8)}, {}),
        (WASHOUT.replace(period=0.2), {"gap": span(0, 90), "lag": span(0, 1.2)}, {}),
        (CURVED, {"radius": span(1, 80), "curve_weight": span(0, 1.2)}, {"gap": 4}),
        (OROSZ, {"gap_gain": span(-0.2, 1), "speed_gain": span(0, 3)}, {}),
        (OROSZ, {"delay": span(0, 3), "time_gap": span(0, 3)}, {"speed": 20}),
        (KISHI, {"period": span(0, 2.5, 11), "delay": span(0, 1.75, 8)}, {}),
        (KISHI, {"period": [0.01, 0.03], "delay": span(0.1, 1.7, 5)}, {}),
        (PLOEG.replace(delay=0.2), {"time_gap": span(0, 1.2), "link_delay": span(0, 0.3, 4)}, {}),
        (PLOEG.replace(period=0.1), {"time_gap": span(0.2, 1.2, 4), "delay": span(0, 0.45, 4)}, {}),
        (TREIBER, {"speed": span(0, 31), "max_accel": span(0.3, 2)}, {}),
        (CosinePolicy(delay=0.3), {"alpha": span(0.1, 2), "beta": span(0, 2)}, {"speed": 12}),
        (Branching(), {"low": span(1, 31), "high": span(11, 41)}, {"gap": 19}),
        (Derived(), {"time_constant": span(0, 2, 4), "gap": span(3, 30, 4)}, {}),
        (second_order, {"zeta": span(-0.5, 1.5, 9), "gain": [0.5, 1, 1.2, -1]}, {}),
        (lambda a, b: ct.ss([[0, -1], [a, -b]], [[1], [0.3]], [[0, 1]], 0), {"a": span(0, 2), "b": span(0, 3)}, {}),
        (lambda k, t: ct.feedback(cf.delay(t) * ct.tf(k, [1, 0])), {"k": [0.4, 1], "t": span(-1, 2, 5)}, {}),
        (lambda k, t: ct.tf(k, [1, k - 1], t), {"k": span(0.25, 2.25, 5), "t": [0.1, 1]}, {}),
    ],
)
def test_every_cell_agrees_with_its_own_verdict(law, axes, point):
    assert check_every_cell(law, axes, **point).valid.any()


@settings(max_examples=15)
@given(staged_laws())
def test_every_cell_agrees_for_any_stages(law):
    check_every_cell(law, {"speed": [2, 8], "delay": [0, 0.21, 0.9]}, ring=4)


def test_the_washout_map_against_the_closed_form_with_few_exact_verdicts(monkeypatch):
    calls, exact = [], family.Family._judge_exactly
    monkeypatch.setattr(family.Family, "_judge_exactly", lambda *args: calls.append(1) or exact(*args))
    alpha, beta = span(-10, 0, 300), span(0, 10, 300)
    found = cf.stability_map(WASHOUT, {"alpha": alpha, "beta": beta}, gap=15)
    alpha = alpha[:, None]
    d1, d2, d3 = 1 - alpha, 1 + beta - alpha, -alpha
    eta, zeta = d1**2 - 2 * d2, d2**2 - 2 * d1 * d3 - (1 + beta) ** 2
    plant = (alpha < 0) & (d1 * d2 > d3)
    assert np.array_equal(found.plant_stable, plant)
    assert np.array_equal(found.string_stable, plant & (zeta >= -1e-11) & ((eta >= 0) | (eta**2 <= 4 * zeta)))
    assert len(calls) < 20


def test_the_followers_growth_rate():
    found = cf.stability_map(OROSZ, {"speed_gain": [0.8, 3], "delay": [0, 0.6]}, growth_rate=True)
    assert found.growth_rate[0, 1] == pytest.approx(-0.24230684, abs=1e-8)
    assert found.growth_rate[1, 1] == pytest.approx(ct.poles(OROSZ.replace(speed_gain=3).linearize())[0].real)


def test_a_function_may_return_a_law():
    found = cf.stability_map(lambda lam, gap: cf.OVM(sensitivity=2 * lam), {"lam": [0.9, 1.1], "gap": [15]})
    assert found.string_stable.tolist() == [[False], [True]]
    found = cf.stability_map(lambda a: cf.OVM(sensitivity=a), {"a": [1], "gap": [5, 15]})
    assert found.string_stable.tolist() == [[True, False]]


def test_printing_table_plot_and_executor():
    axes = {"sensitivity": span(0.2, 3, 230), "speed": span(0.1, 11, 230)}
    found = cf.stability_map(cf.OVM(), axes, speed=5, ring=10, peak=True)
    assert "for example: OVM has no equilibrium" in str(found)
    table = found.to_pandas()
    assert len(table) == 230**2 and table.string_stable.sum() == found.string_stable.sum()
    ax = found.plot().axes[0, 0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("sensitivity (1/s)", "speed (m/s)")
    assert ax.lines[0].get_xydata().tolist() == [[1, 5]]
    with ThreadPoolExecutor(2) as pool:
        assert cf.stability_map(cf.OVM(), axes, ring=10, peak=True, executor=pool).to_pandas().equals(table)
    with pytest.raises(AttributeError, match="growth_rate=True"):
        _ = found.growth_rate


@pytest.mark.parametrize(
    ("law", "axes", "options", "message"),
    [
        (WASHOUT, {"alpha": [1], "betta": [1]}, {"gap": 15}, "Did you mean 'beta'. Valid names: .*alpha.*gap, speed"),
        (WASHOUT, {"alpha": [1], "saturation": [1]}, {"gap": 15}, "no numeric field 'saturation'"),
        (WASHOUT, {"alpha": [1]}, {"gap": 15}, "two parameters"),
        (WASHOUT, {"alpha": [], "beta": [1]}, {"gap": 15}, "alpha is empty"),
        (WASHOUT, {"alpha": [np.nan], "beta": [1]}, {"gap": 15}, r"alpha\[0\] is nan"),
        (WASHOUT, {"alpha": [1], "beta": [1]}, {}, "needs an operating point"),
        (WASHOUT, {"alpha": [1], "gap": [1]}, {"speed": 3}, "only one"),
        (WASHOUT, {"alpha": [1], "beta": [1]}, {"gap": 15, "ring": 0}, "ring=0"),
        (MILANES, {"lag": np.ones(10**5), "delay": np.ones(10**5)}, {}, "over the limit"),
        (MILANES, {"lag": [1], "delay": [1]}, {"executor": 4}, "get_executor"),
        (MILANES.linearize(), {"lag": [1], "delay": [1]}, {}, "no parameters to vary"),
        (second_order, {"zeta": [1], "gian": [1]}, {}, "Valid names: zeta, gain"),
        (lambda a, b, c: 1, {"a": [1], "b": [1]}, {}, "needs 'c'"),
        (lambda a, b: a, {"a": [1], "b": [1]}, {}, "not a linear model"),
    ],
)
def test_bad_input(law, axes, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cf.stability_map(law, axes, **options)
