import math

import control as ct
import numpy as np
import pytest
from cases import CURVED, MILANES, OROSZ, PLOEG, TREIBER, between
from hypothesis import given, settings

import ctrlflow as cf

EDGE = 5 * math.acosh(math.sqrt(2))  # where Λ = 1/2


def kishi(period):
    return cf.RelativeSpeed(time_constant=1, period=period)


@pytest.mark.parametrize(
    ("law", "name", "bounds", "options", "wanted", "tolerance"),
    [
        (cf.OVM(), "gap", (0, 100), {}, [(0, 15 - EDGE), (15 + EDGE, 100)], 2e-8),
        (cf.OVM(), "sensitivity", (0.1, 3), {"gap": 15, "ring": 20}, [(2 * math.cos(math.pi / 20) ** 2, 3)], 2e-8),
        (CURVED, "radius", (1, 100), {"gap": 4}, [(1, 14.15789)], 5e-6),
        (CURVED.replace(control=cf.SpeedFeedback(0)), "gain", (0, 1), {"gap": 4}, [(0.1021285, 1)], 6e-8),
        (MILANES, "time_gap", (0.1, 5), {}, [(2.660155, 5)], 5e-7),
        (OROSZ, "speed_gain", (0, 2), {}, [(0.4, 0.751428)], 5e-7),
        (PLOEG, "time_gap", (0, 2), {}, [(0.67250, 2)], 5e-6),
        (PLOEG.replace(delay=0.2, link_delay=0.02), "time_gap", (0.01, 2), {}, [(0.25217, 2)], 5e-6),
        (TREIBER, "speed", (2, 29), {}, [(18.095, 29)], 5e-4),
        (kishi(0.1), "delay", (0, 2), {"region": "plant_stable"}, [(0, 1.521482)], 5e-7),
        (kishi(0.4), "delay", (0, 2), {"region": "plant_stable"}, [(0, 1.391577)], 5e-7),
        (kishi(0.8), "delay", (0, 2), {"region": "plant_stable"}, [(0, 1.247214)], 5e-7),
        (kishi(None), "delay", (0, 2), {"region": "non_oscillatory"}, [(0, 1 / math.e)], 2e-8),
        (lambda zeta: ct.tf(1, [1, 2 * zeta, 1]), "zeta", (-1, 2), {}, [(math.sqrt(0.5), 2)], 2e-8),
    ],
)
def test_reference_ranges(law, name, bounds, options, wanted, tolerance):
    np.testing.assert_allclose(cf.stable_range(law, name, bounds, **options), wanted, rtol=0, atol=tolerance)


@settings(max_examples=10)
@given(between(0.02, 0.9))
def test_kishis_limit_and_that_an_end_is_stable(period):
    ((low, high),) = cf.stable_range(kishi(period), "delay", (0, 1))
    assert (low, high) == pytest.approx((0, (1 - period) / 2), abs=2e-8)
    assert cf.string_stability(kishi(period).replace(delay=high).linearize())


def test_the_narrowest_promised_interval_is_found():
    def narrow(x):
        return ct.tf(abs(x - 0.31237) / (0.51 / 2000), [1, 1])

    np.testing.assert_allclose(cf.stable_range(narrow, "x", (0, 1)), [(0.312115, 0.312625)], atol=2e-8)


def test_no_stable_value():
    assert cf.stable_range(MILANES, "time_gap", (0, 2)) == []


@pytest.mark.parametrize(
    ("name", "bounds", "options", "message"),
    [
        ("time_gap", (2, 1), {}, "low below high"),
        ("time_gap", (np.nan, 1), {}, "not finite"),
        ("time_gap", 3, {}, "Pass a pair"),
        ("timegap", (0, 1), {}, "Did you mean 'time_gap'"),
        ("time_gap", (0, 1), {"region": "ring_stable"}, "needs ring="),
        ("time_gap", (-2, -1), {}, "No value of time_gap.*at least 0"),
    ],
)
def test_bad_input(name, bounds, options, message):
    with pytest.raises(ValueError, match=message):
        cf.stable_range(MILANES, name, bounds, **options)
