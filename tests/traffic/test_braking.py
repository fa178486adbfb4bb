import control as ct
import numpy as np
import pytest
from cases import BRAKER, CAR, DRIVER, PLOEG

import ctrlflow as cf

STOP = {"speed": 30, "brake": 6}


@pytest.mark.parametrize(
    ("time_gap", "gaps"),
    [(1.0, [-8.60895, -6.62392, -4.74446]), (1.4, [2.0, 2.0, 2.00097]), (2.0, [2.00004, 2.00025, 2.17310])],
)
def test_reference_gaps(time_gap, gaps):
    test = cf.brake_test(BRAKER.replace(time_gap=time_gap), 10, **STOP)
    assert test.gaps[[0, 1, 9]] == pytest.approx(gaps, abs=1e-4)
    assert test.safe == bool(test) == (time_gap > 1.31) and test.run.speed.min() == 0
    assert test.safe_time_gap == pytest.approx(1.30145, abs=1e-5)


def test_the_first_contact():
    contact = cf.brake_test(BRAKER, 10, **STOP).run.safety().loc[1]
    assert (contact.contact_time, contact.contact_speed) == pytest.approx((4.672, 8.370), abs=1e-3)


def test_at_the_safe_time_gap_the_first_just_touches():
    test = cf.brake_test(BRAKER.replace(time_gap=cf.brake_test(BRAKER, 10, **STOP).safe_time_gap), 10, **STOP)
    assert test.safe and test.gaps[:2] == pytest.approx([0, 1.7551], abs=2e-4)


def test_a_long_platoon_runs_until_its_tail_has_stopped():
    test = cf.brake_test(BRAKER.replace(time_gap=2), 80, **STOP)
    assert test.run.time[-1] > 160 and test.run.speed[:, -1].max() < 0.3 and "still moves" not in str(test)


def test_a_slow_creep_into_the_car_ahead_is_not_missed():
    # A speed matcher closes its gap by time_constant × speed, here slightly more than the gap that it starts with.
    law = cf.RelativeSpeed(time_constant=2.001)
    test = cf.brake_test(law, 1, speed=10, brake=0.1)
    assert not test and test.gaps == pytest.approx([law.equilibrium(speed=10).gap - 20.01], abs=1e-5)


def test_any_mix_and_an_outage():
    assert cf.brake_test([DRIVER, DRIVER, CAR], speed=25, brake=4).gaps.shape == (3,)
    law = PLOEG.replace(period=0.1, saturation=(-8, 2))
    assert cf.brake_test(law, 3, **STOP) and not cf.brake_test(law, 3, **STOP, events=[cf.Outage(0, 10)])
    assert "one draw" in str(cf.brake_test(law.replace(delivery=0.8), 3, **STOP))


@pytest.mark.parametrize("stages", [{}, {"period": 0.1}, {"period": 0.1, "link_delay": 0.2}, {"link_delay": 0.2}])
def test_a_radio_that_is_silent_from_the_start_never_tells_of_the_stop(stages):
    law = cf.SpacingControl(feedback=ct.tf([0.7, 0.2], [0.05, 1]), feedforward=1, time_gap=0.7, lag=0.1, **stages)
    deaf = cf.brake_test(law, 2, **STOP, events=[cf.Outage(0, np.inf)])
    assert deaf.gaps == pytest.approx(cf.brake_test(law.replace(feedforward=0), 2, **STOP).gaps, abs=1e-4)


def test_time_gaps_that_do_not_exist():
    assert cf.brake_test(cf.OVM(), 2, speed=5, brake=1).safe_time_gap is None
    assert cf.brake_test(BRAKER.replace(saturation=(-0.5, 2)), 1, **STOP).safe_time_gap == np.inf


@pytest.mark.parametrize("options", [{"brake": -6}, {"speed": 0}, {"n": 0}, {"n": 10**9}])
def test_refusals(options):
    with pytest.raises(ValueError, match="|".join([*options, "over the limit"])):
        cf.brake_test(BRAKER, **{"n": 2} | STOP | options)
