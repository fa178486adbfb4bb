import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctrlflow as cf

LAW = cf.BangBang(accel=2, brake=3)


@given(st.floats(-2, 6) | st.integers(0, 4), st.floats(-1, 4) | st.integers(0, 3))
def test_the_default_staircase_is_the_floor(gap, speed):
    assert LAW.acceleration(gap, speed, 0) == (2 if np.clip(np.floor(gap), 0, 3) >= speed else -3)


def test_it_is_a_value():
    law = LAW.replace(thresholds=np.array([4, 9]), speeds=[0, 5, 8], delay=0.1)
    assert law == pickle.loads(pickle.dumps(law))
    assert hash(law) == hash(law.replace(thresholds=(4, 9)))


@pytest.mark.parametrize(("speed", "gap"), [(0, 0.5), (0.3, 1), (1, 1.5), (2.5, 3), (3, 3.5)])
def test_a_follower_keeps_its_equilibrium(speed, gap):
    assert LAW.equilibrium(speed=speed) == LAW.equilibrium(gap=gap, speed=speed) == cf.Equilibrium(gap, speed)
    run = cf.simulate_platoon(LAW, 1, leader=([0], [speed]), duration=40)
    assert run.gap[1, -100:].mean() == pytest.approx(gap, abs=0.12)


@pytest.mark.parametrize("method", ["linearize", "plant", "loop"])
@pytest.mark.parametrize("point", [{}, {"gap": 2.5}, {"speed": 1}])
def test_there_is_no_linear_model(method, point):
    with pytest.raises(ValueError, match=r"no linearisation: its command jumps.*simulate_ring"):
        getattr(LAW, method)(**point)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LAW.replace(thresholds=(1, 3, 2)), r"thresholds\[2\]=2 follows 3"),
        (lambda: LAW.replace(thresholds=(0, 1, 2)), r"thresholds\[0\]=0 must be above 0"),
        (lambda: LAW.replace(speeds=(1, 2, 3)), "3 values, but 3 thresholds make 4"),
        (lambda: LAW.replace(speeds=(0, 1, np.nan, 3)), "not finite"),
        (lambda: LAW.replace(speeds=(-1, 1, 2, 3)), r"speeds\[0\]=-1"),
        (lambda: LAW.replace(brake=-2), "brake=-2 must be above 0"),
        (lambda: LAW.equilibrium(), "operating point"),
        (lambda: LAW.equilibrium(speed=4), "between 0 and 3"),
        (lambda: LAW.equilibrium(gap=2.5, speed=1), "wants a speed of 2"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
