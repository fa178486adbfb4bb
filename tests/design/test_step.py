"""The sliders' step response, against runs of the same laws."""

from dataclasses import dataclass

import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow.design import step

ACC = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.2, lag=0.5, delay=0.2)
CACC = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, link_delay=0.1, lag=0.1)


@dataclass(frozen=True, kw_only=True)
class BothWays(cf.Law):
    def acceleration(self, gap, speed, lead_speed, behind=cf.signal("speed", ahead=-1)):
        return 0.3 * (gap - speed) + 0.8 * (lead_speed - speed) + 0.3 * (behind - speed)


@pytest.mark.parametrize(
    "laws", [ACC, ACC.replace(period=0.1), [ACC, ACC, CACC], [ACC.replace(delay=1.1)], [BothWays(), BothWays(), ACC]]
)
def test_the_last_follower(laws):
    time, speeds = step.speeds(cf.string_stability(laws, speed=20), 30)
    line = laws if isinstance(laws, list) else [laws] * step.FOLLOWERS
    run = cf.simulate_platoon(line, leader=([0, 0.01], [20, 21]), duration=30)
    wanted = np.interp(time, run.time, run.speed[-1]) - 20
    assert abs(speeds[-1] - wanted).max() < 0.02 * abs(wanted).max()
