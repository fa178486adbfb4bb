"""Margins and poles of a car whose loop runs through the driver behind it."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ctrlflow as cf


@dataclass(frozen=True, kw_only=True)
class Driver(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        return 0.6 * (15 * (1 - np.cos(np.pi * (gap - 5) / 30)) - speed) + 0.9 * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Listener(Driver):
    k: float
    mu: float

    def acceleration(
        self, gap, speed, lead_speed, v_behind=cf.signal("speed", ahead=-1), gap_behind=cf.signal("gap", ahead=-1)
    ):
        return super().acceleration(gap, speed, lead_speed) + self.k * (v_behind - 15) + self.mu * (gap_behind - 20)


def closed_form(k, mu):
    s, slope = ct.tf("s"), 0.6 * math.pi / 2
    behind = (0.9 * s + slope) / (s**2 + 1.5 * s + slope)
    return ((slope + 1.5 * s - k * s * behind - mu * (1 - behind)) / s**2).minreal(1e-6)


AROUND = {"speed": 15, "behind": [Driver()]}


@pytest.mark.parametrize("k, mu", [(-1, -1), (0.3, 0.1), (4, 0)])
@pytest.mark.parametrize("more", [{}, {"ahead": [Driver()] * 2, "behind": [Driver()] * 3}])
def test_the_loop_through_the_car_behind(k, mu, more):
    found, wanted = cf.margins(Listener(k=k, mu=mu), **AROUND | more), cf.margins(closed_form(k, mu))
    assert found.stable == wanted.stable == (k < 4)
    assert (found.gain, found.phase, found.delay) == pytest.approx((wanted.gain, wanted.phase, wanted.delay))


def test_the_delay_margin_is_where_the_line_stops_settling():
    law = Listener(k=-1, mu=-1)
    margin = cf.margins(law, **AROUND).delay
    assert margin == pytest.approx(0.439, abs=5e-4)
    for share in (0.999, 1.001):
        late = law.replace(delay=share * margin)
        assert cf.string_stability([late, Driver()], speed=15).plant_stable == cf.margins(late, **AROUND).stable
        assert cf.margins(late, **AROUND).stable == (share < 1)
    assert cf.root_locus(law, "delay", np.linspace(0, 0.6, 7), **AROUND).crossings[0][0] == pytest.approx(margin)


def test_the_locus_has_the_pole_that_grows():
    locus = cf.root_locus(Listener(k=0, mu=0), "k", np.linspace(0.5, 4, 8), **AROUND)
    assert locus.poles[-1].real.max() == pytest.approx(0.359, abs=5e-4) and locus.stable[0] and not locus.stable[-1]


def test_a_sampled_pair_loses_stability_at_its_gain_margin():
    def scaled(factor):
        return Listener(k=-1, mu=-1, period=0.1, delay=0.15, drivetrain=ct.tf(factor, 1))

    driver = Driver(period=0.1, lag=0.2)
    gain = cf.margins(scaled(1), speed=15, behind=[driver]).gain
    settles = [cf.string_stability([scaled(gain * x), driver], speed=15).plant_stable for x in (0.999, 1.001)]
    assert settles == [True, False]


def test_a_car_ahead_that_listens_is_in_the_loop_too():
    ahead = [Listener(k=4, mu=0)]
    assert cf.margins(Driver(), speed=15) and not cf.margins(Driver(), speed=15, ahead=ahead)


def test_it_is_refused_unless_told_who_is_behind():
    law = Listener(k=4, mu=0)
    for call in (cf.margins, Listener.loop, lambda law, speed: cf.root_locus(law, "k", [1, 2], speed=speed)):
        with pytest.raises(ValueError, match=r"pass behind=\[law"):
            call(law, speed=15)
    with pytest.raises(TypeError, match="is no list"):
        cf.margins(law, speed=15, behind=Driver())
    with pytest.raises(ValueError, match="over the limit of 20"):
        cf.margins(law, speed=15, behind=[law] * 20 + [Driver()])
    with pytest.raises(ValueError, match="behind"):
        cf.margins(law, speed=15, behind=[law])
