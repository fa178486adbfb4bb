"""A user's law is differentiated exactly, however it is written."""

import math
from dataclasses import dataclass
from math import exp

import numpy as np
import pytest
from cases import TREIBER, CosinePolicy, between
from hypothesis import given
from scipy import special
from scipy.interpolate import CubicSpline

import ctrlflow as cf
from ctrlflow.wiring import evaluation

SPLINE = CubicSpline(np.linspace(0, 60, 13), np.sqrt(np.linspace(0, 60, 13) + 1))


def helper(gap):
    return 1 - exp(-gap / 20)


SHAPES = {
    "math": (lambda y: math.tanh(y / 9), lambda y: 1 / 9 / math.cosh(y / 9) ** 2),
    "helper": (helper, lambda y: math.exp(-y / 20) / 20),
    "branch": (lambda y: y * y / 400 if y > 3 else 0.0, lambda y: y / 200),
    "max and abs": (lambda y: max(0, min(abs(y) * y / 400, 9)), lambda y: y / 200),
    "clip and where": (lambda y: np.where(y > 1, np.clip(y**1.5, 0, 1e3), 0), lambda y: 1.5 * y**0.5),
    "table": (lambda y: np.interp(y, [0, 10, 30], [0, 1, 7]), lambda y: 0.3),
    "list": (lambda y: np.min([y / 4, 100.0]), lambda y: 0.25),
    "float": (lambda y: float(np.log(y + 1)), lambda y: 1 / (y + 1)),
    "spline": (SPLINE, SPLINE.derivative()),
    "special": (lambda y: special.gammaln(y + 2), lambda y: special.digamma(y + 2)),
}


def shaped(wanted):
    @dataclass(frozen=True, kw_only=True)
    class Shaped(cf.Law):
        gain: float = 0.7

        @property
        def half(self):
            return self.gain / 2

        def pull(self, gap, speed):
            return self.gain * (wanted(gap) - speed)

        def acceleration(self, gap, speed, lead_speed):
            return self.pull(gap, speed) + self.half * (lead_speed - speed)

    return Shaped()


@pytest.mark.parametrize("name", SHAPES)
def test_derivatives_are_good_to_1e_9(name):
    wanted, slope = SHAPES[name]
    system = shaped(wanted).linearize(gap=17.3)
    np.testing.assert_allclose(system.A[0], [-1.05, 0.7 * slope(17.3)], rtol=1e-9)
    np.testing.assert_allclose(system.B[0], 0.35, rtol=1e-9)


@pytest.mark.parametrize("name", SHAPES)
def test_many_points_at_once_agree_with_one_at_a_time(name):
    law, gaps, gains = shaped(SHAPES[name][0]), np.array([[0.5], [2], [17], [45]]), np.array([0.3, 0.9])
    wanted = [[law.replace(gain=k).acceleration(y, 1.0, 2.0) for k in gains] for y in gaps[:, 0]]
    np.testing.assert_allclose(evaluation.outputs(law, [gaps, 1, 2], {"gain": gains})[0], wanted, rtol=1e-14)


@given(between(0.1, 29))
def test_idm_against_its_closed_form(speed):
    gap, wanted = TREIBER.equilibrium(speed=speed).gap, 2 + speed
    closing = wanted * speed / gap**2 / math.sqrt(1.5)
    system = TREIBER.linearize(speed=speed)
    by_speed = -4 * speed**3 / 30**4 - 2 * wanted / gap**2 - closing
    np.testing.assert_allclose([*system.A[0], system.B[0, 0]], [by_speed, 2 * wanted**2 / gap**3, closing], 1e-12)


@pytest.mark.parametrize(
    "bend", [abs, np.sign, lambda x: np.sqrt(x**2), lambda x: max(x, 0), lambda x: special.huber(1e-12, x) * 1e12]
)
def test_a_kink_is_refused(bend):
    class Kinked(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return gap - 2 * speed + 0.3 * bend(lead_speed - speed)

    with pytest.raises(ValueError, match="kink or a jump"):
        Kinked().linearize(gap=10)


def test_a_users_linear_law_needs_no_operating_point():
    class Helly(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return 0.1 * (gap - 3 - speed) + 0.5 * (lead_speed - speed)

    np.testing.assert_allclose(Helly().linearize().A, [[-0.6, 0.1], [-1, 0]])
    with pytest.raises(ValueError, match="not linear"):
        CosinePolicy().linearize()


def test_a_law_at_rest_anywhere_needs_both_gap_and_speed_where_they_matter():
    class Gazis(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return 2 * speed * (lead_speed - speed) / gap

    law = Gazis(delay=0.5)
    assert law.equilibrium(speed=6) == cf.Equilibrium(12, 6)
    np.testing.assert_allclose(cf.stable_range(law, "gap", (5, 60), speed=10), [(20, 60)], atol=1e-7)
    for guess in (lambda: law.linearize(gap=10), lambda: cf.stable_range(law, "gap", (5, 60))):
        with pytest.raises(ValueError, match="Pass speed= too"):
            guess()


def test_a_copy_of_ovm_in_plain_math_is_still_marginal():
    class Bando(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return 5 * (math.tanh((gap - 15) / 5) + math.tanh(3)) - speed

    assert cf.string_stability(Bando(control=cf.Washout(-8, 4)).linearize(gap=15)).marginal


def test_a_fault_in_a_law_is_not_hidden():
    class Faulty(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return self.missing * gap

    with pytest.raises(AttributeError, match="missing"):
        Faulty().linearize(gap=10)
