import numpy as np
from harness import require, speedup, timed
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import ctrlflow as cf

CARS, SPEED, BRAKE, DELAY, DURATION = 10, 30.0, 6.0, 0.2, 60.0
LAW = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1, lag=0.5, delay=DELAY, saturation=(-6, 2))
SAFE_TIME_GAP = 1.301454  # the peer's own answer at a tolerance of 1e-10


def smallest_gap(time_gap, tolerance):
    """By the method of steps: each span of one delay reads its commands from the span before."""

    def closing(t, speed):
        return np.append(max(SPEED - BRAKE * t, 0), speed[:-1]) - speed

    def rates(t, x, past):
        _, speed, acceleration = x.reshape(3, CARS)
        command = 0.0
        if past:
            old_gap, old_speed, _ = past(t - DELAY).reshape(3, CARS)
            command = np.clip(0.23 * (old_gap - 2 - time_gap * old_speed) + 0.7 * closing(t - DELAY, old_speed), -6, 2)
        moving = (speed > 0) | (acceleration > 0)
        return np.concatenate([closing(t, speed), acceleration * moving, (command - acceleration) / 0.5])

    x, past, least = np.repeat([2 + time_gap * SPEED, SPEED, 0.0], CARS), None, np.inf
    for start in np.arange(0, DURATION, DELAY):
        span = start, start + DELAY
        solved = solve_ivp(rates, span, x, args=(past,), dense_output=True, rtol=tolerance, atol=tolerance)
        x, past = solved.y[:, -1], solved.sol
        least = min(least, past(np.linspace(*span, 21))[:CARS].min())
    return least


def bench_safe_time_gap():
    def search(tolerance):
        return brentq(smallest_gap, 1, 2, args=(tolerance,), xtol=5e-7)

    ours, found = timed(lambda: cf.brake_test(LAW, CARS, speed=SPEED, brake=BRAKE).safe_time_gap)
    require(abs(found - SAFE_TIME_GAP) < 2e-6, found)
    tolerance = next(x for x in 10.0 ** -np.arange(3, 11) if abs(search(x) - SAFE_TIME_GAP) < 2e-6)
    theirs, _ = timed(lambda: search(tolerance))
    peer, agreement = "the same search round `solve_ivp`", f"both within 2e-06 s, at a tolerance of {tolerance:.0e}"
    yield speedup("The safe time gap of ten braking cars", peer, ours, theirs, 100, agreement)
