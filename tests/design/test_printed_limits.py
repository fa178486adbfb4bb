"""What is printed can be typed back in."""

import ast
import pickle
import re

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctrlflow as cf
from ctrlflow._display import Intervals

LAW = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5, delay=0.2)
s = ct.tf("s")


def test_a_range_prints_short_and_keeps_every_digit():
    found = cf.stable_range(cf.ACC(gap_gain=1, speed_gain=0, time_gap=1), "time_gap", (0.1, 2.3))
    assert str(found) == f"{found}" == "[(1.415, 2.3)]" and found[0][0] == pytest.approx(2**0.5, abs=2e-8)
    assert isinstance(found, list) and found == [tuple(found[0])] == pickle.loads(pickle.dumps(found))


@given(st.floats(-1e9, 1e9), st.integers(-17, 3), st.floats(0, 1))
def test_a_printed_interval_is_inside_and_nearly_as_wide(low, exponent, share):
    high = low + share * 10.0**exponent
    ((first, last),) = ast.literal_eval(str(Intervals([(low, high)])))
    assert low <= first <= last <= high and last - first >= 0.99 * (high - low)


@pytest.mark.parametrize(
    "bounds, require",
    [
        ({"time_gap": (1.5417, 1.5419)}, {}),
        ({"speed_gain": (0, 2), "time_gap": (0.5, 3)}, {}),
        pytest.param(
            {"gap_gain": (0.1, 1), "speed_gain": (0, 2), "time_gap": (0.5, 3)},
            {"peak_sensitivity": 1.5},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_tuned_values_pass_as_printed(bounds, require):
    tuned = cf.tune(LAW, bounds, objective="time_gap", require=require)
    typed = dict(re.findall(r"(\w+)=([-\d.e]+)", str(tuned).splitlines()[0]))
    law = LAW.replace(**{name: float(text) for name, text in typed.items()})
    assert max(map(len, typed.values())) <= (5 + 3 if len(bounds) == 1 else 7)
    assert all(low <= getattr(law, name) <= high for name, (low, high) in bounds.items())
    jw = 1j * np.geomspace(1e-2, 50, 100_000)
    path = np.exp(-0.2 * jw) / (0.5 * jw + 1) / jw**2
    loop = path * (law.gap_gain + (law.speed_gain + law.gap_gain * law.time_gap) * jw)
    assert abs(path * (law.gap_gain + law.speed_gain * jw) / (1 + loop)).max() <= 1
    assert abs(1 / (1 + loop)).max() <= require.get("peak_sensitivity", np.inf)


def test_both_gain_margins_are_printed_and_drawn():
    loop = (0.2 + 0.02 / s + 0.7 * s) / (0.1 * s + 1) / s**2
    found = cf.margins(cf.delay(0.2) * loop)
    wanted = sorted(ct.stability_margins(loop * ct.tf(*ct.pade(0.2, 6)), returnall=True)[0])[:2]
    printed = re.search(r"gain margins (\S+) at .* and (\S+) at", str(found)).groups()
    assert [*map(float, printed)] == pytest.approx(wanted, rel=1e-3) and found.gain == pytest.approx(wanted[0])
    marks = [line for line in found.plot().axes[0, 0].lines if line.get_label().startswith("gain margin")]
    assert [line.get_ydata()[1] for line in marks] == pytest.approx(-20 * np.log10(wanted), abs=1e-4)


@pytest.mark.parametrize("gain", [1.3, 4])
def test_an_unstable_plant_has_a_margin_each_way(gain):
    found = cf.margins(ct.tf(gain, [1, -1]) * ct.tf(1, [0.01, 0.2, 1]))  # Routh: stable for gains from 1 to 16.2
    printed = re.search(r"gain margins (\S+) at .* and (\S+) at", str(found)).groups()
    assert [*map(float, printed)] == pytest.approx([1 / gain, 16.2 / gain], rel=1e-3)
